import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.photometry import integrals
from pymc_hapke.photometry.directions import Directions
from pymc_hapke.photometry.named_laws import named_law, record_of, recorded_law
from pymc_hapke.photometry.traced_law import Law
from pymc_hapke.photometry.tracing import FUNCTIONS
from tests.photometry.test_laws import all_rows

RANGE = {"x": (0, 1)}
NUMPY_CALLS = {
    "exp": lambda x: np.exp(x / 6),
    "overflow": lambda x: np.exp(x * x),
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": lambda x: np.tan(x / 1000),
    "arcsin": np.arcsin,
    "arccos": np.arccos,
    "arctan": np.arctan,
    "arctan2": lambda x: np.arctan2(x, 2 - x * x) + np.arctan2(-1, x) + np.arctan2(x, x),
    "radians": np.radians,
    "degrees": np.degrees,
    "abs": abs,
    "square": np.square,
    "hypot": lambda x: np.hypot(x, 3),
    "minimum": lambda x: np.minimum(np.sqrt(x), 2),
    "maximum": lambda x: np.maximum(1, np.sqrt(x)),
    "clip": lambda x: np.clip(x, -1, np.inf),
    "polyval": lambda x: np.polyval([2, 0, -1], x),
    "where": lambda x: np.where((x >= 1) & ~(x > 3) | (x == -1), x, np.float32(2) - x),
    "conditions": lambda x: (x <= 0) * 2.0 + (x != 1) + np.where(True, x, 0),
    "whole powers": lambda x: x**3 + x**-2 + x**0,
    "other powers": lambda x: x**1.5 + x**0.3 + 0.99**x,
    "variable powers": lambda x: abs(x) ** (x / 100),
}


def test_every_function_agrees_with_numpy():
    assert set(FUNCTIONS.replace(" and", ",").split(", ")) <= set(NUMPY_CALLS)

    def chosen(d, x, which):
        result = 0
        for k, call in enumerate(NUMPY_CALLS.values()):
            result = np.where(which == k, call(x), result)
        return result

    law = Law("all", chosen, {"x": (0, 1), "which": (0, 50)})
    x = np.array([0, 1, -1, 2, 3, 1e-9, -1000, 1000, *np.random.default_rng(1).normal(0, 3, 200)])
    for which, (name, call) in enumerate(NUMPY_CALLS.items()):
        with np.errstate(all="ignore"):
            expected = call(x)
        found = ph.reflectance((0, 0, 0), law=law, x=x, which=which)[:, 0]
        assert_allclose(found, expected, rtol=1e-12, atol=1e-14, err_msg=name)


def test_what_a_formula_knows_of_a_direction():
    def chosen(d, x):
        return sum((x == k) * term for k, term in enumerate(d))

    i, e, psi = np.hstack([[[0], [0], [0]], ph.Geometry.random(50, random_seed=1).angles])
    phase = ph.Geometry(i, e, psi).phase
    g, zeniths = np.radians(phase), np.radians([i, e])
    expected = [i, e, psi, phase, *np.cos(zeniths), *np.sin(zeniths), np.cos(g)]
    expected += [np.sin(g / 2) ** 2, np.cos(g / 2) ** 2, np.tan(g / 2)]
    law, fields = Law("all", chosen, RANGE), range(len(Directions._fields))
    assert_allclose(ph.reflectance((i, e, psi), law=law, x=fields), expected, 1e-12, 1e-14)


def test_a_law_need_not_be_reciprocal():
    law = Law("lit", lambda d, x: x * d.mu0**2, RANGE, unit="I/F")
    assert not law.is_reciprocal
    slope = -0.5 * math.sin(math.radians(40)) * math.pi / 180
    for emergence in (20, 40, 60):
        rows = all_rows(law, [0.5], (40, emergence, 30), order=1).ravel()
        mu0 = math.cos(math.radians(40))
        assert_allclose(rows, [0.5 * mu0, mu0, slope, 0, 0], atol=1e-15)
    # At quadrature, (1/π) ∫ μ0² μ dA over the lit quarter of the sphere is 1/8.
    assert integrals.disk(90).apply(law, np.array([1.0])) == pytest.approx(1 / 8)


def test_compiled_code_follows_the_arithmetic_and_not_the_name():
    settings = {"factor": 1.0}

    def formula(d, x):
        x *= settings["factor"]
        return x

    first = Law("same", formula, RANGE)
    assert first == Law("same", formula, RANGE)
    settings["factor"] = 1 + 1e-15
    second = Law("same", formula, RANGE)
    third = Law("same", lambda d, x: x + 1, RANGE)
    found = [ph.reflectance((0, 0, 0), law=law, x=1).item() for law in (first, second, third)]
    assert found == [1, 1 + 1e-15, 2]
    # The caches on disk, Numba's and PyTensor's, go by the `repr`.
    assert len({repr(first), repr(second), repr(third)}) == 3


def test_a_law_travels_without_its_formula():
    law = Law("akimov", lambda d, x, y: x * np.tan(d.mu) ** y, RANGE | {"y": (-1, 1)}, scored="x")
    assert [parameter.scored for parameter in law.parameters] == [True, False]
    assert pickle.loads(pickle.dumps(law)) == law
    assert recorded_law(json.loads(json.dumps(record_of(law)))) == law
    assert record_of(named_law("akimov:rolo")) == "akimov:rolo"


@pytest.mark.parametrize(
    "steps",
    [
        [["parameter", "x"], ["constant", "result.txt"], ["savetxt", 1, 0]],
        [["parameter", "x"], ["savetxt", 0, 0]],
        [["parameter", "x"], ["direction", "__class__"], ["add", 0, 1]],
        [["parameter", "x"], ["add", 0, 5]],
        [["parameter", "x"], ["exp", 0, 0, 0]],
        [],
        "print(1)",
    ],
)
def test_a_record_holds_nothing_but_arithmetic(steps):
    record = Law("mine", lambda d, x: x, RANGE).to_record() | {"steps": steps}
    with pytest.raises(ph.InputError, match="damaged"):
        recorded_law(record)


@pytest.mark.parametrize(
    ("formula", "parameters", "message"),
    [
        (lambda d, x: x if d.phase < 5 else 1, RANGE, "use np.where"),
        (lambda d, x: max(x, d.mu), RANGE, "np.maximum"),
        (lambda d, x: math.exp(x), RANGE, "in place of the math module"),
        (lambda d, x: np.interp(x, [0, 1], [0, 1]), RANGE, "cannot call interp"),
        (lambda d, x: x * np.ones(3), RANGE, "for one direction"),
        (lambda d, x: None, RANGE, "returns, a NoneType"),
        (lambda d, x: x * d.g, RANGE, "no attribute 'g'.*incidence, emergence"),
        (lambda x: x, RANGE, "must take a `directions`"),
        (lambda d, x: d.mu, RANGE, "ignores x"),
        (lambda d, x: np.log(-1 - x), RANGE, "no finite value"),
        (lambda d, noise: noise, {"noise": (0, 1)}, "rename"),
        (lambda d, x: x, {"x": 0.5}, "a range"),
        (lambda d, x: x, {"x": (0, np.inf)}, "finite, rising range"),
        (lambda d, x: x, ["x"], "list of ph.Parameter"),
        (lambda d: 1, {}, "at least one parameter"),
    ],
)
def test_mistakes(formula, parameters, message):
    with pytest.raises(ph.InputError, match=message):
        Law("mine", formula, parameters)
