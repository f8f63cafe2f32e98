import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.photometry import empirical, kernel
from pymc_hapke.photometry.named_laws import name_of, named_law
from tests.helpers import VARIANTS
from tests.marks import slow
from tests.photometry.reference_laws import SURFACES, exact

OTHER_FORMS = [
    name
    for pair in itertools.product(empirical.DISK_FUNCTIONS, empirical.PHASE_FUNCTIONS)
    if (name := name_of(named_law(":".join(pair)))) not in SURFACES
]
EVERY_FORM = [*SURFACES, *map(slow, OTHER_FORMS)]
ZENITHS = (0, 1e-7, 30, 30 + 1e-9, 89.9)
EDGES = np.transpose(list(itertools.product(ZENITHS, ZENITHS, (0, 1e-7, 90, 180))))


def surface_of(name):
    known = {k: v for surface in reversed(SURFACES.values()) for k, v in surface.items()}
    return SURFACES.get(name) or {k: known[k] for k in named_law(name).names}


def all_rows(law, values, angles, order=2):
    table = kernel.table_with_angles(*np.array(angles, dtype=float).reshape(3, -1), True)
    return kernel.evaluator(law, order, True)(np.array(values, dtype=float), table)


@pytest.mark.parametrize("name", EVERY_FORM)
def test_values_and_reciprocity_against_high_precision(name):
    surface = surface_of(name)
    i, e, psi = np.hstack([EDGES, ph.Geometry.random(40, random_seed=1).angles])
    expected = [
        exact(name, surface, [*surface.values(), *angles]) for angles in zip(i, e, psi, strict=True)
    ]
    assert_allclose(ph.reflectance((i, e, psi), law=name, **surface), expected, rtol=1e-10)
    assert_allclose(ph.reflectance((e, i, psi), law=name, **surface), expected, rtol=1e-10)
    assert named_law(name).is_reciprocal


@pytest.mark.parametrize(
    ("name", "disk", "expected"),
    [
        ("lommel-seeliger", {}, 0.898979),
        ("lunar-lambert", {"L": 0, "L1": 0}, 0.707107),
        ("lunar-lambert", {"L": 0.5, "L1": 0}, 0.803043),
        ("lunar-lambert", {"L": 2, "L1": 0}, 1.09085),
        ("minnaert", {"k": 0, "k1": 0}, 1.1547),
        ("minnaert", {"k": 0.5, "k1": 0}, 0.903602),
        ("minnaert", {"k": 1, "k1": 0}, 0.707107),
    ],
)
def test_against_what_isis_prints(name, disk, expected):
    geometry = ph.Geometry([45, 0], [30, 0], phase=[60, 0])
    flat = {"A": 1, "beta": 0, "gamma": 0, "delta": 0}
    found = ph.reflectance(geometry, law=name, unit="I/F", **flat, **disk)
    assert [float(f"{value:.6g}") for value in found] == [expected, 1]


def test_shkuratov_against_xllim():
    xllim = pytest.importorskip("xllim")
    rng = np.random.default_rng(1)
    geometry = ph.Geometry.random(200, random_seed=rng)
    model = xllim.ShkuratovModel(geometry.angles.T.copy(), "5p", np.ones(5), np.zeros(5))
    for _ in range(10):
        surface = {p.name: rng.uniform(*p.prior) for p in named_law("shkuratov").parameters}
        theirs = model.F(np.array([surface[k] for k in ("A", "mu1", "eta", "m", "mu2")])).ravel()
        assert_allclose(ph.reflectance(geometry, law="shkuratov", **surface), theirs, rtol=1e-10)


@pytest.mark.parametrize("name", ["rpv", "rpv:4p"])
def test_rpv_against_eradiate(name):
    mitsuba = pytest.importorskip("mitsuba")
    mitsuba.set_variant("scalar_mono_double")
    surface = SURFACES[name]
    theirs = {"g" if k == "xi" else k: value for k, value in surface.items()}
    bsdf = mitsuba.load_dict({"type": "rpv", **theirs})
    geometry = ph.Geometry.random(100, random_seed=1)
    expected = []
    for i, e, psi in np.radians(geometry.angles.T):
        place = mitsuba.SurfaceInteraction3f()
        place.wi = [np.sin(i), 0, np.cos(i)]
        leaving = [np.sin(e) * np.cos(psi), np.sin(e) * np.sin(psi), np.cos(e)]
        expected.append(np.pi * bsdf.eval(mitsuba.BSDFContext(), place, leaving)[0] / np.cos(e))
    assert_allclose(ph.reflectance(geometry, law=name, **surface), expected, rtol=1e-10)


@pytest.mark.parametrize(
    "name", ["shkuratov", *(slow(n) for n in [*SURFACES, *OTHER_FORMS] if n != "shkuratov")]
)
def test_two_orders_of_derivatives_by_parameters_and_angles(name):
    law, surface = named_law(name), surface_of(name)
    values = law.ordered(surface)
    unit = np.eye(len(values) + 3, dtype=int)
    orders = [*unit, *(a + b for a, b in itertools.combinations_with_replacement(unit, 2))]
    for angles in [(20, 65, 50), (70, 10, 140), (40, 40, 100), (30, 55, 0)]:
        found = all_rows(law, values, angles).ravel()[1:]
        expected = [exact(name, law.names, [*values, *angles], tuple(map(int, n))) for n in orders]
        assert_allclose(found, expected, rtol=1e-8, atol=1e-14)
    assert np.isfinite(all_rows(law, values, EDGES)).all()


@pytest.mark.parametrize("name", EVERY_FORM)
@pytest.mark.thorough
def test_slopes_by_parameters_at_the_edges(name):
    law, surface = named_law(name), surface_of(name)
    values = law.ordered(surface)
    evaluate, table = kernel.evaluator(law, True), kernel.angle_table(*EDGES.copy())
    rows = evaluate(np.array(values), table)
    for k in range(0, EDGES.shape[1], 9):
        point, orders = [*values, *EDGES[:, k]], np.eye(len(values), len(values) + 3, dtype=int)
        expected = [exact(name, law.names, point, tuple(map(int, n))) for n in orders]
        assert_allclose(rows[1:, k], expected, rtol=1e-8, atol=1e-12 * abs(rows[0, k]))
    corners = np.array(list(itertools.product(*(p.prior for p in law.parameters))))
    assert np.isfinite(evaluate(corners, table)).all()


@pytest.mark.parametrize("mode", ["FAST_COMPILE", slow("NUMBA"), slow("JAX")])
def test_the_op_takes_a_law(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    name, eta, emergence = "shkuratov", pt.dscalar(), pt.dvector()
    surface = SURFACES[name]
    reff = ph.reflectance((20, emergence, 50), law=name, **surface | {"eta": eta}).sum()
    function = pytensor.function([eta, emergence], [reff, *pt.grad(reff, [eta, emergence])], mode)
    point, unit = [*surface.values(), 20, 65, 50], np.eye(8, dtype=int).tolist()
    expected = [exact(name, surface, point, orders) for orders in (None, unit[1], unit[6])]
    assert_allclose(np.hstack(function(surface["eta"], [65.0])), expected, rtol=1e-10)
    assert np.isnan(function(-1.0, [65.0])[0])
    assert np.isnan(function(0.5, [95.0])[0])


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_every_variant_has_a_name(variant):
    assert named_law(name_of(variant)) == variant


def test_names_are_forgiving():
    assert named_law("Lommel_Seeliger: exponential") == named_law("lommel-seeliger")
    assert named_law("hapke:porosity, hg1") == ph.Variant(phase_function="hg1", porosity=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"law": "lambert"}, "Unknown law 'lambert'; choose from hapke, lommel-seeliger"),
        ({"law": "akimov:hg2"}, "choose from exponential, linear-magnitude"),
        ({"law": "hapke:hg1,hg2"}, "conflict"),
        ({"law": np.exp}, "or a ph.Law"),
        ({"law": "rpv", "variant": ph.Variant(porosity=True)}, "does not go with the law rpv"),
        ({"variant": "rpv"}, "law= takes other laws"),
        ({"law": "rpv", "w": 0.5}, "no parameter 'w'; use one of rho_0, k, xi"),
        ({"law": "rpv", "rho_0": 0.1, "k": -1, "xi": 0}, "outside what the model allows"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.reflectance((30, 0, 0), **options)
