"""A joint spectrum against the batch of the same bands, in the time of the processor."""

import time

import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, sand, shared, unwarned
from tests.synthetic_spectra import spectrum

pytestmark = pytest.mark.benchmark
OPTIONS = {"noise": "infer", "cores": 1, **QUIET}
TIMED_BANDS = 40  # A batch's time is in proportion to its bands, so some stand for all.


def timed(function, obs, **options):
    start = time.process_time()
    with unwarned():
        result = function(obs, **OPTIONS, **options)
    return result, time.process_time() - start


@pytest.mark.parametrize("name", ["JSC1", "BC03-01"])
def test_a_joint_spectrum_costs_about_its_batch(name):
    is_sand = name != "JSC1"
    obs = sand(name) if is_sand else ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"))
    some = obs.isel(wavelength=slice(None, None, obs.sizes["wavelength"] // TIMED_BANDS))
    timed(ph.fit_batch, some.isel(wavelength=[0, 1]))
    timed(ph.fit_spectrum, some, draws=4, tune=0, max_effort=1)
    batch = timed(ph.fit_batch, some)[1] * obs.sizes["wavelength"] / some.sizes["wavelength"]
    idata, joint = timed(ph.fit_spectrum, obs)
    summary = ph.summarize(idata)
    print(
        f"\n{name}: {joint:.0f} s, {joint / batch:.2f} times the batch; effort "
        f"{idata.posterior.attrs['effort']}; theta {summary.formatted('theta')[0]}. "
        f"{summary.describe_chains()}",
        flush=True,
    )
    assert summary.converged
    assert joint <= 1.5 * batch


def test_twenty_thousand_bands():
    obs, _ = spectrum(0, bands=200)
    many = obs.interp(wavelength=np.linspace(*obs["wavelength"].values[[0, -1]], 20_000))
    brief = {"draws": 100, "tune": 100, "max_effort": 1}
    few, every = (timed(ph.fit_spectrum, x, **brief) for x in (obs, many))
    print(f"\n20,000 bands: {every[1]:.0f} s, {every[1] / few[1]:.1f} times as long as 200")
    first, second = (fit[0].posterior["theta"] for fit in (few, every))
    assert abs(first.mean() - second.mean()) < first.std()
    assert every[1] < 25 * few[1]
