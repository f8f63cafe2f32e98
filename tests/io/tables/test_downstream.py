"""What odd but readable input, and a filter, become in a fit and in its correction."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from pymc_hapke.kinds.batch.layout import Status

QUIETLY = {"random_seed": 1, "progressbar": False, "cores": 1}


@pytest.mark.parametrize("fill", [-0.9999, -0.5])
def test_a_pixel_of_scaled_fills_gets_a_bad_status(obs, fill):
    values = [obs["reflectance"].values, np.full(obs.sizes["obs"], fill)]
    pixels = ph.observations(ph.geometry_of(obs), values, dims="x")
    with pytest.warns(ph.HapkeWarning, match="1 of 2 fits.*far below zero"):
        result = ph.fit_batch(pixels, noise="infer", **QUIETLY)
    assert result["status"].values.tolist() == [Status.OK, Status.BAD_VALUES]
    assert np.isnan(result["w_mean"][1])


@pytest.mark.parametrize(("fitted_as", "given_as"), [("f8", "f4"), ("f4", "f8")])
def test_bands_in_single_precision_are_matched(spectrum, batch, fitted_as, given_as):
    bands = np.array([0.7, 1.1, 2.3])
    result = batch.assign_coords(wavelength=bands.astype(fitted_as))
    backward = spectrum.assign_coords(wavelength=bands.astype(given_as)).isel(wavelength=[2, 0])
    expected = ph.correct(batch, spectrum)["reflectance"][[2, 0]]
    assert_allclose(ph.correct(result, backward)["reflectance"], expected)
    with pytest.raises(ph.InputError, match="lacks some wavelength"):
        ph.correct(result, backward.assign_coords(wavelength=[2.3, 0.7001]))


def test_nothing_is_corrected_twice(fitted):
    corrected = ph.correct(fitted)
    for again in (corrected, corrected[["reflectance", "sigma"]], corrected.drop_attrs()):
        with pytest.raises(ph.InputError, match="corrected already"):
            ph.correct(fitted, again)


@pytest.mark.filterwarnings("ignore::pymc_hapke.HapkeWarning")
@pytest.mark.parametrize("rows", [3, 6])
def test_too_few_rows_are_said_in_plain_words(obs, rows):
    text = str(ph.summarize(ph.fit(obs.isel(obs=slice(rows)), **QUIETLY)))
    assert f"for {rows} rows. So few rows" in " ".join(text.split())
    assert "degrees of freedom" not in text


def test_flagged_zeros_are_kept_out_of_the_fit_and_the_result_says_so(obs, tmp_path, capsys):
    table = obs.to_dataframe().assign(quality=1)
    table.loc[::4, ["reflectance", "quality"]] = 0
    table.to_csv(flagged := tmp_path / "flagged.csv")
    table[table["quality"] > 0].to_csv(sound := tmp_path / "sound.csv")

    def fit(*words):
        assert main(["fit", *map(str, words), "--json", "--seed", "1", "--cores", "1"]) == 0
        return json.loads(capsys.readouterr().out)

    filtered = fit(flagged, "--where", "quality > 0", "--output", tmp_path / "fit.nc")
    assert filtered["parameters"] == fit(sound)["parameters"]
    saved = ph.load_result(tmp_path / "fit.nc").attrs
    assert saved["filter"] == filtered["filter"] == "quality > 0"
    assert saved["left_out"].startswith("6 of 23 values")
