"""The moves on known densities, with a Gaussian that is wrong on purpose."""

import numpy as np
from scipy import stats

from pymc_hapke.samplers.hamiltonian.arrow import Arrow, Chained
from pymc_hapke.samplers.hamiltonian.chains import Chain, Pace
from pymc_hapke.samplers.hamiltonian.target import Family
from pymc_hapke.samplers.hamiltonian.transitions import Moves
from tests.helpers import assert_mean


def chained(count):
    blocks = np.tile([[2.0, 0.5], [0.5, 3.0]], (count, 1, 1))
    return Chained(blocks, np.full(count - 1, -0.7), visible=1)


def run(moves, pace, start, count):
    walker = moves.walker(start, tuple(family.first for family in moves.families))
    return Chain(walker, pace, np.random.default_rng(0)).run(moves, count, 1, lambda _: None)


def test_hidden_variables_are_integrated_out():
    precision = np.kron(np.eye(4), [[2.0, 0.5], [0.5, 3.0]])
    precision -= 0.7 * np.kron(np.eye(4, k=1) + np.eye(4, k=-1), np.diag([0, 1]))
    covariance, local = np.linalg.inv(precision)[::2, ::2], chained(4)
    root = np.array([local.root(axis) for axis in np.eye(8)])
    np.testing.assert_allclose(root.T @ root, covariance)
    np.testing.assert_allclose(local.solve(np.eye(4)), covariance)


def test_eight_schools_have_their_exact_posterior():
    """Each effect has a local child, so that it is seen with a variance of 1 + 1."""
    seen = np.array([2.8, 0.8, -0.3, 0.7, -0.1, 0.1, 1.8, -3.2])

    def density(position):
        misses = seen - position[:8], position[:8] - position[8:]
        return -0.5 * np.square(misses).sum(), np.append(misses[0] - misses[1], misses[1])

    family = Family(
        np.arange(8, 16),
        lambda s: np.exp(s) * np.ones(8),
        lambda s: -0.5 * s[..., 0] ** 2,
        np.zeros(1),
    )
    moves = Moves(density, [family], Arrow(chained(8), 0.4 * np.eye(8), 0.7 * np.eye(8)), seen / 3)
    records = run(moves, Pace(0.5, 1.7, (1.0,)), np.zeros(16), 2000)
    grid = np.linspace(-6, 4, 1001)
    variance = np.exp(2 * grid)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(seen[:, None], 0, np.sqrt(2 + variance)).prod(0)
    logs = np.array([[record.settings[0][0] for record in records]])
    assert_mean(logs, np.average(grid, weights=weights))
    assert_mean(logs**2, np.average(grid**2, weights=weights))
    shrunk = np.average(variance / (2 + variance), weights=weights)
    assert_mean([[record.position[8] for record in records]], seen[0] * shrunk)


def test_refined_trajectories_keep_a_density_with_a_narrow_side():
    def density(position):
        precision = np.where(position < 0, 16.0, 1.0)
        return -0.5 * precision @ position**2, -precision * position

    nothing = Chained(np.empty((1, 0, 0)), np.empty(0), 0)
    moves = Moves(density, [], Arrow(nothing, np.empty((1, 0)), np.eye(1)), np.zeros(1))
    records = run(moves, Pace(0.9, 2.5, ()), np.ones(1), 6000)
    assert np.mean([record.acceptance == 0 for record in records]) > 0.2
    assert_mean([[record.position[0] < 0 for record in records]], 0.2)
