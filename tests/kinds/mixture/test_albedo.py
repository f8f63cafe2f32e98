import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import pymc_hapke as ph
from tests.helpers import TRUTH, VARIANTS, from_prior
from tests.mixtures import LAB, reff

TEXTURE = {name: value for name, value in TRUTH.items() if name != "w"}


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_the_inversion_returns_w(variant):
    rng = np.random.default_rng(0)
    geometry = ph.Geometry.random(20, max_zenith=89, random_seed=1)
    others = {name: 0.9 * x for name, x in from_prior(rng, 30, variant).items()}
    others |= {"K": rng.uniform(1, 2, 30)} if variant.porosity else {}
    w = np.append([0, 1e-12, 1 - 1e-9, 1], others.pop("w")[4:] / 0.9)
    values = ph.reflectance(geometry, variant=variant, w=w, **others)
    values[values < 0] = np.nan  # A Legendre series can be negative.
    by_row = {name: x[:, None] for name, x in others.items()}
    found = ph.single_scattering_albedo(values, geometry, variant=variant, **by_row)
    assert_allclose(found, w[:, None] + 0 * values, rtol=0, atol=1e-10)

    last = {name: x[-1] for name, x in others.items()}
    for k, value in enumerate(0.7 * ph.reflectance(geometry[:3], variant=variant, w=1, **last)):

        def excess(w, k=k, value=value):
            return ph.reflectance(geometry[k], variant=variant, w=w, **last).item() - value

        found = ph.single_scattering_albedo(value, geometry[k], variant=variant, **last)
        assert found == pytest.approx(brentq(excess, 0, 1, xtol=1e-14), abs=1e-10)


def test_impossible_values_are_counted_and_missing_ones_are_not():
    with pytest.warns(ph.HapkeWarning, match="No albedo gives 2 values of 4"):
        found = ph.single_scattering_albedo([reff(0.5), -0.1, 3.0, np.nan], LAB)
    assert_allclose(found, [0.5, np.nan, np.nan, np.nan])


def test_sigma_and_units_are_carried_through():
    values = 100 * reff(np.array([0.1, 0.6, 0.99]))
    _, sigma = ph.single_scattering_albedo(values, LAB, sigma=0.01, unit="percent")
    low, high = (ph.single_scattering_albedo((values + x) / 100, LAB) for x in (-0.01, 0.01))
    assert_allclose(sigma, (high - low) / 2, rtol=1e-5)
    iof = reff(0.6) * np.cos(np.radians(30))
    assert ph.single_scattering_albedo(iof, (30, 0, 0), unit="I/F") == pytest.approx(0.6)


def test_tables_and_observations_keep_their_labels(spectrum):
    w = pd.DataFrame({"a": [0.2, 0.4], "b": [0.6, 0.8]}, [500, 600])
    pd.testing.assert_frame_equal(ph.single_scattering_albedo(w.map(reff), LAB), w)
    found = ph.single_scattering_albedo(spectrum, b=0.3, c=0.5, theta=20, B0=0.5, h=0.1)
    scores = (found["w"] - xr.DataArray([0.2, 0.5, 0.8], dims="wavelength")) / found["sigma"]
    assert scores.std() == pytest.approx(1, abs=0.3)


def test_an_image_is_matched_to_its_angles_by_label():
    rng, coords = np.random.default_rng(0), {"y": np.arange(101), "x": np.arange(101)}
    angles = [xr.DataArray(rng.uniform(5, 80, (101, 101)), coords) for _ in range(3)]
    flat = ph.reflectance(tuple(x.values.ravel() for x in angles), w=[0.3, 0.7], **TEXTURE)
    cube = xr.DataArray(flat.reshape(2, 101, 101), {"band": [1, 2], **coords})
    cube = cube.transpose("x", "band", "y").isel(y=slice(None, None, -1))
    for geometry in (ph.Geometry(*angles), (angles[0].where(angles[0].x > 0), *angles[1:])):
        found = ph.single_scattering_albedo(cube, geometry, **TEXTURE)
        assert_allclose(found.sel(band=2)[1:], 0.7)
    assert found.sel(x=0).isnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"w": 0.5}, "is what is sought"),
        ({"B0": 1}, "also needs h"),
        ({"xi": 0.1}, "no parameter"),
        ({"geometry": None}, "Give the geometry"),
        ({"geometry": (95, 0, 0)}, "must lie in"),
        ({"geometry": ph.Geometry([10, 20, 30], 0, 0)}, "one for each"),
        ({"sigma": -1}, "negative"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.single_scattering_albedo([0.1, 0.2], **{"geometry": LAB} | options)
