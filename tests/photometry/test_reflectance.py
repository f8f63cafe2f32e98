import itertools
import platform
import re

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph
from pymc_hapke.photometry.kernel import angle_table, evaluator
from tests.helpers import NAMES, TRUTH, VARIANTS, from_prior, shared
from tests.photometry.reference_model import reff

EDGES = ph.Geometry(
    [0, 0, 30, 40, 40, 89, 89, 60, 1e-9, 30], [0, 50, 0, 40, 40, 89, 89, 20, 45, 30.0001],
    [0, 0, 90, 0, 180, 0, 180, 180, 70, 0],
)  # fmt: skip
each_variant = pytest.mark.parametrize("variant", VARIANTS, ids=str)


@pytest.mark.parametrize("name", ["hemisphere", "principal_plane"])
def test_matches_eradiate(name):
    data = xr.load_dataset(shared(f"reference/eradiate/hapke_{name}_example.nc"), engine="scipy")
    if name == "hemisphere":
        emergence, azimuth = (x.ravel() for x in np.meshgrid(data["vza"], data["phi"]))
    else:
        emergence, azimuth = np.abs(data["svza"].values), 180 * (data["svza"].values < 0)
    ours = ph.reflectance(ph.Geometry(30, emergence, azimuth), **{n: data[n].item() for n in NAMES})
    assert_allclose(ours, data["reflectance"].values.ravel(), rtol=1e-12)


def row_by_row(table, variant_of, **options):
    return [
        ph.reflectance(
            ph.Geometry(row.incidence, row.emergence, row.azimuth),
            variant=variant_of(row),
            **{n: getattr(row, n) for n in NAMES},
            **options,
        ).item()
        for row in table.rename(columns={"theta_bar": "theta"}).itertuples()
    ]


def test_matches_isis_to_its_printed_digits():
    table = pd.read_csv(shared("reference/isis_truth.csv")).query("radf > 0")
    forms = {"HapkeHen": "hg2", "HapkeLeg": "legendre"}
    ours = row_by_row(table, lambda row: ph.Variant(1981, forms[row.model]), unit="I/F")
    assert [float(f"{value:.6g}") for value in ours] == table["radf"].tolist()
    assert len(ours) == 6


def test_matches_xllim():
    table = pd.read_csv(shared("reference/xllim_computed.csv"))
    assert_allclose(row_by_row(table, lambda row: ph.Variant(row.H)), table["reff"], rtol=1e-10)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("b", "terms"), [(0.2, 30), (0.7, 110)])
@pytest.mark.thorough
def test_anisotropic_scattering_matches_refmod(b, terms):
    pytest.importorskip("jax").config.update("jax_enable_x64", True)
    hapke = pytest.importorskip("refmod.hapke")
    geometry = ph.Geometry.random(20, random_seed=0)
    i, e, psi = np.radians(geometry.angles)
    source = np.stack([np.sin(i), 0 * i, np.cos(i)], axis=1)
    view = np.stack([np.sin(e) * np.cos(psi), np.sin(e) * np.sin(psi), np.cos(e)], axis=1)
    series, normal = hapke.dhg_legendre_coefficients(b, -0.4, terms), np.tile([0.0, 0, 1], (20, 1))
    theirs = hapke.amsa(np.full(20, 0.8), series, source, view, normal, 0.0, 0.1, 0.7, 0.05, 0.3)
    variant = ph.Variant(phase_function="hg2-signed", coherent_backscatter=True, anisotropic=True)
    surface = {"w": 0.8, "b": b, "c": -0.4, "theta": 0, "B0": 0.7, "h": 0.1, "BC0": 0.3, "hC": 0.05}
    assert_allclose(
        ph.reflectance(geometry, unit="r", variant=variant, **surface), theirs, rtol=1e-10
    )


@each_variant
def test_matches_high_precision_over_the_box(variant):
    rng = np.random.default_rng(0)
    for _ in range(6 if variant.anisotropic else 40):
        # A U-shaped distribution reaches the corners.
        surface = {
            p.name: p.prior[0] + np.ptp(p.prior) * rng.beta(0.4, 0.4) for p in variant.parameters
        }
        if variant.anisotropic:
            surface["b"] *= 0.8
        geometry = EDGES + ph.Geometry.random(6, max_zenith=89, random_seed=rng)
        exact = [reff(variant, *angles, surface) for angles in geometry.angles.T]
        assert_allclose(ph.reflectance(geometry, variant=variant, **surface), exact, rtol=2e-11)


def test_anisotropic_series_is_long_enough_for_sharp_lobes():
    # A forward spike sends all light onward: P(mu) = 2 and the backward average is 0.
    geometry, surface = (
        ph.Geometry(40, 20, 90),
        TRUTH | {"b": 0.9995, "c": 0.0, "theta": 0.0, "B0": 0.0},
    )
    gamma, mu0, mu = np.sqrt(0.3), *np.cos(np.radians([40, 20]))
    excess = sum((1 + 2 * x) / (1 + 2 * gamma * x) - 1 for x in (mu0, mu))
    ours = ph.reflectance(geometry, variant=ph.Variant(1981, anisotropic=True), **surface)
    assert_allclose(ours, 0.7 / 4 / (mu0 + mu) * 2 * excess, rtol=2e-3)


@each_variant
def test_reciprocal_and_continuous_at_nadir(variant):
    surfaces = from_prior(np.random.default_rng(1), 30, variant)
    i, e, psi = ph.Geometry.random(21, random_seed=1).angles

    def at(*angles):
        return ph.reflectance(ph.Geometry(*angles), variant=variant, **surfaces)

    assert_array_equal(at(i, e, psi), at(e, i, psi))
    assert_allclose(at(i, 1e-8, psi), at(i, 0, 0), rtol=1e-7)


@each_variant
def test_finite_in_every_corner(variant):
    corners = np.array(list(itertools.product(*(p.prior for p in variant.parameters))))
    values = ph.reflectance(
        EDGES, variant=variant, **dict(zip(variant.names, corners.T, strict=True))
    )
    assert np.isfinite(values).all()
    assert (values[corners[:, 0] == 0] == 0).all()


@each_variant
def test_jacobian_matches_differences_at_singular_directions(variant):
    table, size = angle_table(*EDGES.angles), len(variant.names)
    lower, upper = np.transpose([p.prior for p in variant.parameters])
    for unit in np.random.default_rng(2).uniform(0.05, 0.9, (5, size)):
        surface, steps = lower + unit * (upper - lower), 1e-6 * np.eye(size)
        value, *slopes = evaluator(variant, slopes=True)(surface, table)
        ahead, behind = (evaluator(variant)(surface + sign * steps, table) for sign in (1, -1))
        assert_allclose(value, evaluator(variant)(surface, table), rtol=1e-12)
        assert_allclose(
            slopes / np.abs(value), (ahead - behind) / 2e-6 / np.abs(value), rtol=1e-5, atol=1e-6
        )


@pytest.mark.parametrize(
    ("variant", "own", "paper"),
    [
        (ph.Variant(phase_function="hg2-signed"), {"c": -0.2}, {}),
        (ph.Variant(phase_function="hg1"), {"xi": -0.4}, {"c": 1.0}),
        (ph.Variant(phase_function="legendre", anisotropic=True), {"b": 0, "c": 0}, {"b": 0}),
        (
            ph.Variant(phase_function="hockey-stick", porosity=True),
            {"K": 1},
            {"c": (3.29 * np.exp(-17.4 * 0.16) + 0.092) / 2},
        ),
        (ph.Variant(coherent_backscatter=True), {"BC0": 0, "hC": 0.1}, {}),
        (ph.Variant(anisotropic=True), {"c": 0.5}, {"c": 0.5}),
    ],
    ids=str,
)
def test_variants_reduce_to_the_default(variant, own, paper):
    surface = {name: (TRUTH | own)[name] for name in variant.names}
    assert_allclose(
        ph.reflectance(EDGES, variant=variant, **surface),
        ph.reflectance(EDGES, **TRUTH | paper),
        rtol=1e-12,
    )


def test_units():
    geometry = ph.Geometry(60, 0, 0)
    factors = {"I/F": 0.5, "r": 0.5 / np.pi, "BRDF": 1 / np.pi, "REFF_norm": 1.5, "percent": 100}
    for unit, factor in factors.items():
        assert_allclose(
            ph.reflectance(geometry, unit=unit, **TRUTH), factor * ph.reflectance(geometry, **TRUTH)
        )


@pytest.mark.parametrize("count", [1, 7, 8, 9, 17])
def test_parameters_broadcast_for_any_count(count):
    geometry, w, theta = (
        ph.Geometry.random(count, random_seed=0),
        np.array([[0.2], [0.6]]),
        np.array([0, 10, 30]),
    )
    values = ph.reflectance(geometry, **TRUTH | {"w": w, "theta": theta})
    assert values.shape == (2, 3, count)
    assert values[1, 2, -1] == ph.reflectance(geometry[-1], **TRUTH | {"w": 0.6, "theta": 30})


def test_each_pixel_can_have_its_own_directions():
    geometry = ph.Geometry([[20], [50]], [10, 30, 60], 45)
    values = ph.reflectance(geometry, **TRUTH | {"w": [0.2, 0.6]})
    assert_array_equal(
        values[1], ph.reflectance(ph.Geometry(50, [10, 30, 60], 45), **TRUTH | {"w": 0.6})
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w": 1.1}, "1.1 of w"),
        ({"theta": -1}, "theta"),
        ({"h": np.nan}, "nan of h"),
        ({"b": "x"}, "not a number"),
        ({"K": 1.2}, "no parameter 'K'"),
        ({"variant": ph.Variant(porosity=True)}, "also needs K"),
        ({"w": [0.1, 0.2], "b": [0.1, 0.2, 0.3]}, "do not broadcast"),
        ({"unit": "watts"}, "Unknown reflectance unit"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(ph.InputError, match=message):
        ph.reflectance(EDGES, **TRUTH | change)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_kernel_uses_vector_instructions_and_no_library_calls():
    kernel = numba.njit(evaluator(ph.Variant()).py_func)
    kernel(np.full(6, 0.5), angle_table(*EDGES.angles))
    assembly = kernel.inspect_asm(kernel.signatures[0])
    assert len(re.findall(r"(mul|fmadd\d+)pd", assembly)) > 100
    assert not re.search(r"\b(divsd|vdivsd|exp|log|pow)\b", assembly)
