import numba
import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.photometry.kernel import angle_table, evaluator
from pymc_hapke.photometry.reflectance import stack_surfaces
from tests.benchmarks.baselines import best_seconds, plain_model, plain_terms, scalar_loop
from tests.helpers import TRUTH, VARIANTS, from_prior

pytestmark = pytest.mark.benchmark
SURFACES = 500
POINT = np.linspace(-0.5, 0.5, 6)


def surfaces_of(variant):
    return stack_surfaces(list(from_prior(np.random.default_rng(0), SURFACES, variant).values()))


@pytest.mark.parametrize("count", [24, 96])
def test_kernel_against_a_scalar_loop_and_xllim(count):
    xllim = pytest.importorskip("xllim")
    angles = ph.Geometry.random(count, random_seed=0).angles
    kernel, table, surfaces = (
        evaluator(ph.Variant()),
        angle_table(*angles),
        surfaces_of(ph.Variant()),
    )
    rows = plain_terms(*angles).T.copy()
    np.testing.assert_allclose(scalar_loop(surfaces, rows), kernel(surfaces, table), rtol=1e-9)
    rival = xllim.HapkeModel(angles.T.copy(), "2002", "six", 45.0, 0.0, 0.1)
    units = list(np.random.default_rng(0).random((SURFACES, 6)))
    # xllim takes one surface a call, so against it we do too.
    ours, scalar, ours_by_call, theirs = best_seconds(
        lambda: kernel(surfaces, table),
        lambda: scalar_loop(surfaces, rows),
        lambda: [kernel(surface, table) for surface in surfaces],
        lambda: [rival.F(unit) for unit in units],
        repeats=60,
    ) / (1e-9 * SURFACES * count)
    print(
        f"\n{count} directions, ns each: kernel {ours:.1f}, scalar loop {scalar:.0f} "
        f"({scalar / ours:.1f}x), xllim {theirs:.0f} ({theirs / ours:.1f}x); a Python call for "
        f"each surface: kernel {ours_by_call:.1f} ({theirs / ours_by_call:.1f}x)"
    )
    assert scalar / ours >= 3
    assert theirs / ours >= 7


def test_variants_cost_the_default_nothing(monkeypatch):
    """The baseline is the same tracer on formulas in which no variant exists."""
    from pymc_hapke.photometry import formulas, kernel

    def paper_only(xp, variant, values, angles):
        w, b, c, theta, B0, h = values
        small, large, shadowing = formulas.roughness(xp, theta, angles)
        forward, backward = (formulas.henyey_greenstein(xp, x, angles) for x in (b, -b))
        first, second = (formulas.h_function_excess(xp, 2002, w, mu) for mu in (small, large))
        single = (1 + B0 * formulas.shadow_hiding(h, angles)) * ((1 - c) * forward + c * backward)
        return 0.25 * w * shadowing / (small + large) * (single + (first + second + first * second))

    table = angle_table(*ph.Geometry.random(96, random_seed=0).angles)
    runs = [(evaluator(variant), surfaces_of(variant)) for variant in VARIANTS]
    for function, surfaces in runs:
        function(surfaces, table)
    monkeypatch.setattr(formulas, "reflectance_factor", paper_only)
    monkeypatch.setattr(kernel, "SOURCE", kernel.SOURCE + "paper only")
    runs.append((evaluator.__wrapped__(ph.Variant()), runs[0][1]))
    seconds = best_seconds(*(lambda f=f, s=s: f(s, table) for f, s in runs), repeats=200)
    for variant, ratio in zip(VARIANTS, seconds / seconds[-1], strict=False):
        print(f"\n{variant}: {ratio:.2f} times a kernel without variants", end="")
    assert seconds[0] / seconds[-1] <= 1.05


def gradient_functions(name, mode):
    from pymc.model.transform.optimization import freeze_dims_and_data

    geometry = ph.Geometry.named(name)
    obs = ph.simulate(geometry, random_seed=0, **TRUTH)
    data = *geometry.angles, obs["reflectance"].values, obs["sigma"].values
    models = (freeze_dims_and_data(plain_model(*data, through_op=op)) for op in (True, False))
    ours, plain = (
        m.logp_dlogp_function(
            [m[name] for name in TRUTH], ravel_inputs=True, mode=mode
        )._pytensor_function
        for m in models
    )
    np.testing.assert_allclose(ours(POINT)[1], plain(POINT)[1], rtol=1e-6)
    return ours, plain


def from_python(function):
    function.trust_input = True  # As NUTS has it.
    return lambda: [function(POINT) for _ in range(1000)]


def from_compiled_code(function):
    inner = function.vm.jit_fn
    loop = numba.njit(lambda point: [inner(point)[1][0] for _ in range(1000)])
    return lambda: loop(POINT)


@pytest.mark.parametrize("name", ["23pplane", "64brdf"])
def test_gradient_through_the_op_against_a_plain_graph(name):
    """PyMC's NUTS calls the gradient from Python, and nutpie from compiled code."""
    ratios = []
    for caller, mode in ((from_python, None), (from_compiled_code, "NUMBA")):
        ours, plain = 1e3 * best_seconds(*map(caller, gradient_functions(name, mode)), repeats=60)
        print(
            f"\n{name} {caller.__name__}: Op {ours:.1f} µs, plain {plain:.1f} µs "
            f"({plain / ours:.1f}x)",
            end="",
        )
        ratios.append(plain / ours)
    assert min(ratios) >= 1.4
