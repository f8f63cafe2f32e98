import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import QUIET, TRUTH, unwarned


def test_correcting_to_the_measured_geometry_changes_nothing(obs, fitted):
    same = ph.correct(fitted, reference=ph.geometry_of(obs))
    for name in ("reflectance", "sigma"):
        assert_allclose(same[name], obs[name], rtol=1e-14)
    assert (same["factor_sd"] == 0).all()


def test_corrected_values_scatter_about_the_true_one_by_their_sigma(spectrum, batch):
    corrected = ph.correct(batch, spectrum.sel(wavelength=[700, 500]), unit="I/F")
    surface = {"w": [0.8, 0.2], "b": 0.3, "c": 0.5, "theta": 20.0, "B0": 0.5, "h": 0.1}
    true = ph.reflectance(ph.Geometry(30, 0, 0), unit="I/F", **surface)
    assert (
        0.6 < np.sqrt((((corrected["reflectance"] - true) / corrected["sigma"]) ** 2).mean()) < 1.4
    )
    assert (corrected["factor_sd"] > 0).all()


def test_correction_needs_draws_and_the_same_bands(spectrum, batch):
    with pytest.raises(ph.InputError, match="keep_draws"):
        ph.correct(batch.drop_dims("draw"), spectrum)
    with pytest.raises(ph.InputError, match="lacks some wavelength"):
        ph.correct(batch.isel(wavelength=[0]), spectrum)


def test_a_band_is_corrected_by_its_own_fit_or_with_a_warning(spectrum, batch):
    band = spectrum.sel(wavelength=600)
    xr.testing.assert_equal(
        ph.correct(batch, band), ph.correct(batch, spectrum).sel(wavelength=600)
    )
    with pytest.warns(ph.HapkeWarning, match="500.0 corrects other bands"):
        ph.correct(batch.sel(wavelength=500), band)
    with pytest.raises(ph.InputError, match="3 entries along 'wavelength', and obs has 2"):
        ph.correct(batch.drop_vars("wavelength"), spectrum.isel(wavelength=[0, 1]))


def test_unconverged_bands_are_not_used_in_silence(batch):
    with pytest.warns(ph.HapkeWarning, match="1 of the batch's fits"):
        ph.predict(batch.assign(status=("wavelength", [0, 1, 0])), "23worst")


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


@pytest.mark.filterwarnings("ignore::ImportWarning", "ignore:::pvl")
@pytest.mark.parametrize("form", ["hg2", "hg2-signed", "hg1", "legendre"])
def test_isis_would_compute_our_best_fit(obs, form):
    pvl = pytest.importorskip("pvl")
    with unwarned():
        result = ph.fit(obs, variant=ph.Variant(1981, form), draws=200, target_ess=0, **QUIET)
    keys = pvl.loads(ph.export_isis(result))["PhotometricModel"]["Algorithm"]
    # ISIS's two models, by the definitions in its source.
    surface = {"w": keys["Wh"], "theta": keys["Theta"], "B0": keys["B0"], "h": keys["Hh"]}
    if keys["Name"] == "HapkeLeg":
        variant, phase = ph.Variant(1981, "legendre"), {"b": keys["Bh"], "c": keys["Ch"]}
    else:
        backward = keys["Hg2"] if keys["Hg1"] >= 0 else 1 - keys["Hg2"]
        variant, phase = ph.Variant(1981), {"b": abs(keys["Hg1"]), "c": backward}
    computed = ph.reflectance(ph.geometry_of(obs), variant=variant, **surface, **phase)
    assert_allclose(computed, ph.summarize(result).best_fit.model, rtol=1e-9)


def test_isis_limits(obs, fitted):
    with pytest.warns(ph.HapkeWarning, match=r"1981 H function.*\d%"):
        ph.export_isis(fitted)
    with unwarned():
        result = ph.fit(
            obs, variant=ph.Variant(coherent_backscatter=True), draws=100, target_ess=0, **QUIET
        )
    with pytest.raises(ph.InputError, match="cannot express"):
        ph.export_isis(result)


def test_exported_text_is_no_formula(tmp_path, batch):
    labelled = batch.assign_coords(site=("wavelength", ["@a", "-b", "c"])).assign_attrs(
        sample="=1+1"
    )
    ph.export_table(labelled, tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert (table["sample"][0], table["site"].tolist()) == ("'=1+1", ["'@a", "'-b", "c"])
    assert_allclose(table["w_mean"], batch["w_mean"])


def test_samplers_side_by_side(obs):
    table = ph.compare_samplers(
        obs, ["mixture", "tempered", "demetropolisz"], draws=200, chains=2, **QUIET
    )
    assert table["ess"].idxmax() == table["distance"].idxmin() == "tempered"
    assert table["distance"].max() < 1.5
    assert_allclose(table["ess_per_second"], table["ess"] / table["sampling_seconds"])
