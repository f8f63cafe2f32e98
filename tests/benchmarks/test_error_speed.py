import time

import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, TRUTH, images, shared

pytestmark = pytest.mark.benchmark


def processor_seconds(obs, options, seeds):
    ph.fit(obs.isel(obs=slice(40)), noise="infer", draws=20, max_effort=1, **options, **QUIET)
    start = time.process_time()
    for seed in range(seeds):
        ph.fit(obs, noise="infer", cores=1, random_seed=seed, progressbar=False, **options)
    return (time.process_time() - start) / seeds


def ratio(obs, seeds, **options):
    plain, ours = (processor_seconds(obs, x, seeds) for x in ({}, options))
    print(f"\n{obs.sizes['obs']} rows, {options}: {ours:.2f} s, {ours / plain:.2f} of a plain fit")
    return ours / plain


@pytest.mark.parametrize("gain", [0.03, "infer"])
def test_gains(gain):
    assert ratio(images(0, surface=TRUTH)[0], 4, gain=gain) <= 2


@pytest.mark.parametrize(
    ("name", "seeds"), [("jsc1/jsc1_700nm.csv", 6), ("spectralon/spectralon.csv", 2)]
)
def test_misfit(name, seeds):
    obs = ph.read_observations(shared(f"data/{name}"))
    obs = obs.isel(wavelength=2) if "wavelength" in obs.dims else obs
    assert ratio(obs, seeds, misfit=True) <= 7
