import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_hapke as ph
from tests.curves import ONE_LOBE, asteroid_from_prior, synthetic
from tests.helpers import QUIET, assert_same_posterior, unwarned

pytestmark = pytest.mark.slow


def coverage(seeds):
    """Fit curves of 8 to 40 points, out to 15° to 100°, every other one with a diameter."""
    for seed in seeds:
        rng = np.random.default_rng([19, seed])
        surface, noise, h = asteroid_from_prior(rng), rng.uniform(0.01, 0.15), rng.uniform(5, 20)
        phase = rng.uniform(15, 100) * rng.uniform(0.1, 1, rng.integers(8, 41)) ** 2
        albedos = ph.albedos(surface, variant=ONE_LOBE)
        truth = surface | {"noise": noise, "H": h, "phase_integral": albedos["phase_integral"]}
        truth |= {f"{kind}_albedo": albedos[kind] for kind in ("geometric", "bond")}
        diameter = (
            1329.1 * 10 ** (-h / 5) / albedos["geometric"].item() ** 0.5 if seed % 2 else None
        )
        idata = ph.fit_phase_curve(
            synthetic(seed, phase, noise, surface=surface, H=h),
            priors={"noise": (0.01, 0.15)},
            diameter=diameter,
            draws=300,
            target_ess=400,
            log_likelihood=False,
            cores=1,
            random_seed=seed,
            progressbar=False,
        )
        ranks = {
            k: float((idata.posterior[k] < truth[k]).mean()) for k in truth if k in idata.posterior
        }
        yield {name: float(0.05 < rank < 0.95) for name, rank in ranks.items()}


def test_90_per_cent_intervals_cover_90_per_cent():
    with unwarned():
        covered = pd.DataFrame(coverage(range(1000))).mean()
    print(f"\n{covered.round(3).to_dict()}")
    assert covered.between(0.87, 0.93).all()


def test_nuts_on_the_pymc_model_agrees():
    with ph.build_phase_curve_model(synthetic()):
        idata = pm.sample(chains=2, cores=1, target_accept=0.95, nuts_sampler="pymc", **QUIET)
    direct = ph.fit_phase_curve(synthetic(), **QUIET)
    names = list(ph.summarize(direct).parameters.index)
    assert list(ph.summarize(idata).parameters.index) == names
    assert_same_posterior(idata, direct, names)
