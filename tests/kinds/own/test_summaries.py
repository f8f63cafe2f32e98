import math

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.optimize import minimize

import pymc_hapke as ph
from tests.helpers import NAMES
from tests.kinds.own.test_models import MEASURED, SIGMA, draws, pointing_model, reff, scipys


def test_the_best_point_is_the_mode_and_chi2_is_the_least():
    def depth(x):
        prior = stats.beta.logpdf(x[0], 20, 20) + stats.norm.logpdf(x[2])
        return -prior - stats.norm.logpdf(MEASURED, reff(*x), SIGMA).sum()

    summary = ph.summarize(draws(), model=pointing_model())
    assert list(summary.parameters.index) == ["albedo", "slope", "offset"]
    theirs = minimize(depth, scipys().x, method="Nelder-Mead")
    assert depth(summary.parameters["best"].values) < theirs.fun + 1e-3
    assert (summary.chi2, summary.dof) == (pytest.approx(2 * scipys().cost, abs=1e-3), 21)
    assert (summary.n_observations, summary.outliers, summary.too_narrow) == (23, [], False)
    assert "21 degrees of freedom" in repr(summary)


def test_bad_rows_and_understated_sigmas_are_named():
    spoiled = MEASURED + 0.02 * (np.arange(23) == 3)
    summary = ph.summarize(draws(), model=pointing_model(values=spoiled))
    assert (summary.outliers, summary.too_narrow) == (["y[103]"], True)


def test_without_the_model_only_the_chains_are_judged():
    summary = ph.summarize(draws(offset=np.array([1.0, 2.0])))
    assert list(summary.parameters.index) == ["albedo", "slope", "offset[0]", "offset[1]"]
    assert summary.parameters["mean"].values == pytest.approx([0.7, 25, 1, 2], rel=0.01)
    assert math.isnan(summary.chi2)
    assert not summary.converged
    assert "model=" in repr(summary)


@pytest.mark.slow
def test_results_of_nutpie_and_smc(obs, fitted, tmp_path):
    nutpie = pytest.importorskip("nutpie")
    model, options = ph.build_model(obs), {"chains": 2, "cores": 1}
    by_nutpie = nutpie.sample(
        nutpie.compile_pymc_model(model), draws=200, seed=1, progress_bar=False, **options
    )
    by_smc = pm.sample_smc(200, model=model, random_seed=1, progressbar=False, **options)
    for result in (by_nutpie, by_smc):
        ph.save_result(result, tmp_path / "a.nc")
        loaded = ph.load_result(tmp_path / "a.nc")
        assert set(ph.summarize(loaded).parameters.index) == set(NAMES)
        chi2 = ph.summarize(loaded, model=model).chi2
        assert chi2 == pytest.approx(ph.summarize(fitted).chi2, abs=1e-3)
