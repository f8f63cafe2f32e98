"""An error term and a kind of fit, added from outside the package."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logit, softmax

import pymc_hapke as ph
from pymc_hapke.inference.groups import has_constant
from pymc_hapke.inference.residuals import PlainResiduals
from pymc_hapke.inference.run import Sampling, run
from pymc_hapke.kinds import registry
from pymc_hapke.models.constant_data import encode_specification
from pymc_hapke.models.specification import Specification
from pymc_hapke.support.parallel import Running
from tests.helpers import QUIET, TRUTH, assert_mean

HELD = {name: value for name, value in TRUTH.items() if name != "w"}
GEOMETRY = ph.Geometry.random(200, random_seed=1)
ALBEDOS = np.linspace(0.66, 0.74, 161)


def reff(w):
    return ph.reflectance(GEOMETRY, **HELD, w=w)


class ReadNoise(ph.ErrorTerm):
    parameter = ph.Parameter("read", "read noise", "read", (0.0, 0.1), (0.0, np.inf))

    def sigma(self, xp, sigma, model, size):
        return xp.sqrt(sigma * sigma + size * size)


@pytest.fixture(scope="module")
def noisy():
    sigma = 0.01 * reff(0.7)
    values = reff(0.7) + np.random.default_rng(0).normal(0, np.hypot(sigma, 0.01))
    return ph.observations(GEOMETRY, values, sigma)


@pytest.mark.thorough
def test_a_term_gets_a_fit_a_summary_and_a_report(noisy, tmp_path):
    ph.save_result(ph.fit(noisy, noise=ReadNoise(), fixed=HELD, **QUIET), tmp_path / "a.nc")
    result = ph.load_result(tmp_path / "a.nc")
    sizes = np.linspace(0.005, 0.02, 151)
    sigma = np.hypot(noisy["sigma"].values, sizes[:, None, None])
    logs = stats.norm.logpdf(noisy["reflectance"].values, reff(ALBEDOS), sigma).sum(axis=-1)
    weights = softmax(logs)
    assert_mean(result.posterior["read"], weights.sum(axis=1) @ sizes)
    assert_mean(result.posterior["w"], weights.sum(axis=0) @ ALBEDOS)
    summary = ph.summarize(result)
    assert (summary.converged, summary.warnings) == (True, [])
    assert summary.chi2 == pytest.approx(len(GEOMETRY), rel=0.05)
    ph.write_report(result, tmp_path / "a.html")
    assert "read noise" in (tmp_path / "a.html").read_text("utf-8")


def test_a_term_has_a_pymc_model(noisy):
    model = ph.build_model(noisy, noise=ReadNoise(0.01), fixed=HELD)
    found = model.compile_fn(model.observedlogp, mode="FAST_COMPILE")({"w_interval__": logit(0.7)})
    sigma = np.hypot(noisy["sigma"], 0.01)
    assert found == pytest.approx(stats.norm.logpdf(noisy["reflectance"], reff(0.7), sigma).sum())


class Magnitudes(ph.Problem):
    """A surface that is measured in magnitudes."""

    specification, row_count = Specification.of(fixed=HELD), len(GEOMETRY)

    def __init__(self, measured):
        self.measured = measured

    def data_groups(self):
        constant = encode_specification(self.specification).assign(in_magnitudes=1)
        observed = xr.Dataset({"magnitude": ("obs", self.measured)})
        return {"observed_data": observed, "constant_data": constant}

    def pointwise(self, named):
        return stats.norm.logpdf(self.measured, -2.5 * np.log10(reff(named["w"].ravel())), 0.05)


class MagnitudePosterior(ph.Posterior):
    @classmethod
    def recognises(cls, result):
        return has_constant(result, "in_magnitudes")

    @property
    def residuals(self):
        models = -2.5 * np.log10(reff(self.draws["w"].values[0, :200]))
        values, errors = self.result.observed_data["magnitude"].values, self.specification.errors
        labels, sigma = np.arange(len(values)), np.full(len(values), 0.05)
        return PlainResiduals.of(values, models.mean(axis=0), models, sigma, labels, errors)


@pytest.mark.parametrize("shortcut", [True, False])
def test_a_kind_gets_a_fit_a_summary_and_a_report(shortcut, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "KINDS", list(registry.KINDS))
    ph.register_kind(MagnitudePosterior)
    measured = -2.5 * np.log10(reff(0.7)) + np.random.default_rng(0).normal(0, 0.05, 200)
    measured[7] += 0.4
    problem = Magnitudes(measured)
    sampling = Sampling(draws=500, chains=2, target_ess=200, shortcut=shortcut)
    ph.save_result(run(problem, sampling, Running(1)), tmp_path / "a.nc")
    result = ph.load_result(tmp_path / "a.nc")
    assert_mean(result.posterior["w"], softmax(problem.pointwise({"w": ALBEDOS}).sum(1)) @ ALBEDOS)
    summary = ph.summarize(result)
    assert (summary.converged, summary.dof, summary.outliers) == (True, 199, [7])
    ph.write_report(result, tmp_path / "a.html")
    assert "pulling it: obs 7" in (tmp_path / "a.html").read_text("utf-8")
