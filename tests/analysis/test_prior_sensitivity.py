import json

import numpy as np
import pymc as pm
import pytest
from scipy.stats import truncnorm

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.helpers import FIXTURES, QUIET, TRUTH, unwarned

GEOMETRY = ph.Geometry.named("23pplane")


def fit_of(**changes):
    obs = ph.simulate(GEOMETRY, sigma=ph.Noise(0.01), random_seed=1, **TRUTH | changes)
    with unwarned():
        return ph.fit(obs, **QUIET)


def test_a_bound_that_binds_is_blamed_for_the_other_shifts():
    found = ph.prior_sensitivity(fit_of(B0=2.0), **QUIET)
    w = found.parameters.loc["w"]
    assert found.blamed == ["B0"]
    assert w["blame"] == "B0"
    assert abs(w["mean"] - TRUTH["w"]) > 3 * w["sd"]
    assert abs(w["wider mean"] - TRUTH["w"]) < 3 * w["wider sd"]
    assert found.widened == {"theta": (0, 89), "B0": (0, 3), "h": (0, 3)}
    assert "Widening B0 moves w by -" in str(found)


def test_nothing_is_reported_where_the_data_decide():
    found = ph.prior_sensitivity(fit_of(B0=0.5), **QUIET)
    assert not found.blamed
    assert (found.shifts.abs() < 0.2).all(axis=None)


@pytest.fixture(scope="module")
def flat():
    """A law whose one parameter has the likelihood N(0.5, 0.1)."""
    law = ph.Law("flat", lambda d, level: level + 0 * d.mu, {"level": (0, 1)})
    return law, ph.observations(GEOMETRY[:4], np.full(4, 0.5), np.full(4, 0.2))


def test_the_shift_is_that_of_a_truncated_normal(flat):
    law, obs = flat
    with unwarned():
        idata = ph.fit(obs, law=law, priors={"level": (0, 0.45)}, **QUIET)
    exact = truncnorm(-5, -0.5, 0.5, 0.1)
    shift = ph.prior_sensitivity(idata, **QUIET).parameters.loc["level", "shift"]
    assert shift == pytest.approx((0.5 - exact.mean()) / exact.std(), abs=0.2)


def test_an_informative_prior_that_contradicts_the_data_is_blamed(flat):
    law, obs = flat
    prior = pm.TruncatedNormal.dist(0.3, 0.01, lower=0, upper=1)
    with unwarned():
        idata = ph.fit(obs, law=law, priors={"level": prior}, **QUIET)
    found = ph.prior_sensitivity(idata, **QUIET)
    assert found.blamed == ["level"]
    assert "Even the wider range of level binds" in str(found)


def test_draws_of_another_model_are_warned_of():
    idata = fit_of(B0=0.5)
    del idata.posterior.attrs["method"]
    idata.posterior["w"].values[...] += 0.02
    with pytest.warns(ph.HapkeWarning, match="even under its own priors"):
        ph.prior_sensitivity(idata, **QUIET)


def test_refusals(obs):
    with pytest.raises(ph.InputError, match="no check of its priors"):
        ph.prior_sensitivity(ph.load_result(FIXTURES / "format_2_batch.nc"))
    with unwarned():
        idata = ph.fit(obs, fixed={"theta": 25, "B0": 1, "h": 0.1}, **QUIET)
    with pytest.raises(ph.InputError, match="none can be widened"):
        ph.prior_sensitivity(idata)


def test_the_option_of_fit(capsys):
    assert main(["fit", "--example", "--prior-sensitivity", "--seed", "1", "--json"]) == 0
    assert "B0" in json.loads(capsys.readouterr().out)["prior_sensitivity"]["blamed"]
