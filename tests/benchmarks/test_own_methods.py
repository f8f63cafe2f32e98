"""Why the package keeps methods of its own: each against a library's, on one synthetic fit."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize

import pymc_hapke as ph
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.photometry.kernel import evaluator
from pymc_hapke.samplers.compiled.target import evaluated
from pymc_hapke.samplers.newton import climb
from tests.helpers import prepared

pytestmark = pytest.mark.benchmark


def seconds(function, repeats=5):
    function(0)
    start = time.process_time()
    outcomes = [function(seed) for seed in range(repeats)]
    return (time.process_time() - start) / repeats, outcomes


def test_least_squares():
    rows, specification = prepared(ph.example_observations())
    lower, width = specification.box(specification.law.names)
    evaluate = evaluator(specification.law, True)

    def ours(seed):
        return LeastSquares([rows], specification).solve(np.random.default_rng(seed)).chi2

    def scipys(seed):
        def residuals(x):
            return (evaluate(lower + width * x, rows.table)[0] - rows.values) / rows.sigma

        def slopes(x):
            return (evaluate(lower + width * x, rows.table)[1:] / rows.sigma).T * width

        starts = np.random.default_rng(seed).random((20, 6))
        return min(2 * least_squares(residuals, x, slopes, (0, 1)).cost for x in starts)

    (own, found), (other, expected) = seconds(ours), seconds(scipys)
    print(f"\nLeast squares: {other / own:.0f} times as fast as SciPy's")
    assert_allclose(found, expected, atol=0.01)
    assert own < other / 5


def test_newton():
    target = SurfaceProblem(*prepared(ph.example_observations(), noise="infer")).target_in_cube()

    def height(units):
        return evaluated(target, units)[-1]

    def start(seed):
        return np.random.default_rng(seed).uniform(0.3, 0.7, 7)

    def scipys(seed):
        bounds = [(1e-6, 1 - 1e-6)] * 7
        return -minimize(lambda x: -height(x[:, None])[0], start(seed), bounds=bounds).fun

    own, found = seconds(lambda seed: height(climb(height, start(seed))[:, None])[0])
    other, expected = seconds(scipys)
    print(f"\nNewton: {other / own:.1f} times as fast as L-BFGS-B; {found} against {expected}")
    assert np.median(found) > np.median(expected) - 0.01
    assert own < other


@pytest.mark.filterwarnings("ignore::pymc_hapke.HapkeWarning")
def test_samplers():
    pytest.importorskip("nutpie")
    obs, quiet = ph.example_observations(), {"progressbar": False, "random_seed": 1}
    rates = ph.compare_samplers(obs, ["tempered", "mixture", "nutpie"], **quiet)["ess_per_second"]
    ph.fit(obs, **quiet)
    result = ph.fit(obs, cores=1, **quiet)
    ess = ph.summarize(result).parameters["ess_bulk"].min()
    rates["importance"] = ess / result.posterior.attrs["sampling_time"]
    print(f"\nLeast ESS a second, over nutpie's:\n{(rates / rates['nutpie']).round(2)}")
    assert rates["importance"] > rates["tempered"] > rates["nutpie"]
