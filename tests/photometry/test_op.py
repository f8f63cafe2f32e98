import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import verify_grad
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor.blockwise import Blockwise

import pymc_hapke as ph
from tests.helpers import TRUTH, VARIANTS
from tests.marks import slow

GEOMETRY = ph.Geometry([0, 40, 40, 30, 70], [0, 40, 40, 0, 55], [0, 0, 180, 0, 100])


def operations(function):
    return [node.op for node in function.maker.fgraph.apply_nodes]


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
@pytest.mark.thorough
def test_verify_grad(variant):
    def model(*values):
        return ph.reflectance(
            GEOMETRY, variant=variant, **dict(zip(variant.names, values, strict=True))
        )

    point = [np.array(p.prior[0] + 0.6 * np.ptp(p.prior)) for p in variant.parameters]
    point[0], point[-1] = np.array([[0.3], [0.8]]), point[-1] + np.array([0, 0.1, 0.2])
    verify_grad(model, point, rng=np.random.default_rng(0), mode="FAST_COMPILE")


@pytest.mark.parametrize("mode", [None, "NUMBA", "JAX"])
@pytest.mark.parametrize("variant", [VARIANTS[0], VARIANTS[-1]], ids=str)
@pytest.mark.thorough
def test_back_ends_agree(mode, variant):
    """A fall back to object mode would warn, and warnings are errors."""
    if mode == "JAX":
        pytest.importorskip("jax")
    b, angles = pt.dvector("b"), pt.dvectors(3)
    value = ph.reflectance(tuple(angles), unit="I/F", variant=variant, **TRUTH | {"b": b})
    function = pytensor.function([b, *angles], [value, pytensor.grad(value.sum(), b)], mode=mode)

    def expected(shift):
        return ph.reflectance(
            GEOMETRY, unit="I/F", variant=variant, **TRUTH | {"b": np.array([0.2, 0.6]) + shift}
        )

    found, slope = function([0.2, 0.6], GEOMETRY.incidence, GEOMETRY.emergence, -GEOMETRY.azimuth)
    assert_allclose(found, expected(0), rtol=1e-11)
    assert_allclose(slope, (expected(1e-6) - expected(-1e-6)).sum(axis=1) / 2e-6, rtol=1e-6)
    assert sum(isinstance(op, ph.HapkeOp) for op in operations(function)) == 1


@pytest.mark.thorough
def test_vectorises_over_draws_without_blockwise():
    w, draws = pt.dscalar("w"), pt.dmatrix("draws")
    batched = vectorize_graph(ph.reflectance(GEOMETRY, **TRUTH | {"w": w}), {w: draws})
    function = pytensor.function([draws], batched)
    values = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]])
    assert_allclose(function(values), ph.reflectance(GEOMETRY, **TRUTH | {"w": values}))
    assert not any(
        isinstance(op, Blockwise) and isinstance(op.core_op, ph.HapkeOp)
        for op in operations(function)
    )


def test_pickles_and_knows_its_shape():
    w = pt.dvector("w")
    w, value = pickle.loads(pickle.dumps((w, ph.reflectance(GEOMETRY, **TRUTH | {"w": w}))))
    assert value.owner.op == ph.HapkeOp()
    assert value.type.shape[-1] == len(GEOMETRY)
    assert value.shape.eval({w: [0.1, 0.2]}).tolist() == [2, 5]


def test_symbolic_values_outside_the_model_give_nan():
    b = pt.dvector("b")
    values = ph.reflectance(GEOMETRY, **TRUTH | {"b": b}).eval(
        {b: [-0.1, 0.5, 1.1]}, mode="FAST_COMPILE"
    )
    assert np.isnan(values).all(axis=1).tolist() == [True, False, True]


def test_symbolic_angles_below_the_horizon_are_refused():
    i = pt.dvector("i")
    with pytest.raises(ValueError, match="must lie in"):
        ph.reflectance((i, i, i), **TRUTH).eval({i: [95.0]}, mode="FAST_COMPILE")


def test_angles_that_a_sampler_may_move_give_nan_where_they_leave_their_range():
    offset = pt.dscalar("offset")
    values = ph.reflectance((30, np.array([2, 40, 88]) + offset, 0), **TRUTH)
    function = pytensor.function([offset], values, mode="FAST_COMPILE")
    assert np.isnan(function(-3)).tolist() == [True, False, False]
    assert np.isnan(function(2)).tolist() == [False, False, True]


def test_data_among_symbolic_angles_are_checked():
    with pytest.raises(ph.InputError, match="95"):
        ph.reflectance(([95], pt.dvector(), 0), **TRUTH)
    with pytest.raises(ph.InputError, match="unequal lengths"):
        ph.reflectance(([10, 20], [10, 20, 30], pt.dvector()), **TRUTH)
    in_degrees = pytensor.shared(np.array([2.0])) * 57.3
    with pytest.raises(ph.InputError, match="must lie in"):
        ph.reflectance((30, in_degrees, 0), **TRUTH).eval(mode="FAST_COMPILE")


@pytest.mark.parametrize("unit", ["I/F", "REFF_norm"])
@pytest.mark.parametrize("incidence", [[30, 50], (30, 50), 30, [30], [[30], [50], [70]]], ids=str)
def test_numbers_among_symbolic_angles(incidence, unit):
    e = pt.dvector("e")
    found = ph.reflectance((incidence, e, [0, 200]), unit=unit, **TRUTH)
    expected = ph.reflectance(ph.Geometry(incidence, [10, 60], [0, 200]), unit=unit, **TRUTH)
    assert_allclose(found.eval({e: [10, 60]}, mode="FAST_COMPILE"), expected, strict=True)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", *map(slow, ["CVM", "NUMBA", "JAX"])])
@pytest.mark.parametrize("w_in_sets", [False, True])
def test_vectorises_over_sets_of_angles(mode, w_in_sets):
    if mode == "JAX":
        pytest.importorskip("jax")
    e, w, sets = pt.dvector("e"), pt.dvector("w"), pt.dmatrix("sets")
    emergences, albedos = (
        np.array([[10.0, 20, 30], [40, 50, 60]]),
        np.array([[0.2, 0.7], [0.3, 0.9]]),
    )
    albedos = albedos if w_in_sets else albedos[0]
    graph = ph.reflectance((35, e, 70), **TRUTH | {"w": w})
    batched = vectorize_graph(graph, {e: sets, w: pt.constant(albedos)})
    outputs = [batched, pytensor.grad(batched.sum(), sets)]
    values, slopes = pytensor.function([sets], outputs, mode=mode)(emergences)

    def expected(shift):
        each_set = zip(emergences + shift, np.broadcast_to(albedos, (2, 2)), strict=True)
        return np.array([ph.reflectance((35, e, 70), **TRUTH | {"w": w}) for e, w in each_set])

    assert_allclose(values, expected(0), strict=True)
    assert_allclose(slopes, (expected(1e-4) - expected(-1e-4)).sum(axis=1) / 2e-4, rtol=1e-6)
