import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest

import pymc_hapke as ph
from pymc_hapke.photometry import integrals
from pymc_hapke.photometry.disk_magnitudes import SOLAR_V, HGFit, hg_dimming, zero_point
from pymc_hapke.photometry.disk_rule import DiskRule, phase_integral_rule
from tests.curves import IDA, ONE_LOBE, asteroid_from_prior
from tests.helpers import shared


def surfaces(count=200):
    rng = np.random.default_rng(0)
    return np.array([ONE_LOBE.ordered(asteroid_from_prior(rng)) for _ in range(count)])


def test_roughness_matches_hapkes_table():
    table = pd.read_csv(shared("reference/roughness_k.csv"), index_col="phase").loc[:170]
    dark = {"w": 0.001, "xi": 0.0, "B0": 0.0, "h": 0.1, "theta": np.arange(0, 61, 10.0)}
    found = ph.disk_brightness(table.index.values, resolution=1, variant=ONE_LOBE, **dark)
    relative = found / found[:, :1]
    error = np.abs(relative / relative[0] - table.values.T).max()
    print(f"largest difference from Hapke's table: {error:.4f}")
    assert error < 0.005


def test_idas_geometric_albedo():
    albedo = ph.disk_brightness(0, resolution=1, variant=ONE_LOBE, **IDA).item()
    print(f"Ida: {albedo:.4f}")
    assert albedo == pytest.approx(0.21, abs=0.005)


def test_a_dark_smooth_sphere_follows_lommel_and_seeliger():
    g = np.radians(phase := np.linspace(0.1, 175, 500))
    exact = (1 - np.sin(g / 2) * np.tan(g / 2) * np.log(1 / np.tan(g / 4))) / 8
    found = ph.disk_brightness(phase, variant=ONE_LOBE, w=1e-9, xi=0, theta=0, B0=0, h=0.1)
    np.testing.assert_allclose(found / 1e-9, exact, rtol=5e-5)


@pytest.mark.parametrize("span", [(0, 3), (0.3, 30), (5, 25), (0, 120), (20, 170)])
def test_the_error_that_the_manual_states(span):
    phase, drawn = np.linspace(*np.sqrt(span), 40) ** 2, surfaces()
    fine = np.transpose([integrals.disk(g).apply(ONE_LOBE, drawn) for g in (0, *phase)])
    exact = -2.5 * np.log10(fine[:, 1:] / fine[:, :1])
    errors = []
    for resolution in (1, 2):
        albedo, dimming = DiskRule.at(phase, resolution).apply(ONE_LOBE, drawn)
        np.testing.assert_allclose(albedo, fine[:, 0], rtol=5e-4)
        errors.append(np.abs(dimming - exact).max())
    print(f"{span}: {len(DiskRule.at(phase).weights)} nodes, largest errors {errors}")
    assert errors[0] < (7e-4 if span[1] <= 120 else 1.6e-3)
    assert errors[1] < 1.1e-4


def test_the_phase_integral():
    drawn, (rule, weights) = surfaces(50), phase_integral_rule()
    exact = integrals.bond().apply(ONE_LOBE, drawn) / integrals.disk(0).apply(ONE_LOBE, drawn)
    found = 10 ** (-0.4 * rule.apply(ONE_LOBE, drawn)[1]) @ weights
    np.testing.assert_allclose(found, exact, rtol=1e-3)


def test_the_expression_and_its_gradient():
    phase, point, x = [0.0, 0.5, 20.0, 100.0], np.array(list(IDA.values())), pt.dvector()

    def total(values):
        named = {name: values[k] for k, name in enumerate(IDA)}
        return ph.disk_brightness(phase, variant=ONE_LOBE, **named).sum()

    value, gradient = pytensor.function([x], [total(x), pt.grad(total(x), x)], "FAST_COMPILE")(
        point
    )
    differences = [(total(point + step) - total(point - step)) / 2e-6 for step in 1e-6 * np.eye(5)]
    assert value == pytest.approx(total(point), rel=1e-12)
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)


@pytest.mark.parametrize("phase", [180, -1, [], np.nan, [[1, 2]]])
def test_phase_angles_that_are_none(phase):
    with pytest.raises(ph.InputError, match="phase angles"):
        ph.disk_brightness(phase, variant=ONE_LOBE, **IDA)


def test_the_h_g_system():
    assert zero_point(1329, SOLAR_V) == pytest.approx(0, abs=1e-3)
    g = np.radians(phase := np.linspace(0, 179.9, 4000))
    for slope in (0.0, 0.15, 0.5):  # Bowell et al. give q = 0.290 + 0.684 G.
        q = 2 * (10 ** (-0.4 * hg_dimming(phase, slope)) * np.sin(g)).sum() * g[1]
        assert q == pytest.approx(0.290 + 0.684 * slope, rel=0.03)
    phase = np.array([1.0, 5, 12, 25])
    fit = HGFit.of(phase, 7 + hg_dimming(phase, 0.23), np.ones(4))
    assert fit == pytest.approx((7, 0.23, 0), abs=1e-9)
