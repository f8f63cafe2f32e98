"""Compiled code checks no index, so each way into it gets NaN, infinities and empty arrays.

A call may answer or raise ValueError. Under NUMBA_BOUNDSCHECK=1, with a NUMBA_CACHE_DIR of its own,
a stray index is an IndexError. That setting does not reach the vector programs, so where an answer
is due its sound part must equal that of a call without the spoilt numbers.
"""

import contextlib

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import pymc_hapke as ph
from pymc_hapke.photometry import kernel
from pymc_hapke.photometry.pixel_kernel import pixel_factors
from pymc_hapke.samplers.compiled import annealing, student_mixture, tempering
from pymc_hapke.samplers.compiled.diagnostics import diagnose, effective_size
from pymc_hapke.samplers.compiled.least_squares import Factors, Residuals, descend
from pymc_hapke.samplers.compiled.mixture_proposal import MixtureProposal
from pymc_hapke.samplers.compiled.target import IMPOSSIBLE, SIGNATURE, Target, evaluated
from pymc_hapke.samplers.compiled.walk import initial_scales, walk
from pymc_hapke.samplers.importance.curved_mixture import CurvedMixture, fit_curved_mixture
from pymc_hapke.samplers.importance.curved_programs import uniform_count
from pymc_hapke.samplers.importance.population import Population
from pymc_hapke.support.jit import callback

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
EXAMPLES = 150 if numba.config.BOUNDSCHECK else 12
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=EXAMPLES)
SPOILT = st.sampled_from([np.nan, np.inf, -np.inf, 1e308, -1e308, 0.0])
COUNT = st.sampled_from([0, 1, 2, 9, 40])
HAPKE = ph.Variant()
SURFACE = np.array([0.5, 0.3, 0.6, 20.0, 0.5, 0.1])
DIMENSION = 3


def numbers(*shape, low=0.05, high=0.95):
    """Sound numbers, of which none, some or all are spoilt."""

    def of_shape(sizes):
        def mixed(seed, share, spoilt):
            rng = np.random.default_rng(seed)
            return np.where(rng.random(sizes) < share, spoilt, rng.uniform(low, high, sizes))

        shares = st.sampled_from([0, 0, 0.05, 0.5, 1])
        return st.builds(mixed, st.integers(0, 9), shares, arrays(float, sizes, elements=SPOILT))

    sizes = (st.just(size) if isinstance(size, int) else size for size in shape)
    return st.tuples(*sizes).flatmap(of_shape)


def usually(size):
    return st.sampled_from([size, size, size, 0])


def may_refuse():
    return contextlib.suppress(ValueError)


def rng():
    return np.random.default_rng(0)


def gaussian(block, count, data):
    for point in range(count):
        squares = 0.0
        for row in range(DIMENSION):
            squares += block[row * count + point] ** 2
        block[DIMENSION * count + point] = -squares / 200
        block[(DIMENSION + 1) * count + point] = -squares * data[0]


@pytest.fixture(scope="module")
def target():
    function = callback(gaussian, SIGNATURE, "gaussian")
    yield Target(function.address, np.ones(1))  # noqa: PT022 (The function must stay alive.)


@SEEDED
@given(numbers(usually(2), usually(3), COUNT))
def test_diagnostics(draws):
    found = np.array(diagnose(draws))
    for own, column in zip(draws, found.T, strict=True):
        is_judged = np.isfinite(own).all() and own.size >= 12
        assert np.isnan(column[0]) != is_judged
        assert is_judged or np.isnan(effective_size(own))


@SEEDED
@given(points=numbers(DIMENSION, COUNT))
def test_a_spoilt_point_is_impossible(target, points):
    is_spoilt = ~(np.abs(points) < 1).all(axis=0)
    assert_array_equal(evaluated(target, points)[-1] == IMPOSSIBLE, is_spoilt)


@SEEDED
@given(
    points=numbers(usually(DIMENSION), COUNT),
    betas=numbers(st.sampled_from([0, 1, 1, 1, 2])),
    archive=numbers(usually(1), COUNT, usually(DIMENSION)),
)
def test_walks(target, points, betas, archive):
    with may_refuse():
        walkers = evaluated(target, points)
        walk(rng(), target, walkers, betas, archive, initial_scales(3), 3, 0.1)
        assert np.isfinite(walkers[-2:]).all()


@SEEDED
@given(
    start=numbers(usually(DIMENSION)), draws=COUNT, moves=COUNT, ahead=COUNT, joint=st.booleans()
)
def test_the_papers_proposal(target, start, draws, moves, ahead, joint):
    with may_refuse():
        stored, _ = MixtureProposal(joint=joint).run(rng(), target, start, draws, moves, ahead)
        assert np.isfinite(stored[:, -2:]).all()


@SEEDED
@given(numbers(COUNT, low=-1e3, high=0), st.sampled_from([0, 1e-320, 0.5, np.nan]))
def test_reweighting_ends(log_likelihood, room):
    assert annealing._reweight(log_likelihood, float(room))[1].shape == log_likelihood.shape


@SEEDED
@given(prior=numbers(usually(DIMENSION), COUNT), place=numbers(DIMENSION), draws=COUNT)
def test_tempering(target, prior, place, draws):
    with may_refuse():
        (chain,) = tempering.tuned([rng()], target, [prior], tempering.Tuning(8, 2, 8, 1))
        chain.place(target, place)
        assert chain.run(rng(), target, draws, 1, tuning=False)[0].shape == (1, draws, DIMENSION)
        assert chain.follow(rng(), target, target, place, 2).shape == place.shape


@SEEDED
@given(numbers(usually(DIMENSION), COUNT), numbers(usually(DIMENSION), COUNT))
def test_student_mixtures(points, others):
    with may_refuse():
        mixture = student_mixture.fit_mixture(rng(), points)
        assert student_mixture.log_density(mixture, others).shape == others.shape[1:]
        student_mixture.draw(rng(), mixture, others)


@SEEDED
@given(st.data(), COUNT, numbers(COUNT, usually(6)), st.sampled_from([None, -1, 0, 1]))
def test_least_squares(data, rows, starts, group):
    table = kernel.table_with_angles(*data.draw(numbers(3, rows, high=80)), False)[:-3]
    values, sigma = data.draw(numbers(2, rows))
    box = np.zeros(6), 2 * SURFACE, np.arange(6)[None], np.array([0, rows])
    problem = Residuals(kernel.slopes_callback(HAPKE).address, *box, table.ravel(), values, sigma)
    factors = None if group is None else Factors(0.01, np.full(rows, group), np.zeros((1, 14)))
    with may_refuse():
        assert not np.isnan(descend(problem, factors, starts[:2])[0]).any()


@SEEDED
@given(numbers(usually(DIMENSION), COUNT))
def test_curved_densities(points):
    mixture = CurvedMixture.straight(np.zeros(DIMENSION), np.eye(DIMENSION))
    if not len(points):
        with pytest.raises(ValueError, match="Expected 3 rows"):
            mixture.densities(points)
        return
    sound = (np.abs(points) < 1).all(axis=0)
    alone = mixture.densities(points[:, sound].copy("C"))
    assert_array_equal(mixture.densities(points)[:, sound], alone)


@SEEDED
@given(numbers(usually(uniform_count(DIMENSION)), 9), numbers(usually(2), low=0, high=12))
def test_curved_draws_stay_in_their_block(uniforms, edges):
    fenced = np.full((3, DIMENSION, 9), 7.0)
    with may_refuse():
        CurvedMixture.straight(np.zeros(3), np.eye(3)).draw(uniforms, fenced[1], edges)
    assert (fenced[::2] == 7).all()


@SEEDED
@given(st.data(), st.sampled_from([0, 1, 9, 300]))
def test_curved_fits_and_populations(data, count):
    def density(block):
        block[-2:] = -(block[:-2] ** 2).sum(axis=0)

    points, weights = data.draw(numbers(DIMENSION, count)), data.draw(numbers(count))
    with may_refuse():
        assert fit_curved_mixture(rng(), points, weights, 4).size == DIMENSION
    walkers = Population(rng(), density, points)
    walkers.walk()
    assert walkers.block.shape == (DIMENSION + 2, count)


@pytest.mark.parametrize("law", [HAPKE, ph.Variant(anisotropic=True)], ids=["paper", "series"])
@SEEDED
@given(angles=numbers(3, COUNT, high=80), shares=numbers(usually(2), 6))
def test_the_kernel(law, angles, shares):
    evaluate, surfaces = kernel.evaluator(law), shares * SURFACE
    found = evaluate(surfaces, kernel.table_with_angles(*angles, False))
    sound = (np.abs(angles[:2]) < 90).all(axis=0) & np.isfinite(angles[2])
    assert np.isnan(found[:, ~sound]).all()
    assert np.isnan(found[np.isnan(surfaces[:, 0])]).all()
    alone = evaluate(surfaces, kernel.table_with_angles(*angles[:, sound].copy("C"), True))
    assert_array_equal(found[:, sound], alone)


@SEEDED
@given(st.data(), st.sampled_from([0, 1, 201]), usually(2), st.sampled_from([0, 1, 3]))
def test_the_pixel_kernel(data, count, cells, draws):
    surfaces = data.draw(numbers(cells, draws, 6)) * SURFACE
    wanted, angles = data.draw(numbers(cells, draws)), data.draw(numbers(3, count, high=80))
    chosen = data.draw(numbers(count, low=-1, high=cells - 0.001))
    with may_refuse():
        found = pixel_factors(HAPKE, surfaces, wanted, np.floor(chosen), angles)
        assert np.isnan(found[:, chosen < 0]).all()
        last = pixel_factors(HAPKE, surfaces, wanted, np.floor(chosen[-1:]), angles[:, -1:])
        assert_allclose(found[:, -1:], last, rtol=1e-12)
