import time

import pytest

import pymc_hapke as ph
from tests.helpers import shared
from tests.mixtures import LAB, binaries

pytestmark = pytest.mark.benchmark


def processor_seconds(fit):
    """Give the mean of nine runs, after one that compiles."""
    fit(0)
    start = time.process_time()
    for seed in range(9):
        fit(seed)  # One that did not converge would warn, and so fail.
    return (time.process_time() - start) / 9


def test_a_spectrum_against_a_plain_fit():
    obs = ph.read_observations(shared("data/jsc1/jsc1_700nm.csv"), sigma=ph.Noise(0.02))
    spectra, members, _ = binaries()
    plain = processor_seconds(lambda k: ph.fit(obs, cores=1, random_seed=k, progressbar=False))
    ours = processor_seconds(
        lambda k: ph.fit_mixture(spectra.iloc[:, k], members, LAB, random_seed=k, progressbar=False)
    )
    print(f"\n461 bands, three members: {ours:.2f} s, {ours / plain:.1f} plain fits")
    assert ours / plain <= 5
