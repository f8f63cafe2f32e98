"""Saved results with gains and misfit. The fixtures are synthetic, and are never regenerated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.inference import storage
from pymc_hapke.kinds.batch.layout import pixel_fits
from pymc_hapke.kinds.registry import surface_of
from pymc_hapke.models.errors.model import ErrorModel
from tests.helpers import FIXTURES

ERRORS = ErrorModel.of("infer", gain=0.03, misfit=True)


def test_a_fit_opens_whole():
    result = ph.load_result(FIXTURES / "format_2_fit.nc")
    fitted = surface_of(result)
    assert fitted.specification.errors == ERRORS
    assert fitted.rows.groups.tolist() == list("abc") * 4
    assert fitted.named["w"].mean() == pytest.approx(0.596237, rel=1e-5)
    gains = [[0.9987, 1.0166, 0.9681], [0.0181, 0.0179, 0.0177]]
    assert_allclose(fitted.error_posterior().gains().values.T[:2], gains, atol=1e-4)
    # What the stored draws mean rests on the misfit's kernel, which this holds fast.
    stored = result.log_likelihood["reflectance"]
    assert_allclose(ph.with_log_likelihood(result).log_likelihood["reflectance"], stored, atol=1e-5)


def test_a_batch_opens_whole():
    batch = ph.load_result(FIXTURES / "format_2_batch.nc")
    assert batch["w_mean"].values == pytest.approx([0.299506, 0.693095], rel=1e-5)
    assert batch["group_gain_mean"].sel(wavelength=500, group="b") == pytest.approx(1.028875)
    for fitted in pixel_fits(batch).values:
        assert (fitted.specification.errors, fitted.rows.grouping.count) == (ERRORS, 3)
        predicted = ph.predict(batch, ph.Geometry(*fitted.rows.angles)).mean("draw")
        band = predicted.sel(wavelength=500 if fitted.named["w"].mean() < 0.5 else 600)
        assert_allclose(band, fitted.rows.values, rtol=0.07)


@pytest.mark.parametrize("kind", ["fit", "batch"])
def test_a_reader_of_format_1_refuses_them(kind, monkeypatch):
    monkeypatch.setattr(storage, "FORMAT_VERSION", 1)
    with pytest.raises(ph.InputError, match=r"format version 2.*upgrade"):
        ph.load_result(FIXTURES / f"format_2_{kind}.nc")


def test_an_old_result_gets_the_free_variables_of_its_model():
    posterior = ph.load_result(FIXTURES / "format_2_fit.nc").posterior
    assert_allclose(np.exp(posterior["log_misfit"]), posterior["misfit"])
    assert "log_h" in ph.load_result(FIXTURES / "format_2_phase_curves.nc").posterior


def test_old_inferred_noise_stays_a_fraction_of_the_model():
    result = ph.load_result(FIXTURES / "format_1_inferred_noise.nc")
    assert result.posterior["noise"].mean() == pytest.approx(0.02711297)
    again = ph.with_log_likelihood(result).log_likelihood["reflectance"]
    assert_allclose(again, result.log_likelihood["reflectance"], atol=1e-10)


@pytest.mark.parametrize(
    ("name", "variable", "mean"),
    [
        ("2_map", "w_mean", 0.6965032),
        ("1_classes", "w", 0.4485338),
        ("1_own_model", "albedo", 0.7046601),
    ],
)
def test_each_other_kind_opens_whole(name, variable, mean):
    result = ph.load_result(FIXTURES / f"format_{name}.nc")
    assert getattr(result, "posterior", result)[variable].mean() == pytest.approx(mean)
