"""The importance sampler, on targets whose answers are known."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

from pymc_hapke.samplers.budget import Budget
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope, unstretch
from pymc_hapke.samplers.importance.curved_mixture import CurvedMixture
from pymc_hapke.samplers.importance.curved_programs import tail
from pymc_hapke.samplers.importance.modes import other_modes, peak
from pymc_hapke.samplers.importance.pools import Pool, Proposal
from pymc_hapke.samplers.importance.population import Population
from pymc_hapke.samplers.importance.sampler import ImportanceSampler
from pymc_hapke.samplers.importance.screen import Screen, uniform_log_prior
from pymc_hapke.support.turns import finished
from tests.helpers import assert_mean

SIZE = 3
BUDGET = Budget(1000, 2, 600, 128)


def on_the_cube(log_likelihood):
    def density(block):
        logits = stretch(block[:-2])
        terms = log_expit(logits) + log_expit(-logits) + np.log(stretch_slope(block[:-2]))
        block[-2], block[-1] = terms.sum(axis=0), log_likelihood(expit(logits))

    return density


def blob(centre, sd):
    return lambda x: stats.norm.logpdf(x, np.array(centre)[:, None], sd).sum(axis=0)


def ridge(x):
    """Thin and curved. x0 is Beta(3, 3), x1 follows a parabola in it, and x2 is free."""
    along = stats.beta.logpdf(x[0], 3, 3)
    return along + stats.norm.logpdf(x[1], 0.1 + 3 * (x[0] - 0.5) ** 2, 0.003)


def cooled(rng, density):
    walkers = Population(rng, density, unstretch(rng.logistic(size=(SIZE, 256))))
    assert walkers.cool()
    return walkers


def weighted_mean(pool, values):
    return values @ pool.weights / pool.weights.sum()


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_proposal_draws_from_the_density_that_it_states(size):
    """Weights against a normalised density have mean 1 only then."""
    rng = np.random.default_rng(size)
    points = rng.standard_normal((size, 900))
    points[-1] += 0.3 * points[0] ** 2
    proposal = Proposal.fitted_to(rng, points).joined(Proposal.fitted_to(rng, 1 - points), 0.3)
    block = proposal.draw(rng, 100_000)
    ratios = np.exp(stats.norm.logpdf(block[:size], 0.5, 0.7).sum(0) - proposal.log_density(block))
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(ratios.size) < 0.03


@pytest.mark.parametrize("size", [2, 3])
def test_a_narrow_straight_component_is_a_student_t(size):
    rng = np.random.default_rng(0)
    centre, root = rng.normal(size=size), 1e-5 * rng.normal(size=(size, size))
    proposal = Proposal([CurvedMixture.straight(centre, root)])
    block = proposal.draw(rng, 5000)
    nu = tail(size)[0]
    expected = stats.multivariate_t(centre, root @ root.T, df=nu).logpdf(block[:size].T)
    assert proposal.log_density(block) == pytest.approx(expected, abs=0.02)
    squares = (np.linalg.solve(root, block[:size] - centre[:, None]) ** 2).sum(axis=0)
    assert stats.kstest(squares / size, stats.f(size, nu).cdf).pvalue > 0.001


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_curved_ridge(seed):
    rng, density = np.random.default_rng(seed), on_the_cube(ridge)
    sampler = ImportanceSampler(rng, density, [Proposal.fitted_to(rng, cooled(rng, density).trail)])
    x = expit(stretch(finished(sampler.converge(BUDGET)).positions))
    assert_mean(x[0] < stats.beta.ppf(0.05, 3, 3), 0.05)
    assert_mean(x[1], 0.1 + 3 * stats.beta.var(3, 3))
    assert_mean((x[2] - 0.5) ** 2, 1 / 12)
    assert sampler.draw(20_000).log_evidence == pytest.approx(0, abs=0.04)


def test_a_needle_that_cooling_misses_gets_its_weight_from_a_seed():
    needle = [0.9, 0.1, 0.9]
    parts = blob([0.4] * 3, 0.05), blob(needle, 2e-4)
    density = on_the_cube(lambda x: logsumexp([part(x) for part in parts], 0, [[0.3], [0.7]]))
    rng = np.random.default_rng(0)
    rough = cooled(rng, density)
    assert (expit(stretch(rough.block[0])) < 0.8).all()
    seeds = unstretch(stats.logistic.ppf([needle, [0.4] * 3]).T)
    (found,) = other_modes(rng, density, rough.block, seeds)
    sampler = ImportanceSampler(rng, density, [Proposal.fitted_to(rng, rough.trail), found])
    assert_mean(expit(stretch(finished(sampler.converge(BUDGET)).positions[0])) > 0.8, 0.7)


def test_a_hopeless_proposal_is_not_passed_off_as_converged():
    def comb(x):
        return 1e4 * np.cos(2000 * x).sum(axis=0)

    rng = np.random.default_rng(0)
    broad = Proposal([CurvedMixture.straight(np.zeros(SIZE), np.eye(SIZE))])
    sampler = ImportanceSampler(rng, on_the_cube(comb), [broad])
    assert finished(sampler.converge(Budget(500, 2, 300, 1))) is None
    assert sampler.hints().shape[1] == SIZE


@pytest.mark.parametrize("shape", [0.2, 0.5, 1.0])
def test_the_shape_of_a_pareto_tail(shape):
    weights = stats.genpareto.rvs(shape, size=400_000, random_state=0)
    pool = Pool(np.empty((3, weights.size)), np.log(weights))
    assert pool.pareto_k() == pytest.approx(shape, abs=4 * (1 + shape) / np.sqrt(1900))
    assert pool.has_light_tail() == (shape < 0.7)


@pytest.mark.parametrize("is_right", [True, False])
def test_a_screen_is_exact_whatever_it_guesses(is_right):
    """The peak lies beyond a bound, so that the posterior is a truncated normal."""
    rng, density = np.random.default_rng(0), on_the_cube(blob([0.5, 0.3, 1.001], 0.001))
    proposal = peak(rng, density, np.zeros(SIZE))
    seen = Pool.drawn(rng, density, proposal, 400)
    if not is_right:
        on_the_cube(blob([0.501, 0.3, 1.0], 0.001))(seen.block)
    pool = Screen.fitted(rng, proposal, uniform_log_prior, seen.block).draw(rng, density, 4000)
    assert (pool.efficiency > 0.8) == is_right
    assert pool.effective >= 50
    z = (expit(stretch(pool.block[:SIZE])) - [[0.5], [0.3], [1.001]]) / 0.001
    expected = [0, 0, stats.truncnorm(-np.inf, -1).mean()]
    assert weighted_mean(pool, z) == pytest.approx(expected, abs=4 / np.sqrt(pool.effective))
    assert pool.log_evidence == pytest.approx(stats.norm.logcdf(-1), abs=0.15)
