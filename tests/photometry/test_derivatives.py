import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.gradient import Rop

import pymc_hapke as ph
from pymc_hapke.photometry import kernel
from pymc_hapke.photometry.variant import H_FUNCTIONS, PHASE_FUNCTIONS
from tests.helpers import NAMES, TRUTH, VARIANTS
from tests.marks import slow
from tests.photometry.reference_model import slopes_and_curvatures
from tests.photometry.test_op import operations
from tests.photometry.test_reflectance import EDGES

PAPER = VARIANTS[0]
SURFACE = np.array(list(TRUTH.values()))
DIRECTIONS = np.array([[20, 65, 50], [45, 30, 10], [60, -130, 400]], dtype=float)
# Between them these hold every term, so that the quick tests need compile few kernels.
QUICK = [PAPER, ph.Variant(1993, "hockey-stick", True, True, True)]
EVERY = [
    ph.Variant(*options)
    for options in itertools.product(H_FUNCTIONS, PHASE_FUNCTIONS, *[(False, True)] * 3)
]


each_variant = pytest.mark.parametrize("variant", [*QUICK, *map(slow, VARIANTS[1:])], ids=str)


def rows_of(variant, surfaces, angles):
    table = kernel.table_with_angles(*np.array(angles, dtype=float).reshape(3, -1), True)
    return kernel.evaluator(variant, 2, True)(np.atleast_2d(surfaces), table)


def from_kernel(variant, point):
    size, rows = len(point), rows_of(variant, point[:-3], point[-3:]).ravel()
    curvatures = np.empty((size, size))
    curvatures[np.triu_indices(size)] = curvatures.T[np.triu_indices(size)] = rows[1 + size :]
    return rows[1 : 1 + size], curvatures


def assert_exact(found, expected):
    """Hold each entry to 1e-8, unless it is too small beside the others to have such digits."""
    for ours, exact in zip(found, expected, strict=True):
        assert_allclose(ours, exact, rtol=1e-8, atol=1e-13 * np.abs(exact).max())


def random_point(variant, rng):
    # A U-shaped distribution comes near the faces of the box.
    lower, upper = np.transpose(
        [*(p.prior for p in variant.parameters), (0, 89), (0, 89), (0, 360)]
    )
    point = lower + (upper - lower) * (0.001 + 0.998 * rng.beta(0.6, 0.6, len(lower)))
    if variant.anisotropic:
        point[1] *= 0.3  # The reference sums its series slowly.
    return point


@each_variant
@pytest.mark.thorough
def test_match_high_precision_over_the_box(variant):
    rng = np.random.default_rng(0)
    for _ in range(2 if variant.anisotropic else 10):
        point = random_point(variant, rng)
        assert_exact(from_kernel(variant, point), slopes_and_curvatures(variant, point))


@pytest.mark.slow
@pytest.mark.parametrize("variant", EVERY[::7], ids=str)
def test_match_high_precision_in_combined_variants(variant):
    point = random_point(variant, np.random.default_rng(EVERY.index(variant)))
    assert_exact(from_kernel(variant, point), slopes_and_curvatures(variant, point))


@each_variant
def test_finite_in_every_corner(variant):
    corners = np.array(list(itertools.product(*(p.prior for p in variant.parameters))))
    if variant.anisotropic:
        corners = corners[::37]  # At b = 1 its series is at its longest.
    assert np.isfinite(rows_of(variant, corners.copy(), EDGES.angles)).all()


@pytest.mark.parametrize(
    ("direction", "sides"),
    [
        ((40, 40, 70), [(1, 0, 0), (-1, 0, 0)]),
        ((50, 20, 0), [(0, 0, 1), (0, 0, -1)]),
        ((50, 60, 180), [(0, 0, 1), (0, 0, -1)]),
        ((60, 60, -180), [(1, 0, 1), (1, 0, -1), (-1, 0, 1), (-1, 0, -1)]),
        ((50, 0, 70), [(0, 1, 0)]),
    ],
    ids=["i = e", "backward", "forward", "specular", "nadir"],
)
def test_a_crease_gives_the_mean_of_its_sides(direction, sides):
    point = np.array([*SURFACE, *direction])
    shifts = [3e-12 * np.array([*0 * SURFACE, *side]) for side in sides]
    each_side = [slopes_and_curvatures(PAPER, point, shift) for shift in shifts]
    means = [np.mean(order, axis=0) for order in zip(*each_side, strict=True)]
    assert_exact(from_kernel(PAPER, point), means)


def test_zero_phase_gives_central_slopes_and_exact_derivatives_by_parameters():
    point = np.array([*SURFACE, 40, 40, 0])
    slopes, curvatures = from_kernel(PAPER, point)
    central, exact = slopes_and_curvatures(PAPER, point)
    assert_exact([slopes, curvatures[:6, :6]], [central, exact[:6, :6]])


def total_of(point):
    """Build a sum over `DIRECTIONS`, whose angles `point[-3:]` shifts."""
    angles = tuple(DIRECTIONS[k] + point[6 + k] for k in range(3))
    return ph.reflectance(angles, **{name: point[k] for k, name in enumerate(NAMES)}).sum()


@pytest.fixture(scope="module")
def exact_total():
    each = [slopes_and_curvatures(PAPER, [*SURFACE, *direction]) for direction in DIRECTIONS.T]
    return np.array([*SURFACE, 0, 0, 0]), *(sum(order) for order in zip(*each, strict=True))


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", slow("CVM"), slow("JAX")])
@pytest.mark.thorough
def test_back_ends_give_mixed_second_derivatives(mode, exact_total):
    if mode == "JAX":
        pytest.importorskip("jax")
    at, slopes, curvatures = exact_total
    point, direction = pt.dvectors(2)
    gradient = pytensor.grad(total_of(point), point)
    outputs = [gradient, pytensor.grad(gradient @ direction, point)]
    function = pytensor.function([point, direction], outputs, mode=mode)
    found = [function(at, axis) for axis in np.eye(9)]
    assert_exact([found[0][0], [row for _, row in found]], [slopes, curvatures])
    if mode != "FAST_COMPILE":
        assert sum(isinstance(op, ph.HapkeOp) for op in operations(function)) == 1


@pytest.mark.parametrize("order", [1, slow(2)])
@pytest.mark.thorough
def test_jax_differentiates_the_op_itself(order, exact_total):
    jax = pytest.importorskip("jax")
    point = pt.dvector()
    total = pytensor.function([point], total_of(point), mode="JAX").vm.jit_fn
    differentiate = jax.grad if order == 1 else jax.hessian
    assert_exact([differentiate(lambda x: total(x)[0])(exact_total[0])], [exact_total[order]])


@pytest.mark.filterwarnings("ignore:.*Rop.*deprecated")
def test_forward_mode(exact_total):
    at, slopes, curvatures = exact_total
    point, tangent = pt.dvector(), np.linspace(-1, 2, 9)
    total = total_of(point)
    outputs = [total, pytensor.grad(total, point)]
    pushed = Rop(outputs, point, pt.constant(tangent), use_op_rop_implementation=True)
    found = pytensor.function([point], pushed, mode="FAST_COMPILE")(at)
    assert_exact(found, [slopes @ tangent, curvatures @ tangent])


def test_a_plain_gradient_compiles_no_other_derivative():
    w, angles = pt.dscalar(), pt.dvectors(3)
    total = ph.reflectance(tuple(angles), **TRUTH | {"w": w}).sum()
    function = pytensor.function([w, *angles], [total, pytensor.grad(total, w)], mode="NUMBA")
    used = [op for op in operations(function) if isinstance(op, ph.HapkeOp)]
    assert used == [ph.HapkeOp(slopes=True)]


@pytest.mark.parametrize(("free", "mode"), [(["w", "theta"], "FAST_COMPILE"), slow(NAMES, "Mode")])
@pytest.mark.thorough
def test_find_hessian(obs, free, mode):
    with pm.Model(), pytensor.config.change_flags(mode=mode):
        variables = {name: pm.Flat(name) for name in free}
        mean = ph.reflectance(ph.geometry_of(obs), **TRUTH | variables)
        pm.Normal("y", mean, obs["sigma"].values, observed=obs["reflectance"].values)
        found = pm.find_hessian({name: TRUTH[name] for name in free}, negate_output=False)

    expected = np.zeros((9, 9))
    residuals = obs["reflectance"].values - ph.reflectance(ph.geometry_of(obs), **TRUTH)
    rows = zip(ph.geometry_of(obs).angles.T, residuals, obs["sigma"].values, strict=True)
    for direction, residual, sigma in rows:
        slopes, curvatures = slopes_and_curvatures(PAPER, [*SURFACE, *direction], 3e-12)
        expected += (residual * curvatures - np.outer(slopes, slopes)) / sigma**2
    chosen = [NAMES.index(name) for name in free]
    assert_exact([found], [expected[np.ix_(chosen, chosen)]])
