import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import TRUTH


def test_albedos_of_the_lommel_seeliger_limit():
    w = 1e-9
    surface = TRUTH | {"w": w, "b": 0.0, "theta": 0.0, "B0": 0.0}
    found, mu0 = ph.albedos(surface, incidence=60) / w, 0.5
    expected = [1 / 8, (1 - mu0 * np.log(1 + 1 / mu0)) / 2, 1 / 8, 2 / 3 * (1 - np.log(2))]
    assert_allclose(
        [found[name] for name in ("normal", "hemispherical", "geometric", "bond")],
        expected,
        rtol=1e-6,
    )
    g = np.radians([20, 90, 160])
    assert_allclose(
        ph.phase_curve(surface, [20, 90, 160]),
        1 + np.sin(g / 2) * np.tan(g / 2) * np.log(np.tan(g / 4)),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    "surface", [TRUTH, TRUTH | {"b": 0.75, "c": 0.1, "theta": 10.0, "h": 0.02}]
)
def test_albedos_agree_with_brute_force(surface):
    def midpoints(top, count):
        return (np.arange(count) + 0.5) * top / count

    def hemispherical(incidence, count):
        e, psi = (x.ravel() for x in np.meshgrid(midpoints(90, count), midpoints(180, count)))
        return (
            np.pi
            / 2
            * np.mean(
                ph.reflectance(ph.Geometry(incidence, e, psi), **surface)
                * np.sin(np.radians(2 * e))
            )
        )

    def picture(phase):
        x, y = (v.ravel() for v in np.meshgrid(midpoints(2, 1000) - 1, midpoints(1, 500)))
        mu = np.sqrt(np.maximum(1 - x * x - y * y, 0))
        mu0 = x * np.sin(np.radians(phase)) + mu * np.cos(np.radians(phase))
        lit = (mu > 0) & (mu0 > 0)
        geometry = ph.Geometry(*np.degrees(np.arccos([mu0[lit], mu[lit]])), phase=phase)
        return ph.reflectance(geometry, unit="I/F", **surface).sum() / 500**2 * 2 / np.pi

    found = ph.albedos(surface)
    bond = (
        np.pi
        / 2
        * np.mean([hemispherical(i, 120) * np.sin(np.radians(2 * i)) for i in midpoints(90, 60)])
    )
    assert_allclose(
        [found["hemispherical"], found["bond"]], [hemispherical(30, 600), bond], rtol=5e-4
    )
    assert_allclose(
        ph.phase_curve(surface, [0, 70], normalize=False), [picture(0), picture(70)], rtol=5e-4
    )


def test_albedos_are_posteriors(fitted):
    bond = ph.albedos(fitted.isel(draw=slice(100)))["bond"]
    assert bond.dims == ("chain", "draw")
    assert abs(bond.mean() - ph.albedos(TRUTH)["bond"]) < 3 * bond.std() < 0.05
