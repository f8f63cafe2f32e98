"""The figures in the manual's page on mixtures."""

from functools import partial

import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, monte_carlo_error, unwarned
from tests.mixtures import LAB, mixed, unkind

pytestmark = pytest.mark.slow
BRIEF = {"draws": 250, "target_ess": 200, **QUIET}
TRIALS = 60


def outcome(spectra, members, truth, geometry=LAB, **options):
    """Give the error of each mass fraction, whether its interval holds, and the warnings."""
    with unwarned():
        result = ph.fit_mixture(spectra, members, geometry, **options, **BRIEF)
    mass = result.posterior["mass_fraction"]
    low, high = mass.quantile([0.05, 0.95], ("chain", "draw")).values
    error = mass.mean(("chain", "draw")).values - truth
    return error, (low < truth) & (truth < high), " ".join(ph.summarize(result).warnings)


@pytest.mark.parametrize(
    "make", [mixed, unkind, partial(unkind, coating=0.25)], ids=["lawful", "unkind", "coated"]
)
def test_grain_sizes_that_differ_up_to_fourfold(make):
    errors, held = np.empty((2, 2, TRIALS, 2, 3))
    for seed in range(TRIALS):
        rng = np.random.default_rng(1000 + seed)
        sizes = rng.permutation([1, 4, 4 ** rng.random()]) if seed % 2 else 4 ** rng.random(3)
        truth = np.array([[0.5, 0.5, 0], [0, 0.5, 0.5], *rng.dirichlet([1, 1, 1], 2)])
        spectra, members, _ = make(seed, weights=sizes * rng.uniform(2.5, 3.5, 3), mass=truth)
        known = {f"s{k}": dict(zip(members, truth[k], strict=True)) for k in (0, 1)}
        blind = outcome(spectra.iloc[:, 2:], members, truth[2:])
        taught = outcome(spectra, members, truth, known=known)
        errors[:, seed], held[:, seed] = (blind[0], taught[0][2:]), (blind[1], taught[1][2:])
    rms, coverage = np.sqrt((errors**2).mean(axis=(1, 2, 3))), held.mean(axis=(1, 2, 3))
    print(f"\nblind and with two known: rms {rms}, coverage {coverage}")
    assert (coverage >= 0.85).all()
    assert rms[1] <= rms[0] / 2


def test_equal_grains_and_a_missing_member():
    equal = {"densities": 1, "grain_sizes": 1}
    errors, held, warned = [], [], []
    for seed in range(100, 100 + TRIALS):
        truth = np.random.default_rng(seed).dirichlet([5, 5, 5], 1)
        spectra, members, _ = unkind(seed, mass=truth)
        error, holds, complete = outcome(spectra, members, truth, **equal)
        lacking = outcome(spectra, members.iloc[:, :2], truth[:, :2], **equal)[2]
        errors.append(error), held.append(holds)
        warned.append(["may be missing" in text for text in (complete, lacking)])
    false, true = np.mean(warned, axis=0)
    print(f"\nrms {np.std(errors):.3f}, coverage {np.mean(held):.2f}")
    print(f"warned of {true:.2f} of the missing members, and falsely of {false:.2f}")
    assert np.mean(held) > 0.8
    assert false < 0.15
    assert true > 0.75


def test_members_at_another_geometry():
    oblique, errors, held = ph.Geometry(55, 25, 120), [], []
    for seed in range(200, 200 + TRIALS):
        spectra, members, truth = unkind(seed, geometry=oblique)
        options = {"member_geometry": LAB, "densities": 1, "grain_sizes": 1}
        error, holds, _ = outcome(spectra, members, truth, oblique, **options)
        errors += [*error[truth > 0]]
        held += [*holds[truth > 0]]
    print(f"\nanother geometry: rms {np.std(errors):.3f}, coverage {np.mean(held):.2f}")
    assert np.mean(held) > 0.8


@pytest.mark.filterwarnings("ignore:Found dimension named .sample.")
def test_nuts_agrees_with_the_direct_route():
    import pymc as pm

    truth = np.array([[0.5, 0.5, 0], [0.2, 0.3, 0.5], [0.6, 0.1, 0.3]])
    spectra, members, _ = unkind(3, weights=np.array([1, 3, 2]), mass=truth)
    known = {f"s{k}": dict(zip(members, truth[k], strict=True)) for k in (0, 1)}
    arguments = spectra.iloc[::40], members, LAB
    with unwarned():
        ours = ph.fit_mixture(*arguments, known=known, **QUIET)
    with ph.build_mixture_model(*arguments, known=known):
        theirs = pm.sample(
            500,
            tune=500,
            compute_convergence_checks=False,
            chains=2,
            cores=1,
            nuts_sampler="pymc",
            target_accept=0.9,
            **QUIET,
        )
    pairs = zip(*(ph.posterior_of(x).marginals for x in (ours, theirs)), strict=True)
    for first, second in pairs:
        a, b = (np.log(x.draws) for x in (first, second))
        for x, y in ((a, b), (abs(a - a.mean()), abs(b - a.mean()))):
            error = np.hypot(monte_carlo_error(x), monte_carlo_error(y))
            assert abs(x.mean() - y.mean()) < 4 * error, first.name
    assert list(ph.export_table(theirs)) == list(ph.export_table(ours))
