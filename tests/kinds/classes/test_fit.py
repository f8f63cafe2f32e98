import numpy as np
import pymc as pm
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.compat import as_arviz
from pymc_hapke.kinds.classes.fit import relabel
from pymc_hapke.kinds.registry import posterior_of
from pymc_hapke.models.positions import positions_of
from pymc_hapke.samplers.compiled.target import evaluated
from tests.helpers import FIXTURES, QUIET, mixed
from tests.synthetic_fits import TEXTURE, two_surfaces

UNKNOWN = {"noise": "infer", "misfit": True, "fixed": TEXTURE}


def test_classes_of_the_albedo_pair(tmp_path):
    obs, labels = mixed({}, {"w": 0.7})
    classes = ph.fit_classes(obs, max_classes=3, **QUIET)
    assert (classes.n_classes, classes.converged) == (2, True)
    assert np.mean(classes.labels == labels) >= 0.95
    np.testing.assert_allclose(classes.membership.sum("class"), 1)
    w = classes.posterior["w"]
    assert (abs(w.mean(("chain", "draw")) - [0.1, 0.7]) < 3 * w.std(("chain", "draw"))).all()
    ph.save_result(classes.idata, tmp_path / "classes.nc")
    xr.testing.assert_equal(
        ph.load_result(tmp_path / "classes.nc")["classes"]["membership"], classes.membership
    )


def test_one_surface_is_one_class():
    classes = ph.fit_classes(mixed({}, rows=40)[0], max_classes=2, **QUIET)
    assert classes.n_classes == 1
    assert (classes.membership == 1).all()


def test_switched_labels_are_undone():
    switched = np.random.default_rng(0).random(50) < 0.5
    order = np.where(switched[:, None], [1, 0], [0, 1])
    values = relabel(np.array([0.2, 0.6])[order][None], np.array([[0.9, 0.2], [0.1, 0.8]])[order])
    assert (values == [0.2, 0.6]).all()


@pytest.fixture(scope="module")
def with_misfit():
    obs, labels = two_surfaces(1.15)
    return obs, labels, ph.fit_classes(obs, **UNKNOWN, **QUIET)


def test_classes_under_a_misfit(with_misfit, tmp_path):
    _, labels, classes = with_misfit
    assert (classes.n_classes, classes.converged) == (2, True)
    assert (classes.labels == labels).all()
    assert classes.differences.loc[(1, "w"), "q05"] > 0
    assert "They differ in w" in str(classes)
    assert classes.posterior["noise"].mean() == pytest.approx(0.01, rel=0.3)
    ph.save_result(classes.idata, tmp_path / "classes.nc")
    summary = ph.summarize(ph.load_result(tmp_path / "classes.nc"))
    assert (summary.warnings, summary.chi2) == ([], ph.summarize(classes.idata).chi2)
    ph.write_report(classes.idata, tmp_path / "classes.html")


@pytest.mark.thorough
def test_both_routes_have_the_same_likelihood_under_a_misfit(with_misfit):
    obs, _, classes = with_misfit
    problem, model = posterior_of(classes.idata).problem, ph.build_class_model(obs, 2, **UNKNOWN)
    some = classes.posterior.isel(chain=[0], draw=[0, 500])
    result = xr.DataTree.from_dict({"posterior": some})
    options = {"model": model, "extend_inferencedata": False, "progressbar": False}
    options["compile_kwargs"] = {"mode": "FAST_COMPILE"}
    found = pm.compute_log_likelihood(as_arviz(result), **options)["reflectance"].values[0]
    spec = problem.specification
    units = [spec.to_units(n, some[n].values[0, :, k]) for k in (0, 1) for n in spec.free]
    units += [spec.to_units(n, some[n].values[0]) for n in ("noise", "misfit")]
    direct = evaluated(problem.target(), positions_of(np.array(units)))[-1]
    np.testing.assert_allclose(direct, found, rtol=1e-9)


def test_a_misfit_is_no_second_class():
    classes = ph.fit_classes(two_surfaces(1.0, misfit_length=30)[0], **UNKNOWN, **QUIET)
    assert (classes.n_classes, len(classes.differences)) == (1, 0)
    assert "No second surface" in classes.verdict


def test_stored_classes_with_a_misfit_keep_opening():
    result = ph.load_result(FIXTURES / "format_3_classes.nc")
    summary = ph.summarize(result)
    assert result.attrs["format_version"] == 3
    assert summary.parameters["mean"]["w[0]"] == pytest.approx(0.6, abs=0.05)
    assert 0.5 < summary.chi2 / summary.dof < 1.5


def test_bad_rows_that_hide_the_classes_are_named():
    obs, labels = two_surfaces(1.15)
    obs["reflectance"][:2] = 0.0
    with pytest.warns(ph.HapkeWarning, match="Far from the fit"):
        ph.fit_classes(obs, **UNKNOWN, **QUIET)
    assert (ph.fit_classes(obs, robust=True, **UNKNOWN, **QUIET).labels == labels)[2:].all()
