"""Are directions that were designed for a misfit better where there is one?"""

import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.analysis.surfaces import paper_surfaces
from pymc_hapke.data.smooth_field import LENGTHS
from tests.helpers import QUIET, shared, unwarned

pytestmark = pytest.mark.slow
NOISE = ph.Noise(0.01)
RUN = {"cores": 1, **QUIET}
RANGES = {"w": 1, "b": 1, "c": 1, "theta": 45}


def fit(obs, misfit):
    with unwarned():
        return ph.fit(obs, noise=NOISE, misfit=misfit, draws=300, target_ess=300, **RUN)


def error_of_fits(geometry):
    """Fit noisy synthetic data, and give the typical error as a share of the priors' ranges."""
    errors = []
    for seed in range(60):
        truth = paper_surfaces(True).iloc[seed % 12].to_dict()
        misfit = {"misfit": 0.03, "misfit_length": LENGTHS[seed % 5]}
        obs = ph.simulate(geometry, sigma=NOISE, random_seed=seed, **misfit, **truth)
        draws = fit(obs, 0.03).posterior
        errors += [np.mean((draws[x].values - truth[x]) ** 2) / RANGES[x] ** 2 for x in RANGES]
    return np.exp(np.log(errors).mean() / 2)


def test_a_design_for_a_misfit_on_synthetic_surfaces():
    sets = {
        "for a misfit": ph.design_geometry(10, noise=NOISE, misfit=0.03, **RUN),
        "without": ph.design_geometry(10, noise=NOISE, **RUN),
        "23pplane": ph.Geometry.named("23pplane"),
    }
    scores, errors = [], []
    for name, geometry in sets.items():
        plain, found = (
            ph.geometry_efficiency(geometry, noise=NOISE, misfit=x, **RUN | {"random_seed": 2})
            for x in (None, 0.03)
        )
        scores.append(found["E_global"].item())
        errors.append(error_of_fits(geometry))
        print(f"\n{name}: E {scores[-1]:.2f}, or {plain['E_global']:.2f} without the misfit.")
        print(f"Fits are off by {errors[-1]:.2%} of the ranges.")
    assert scores[0] < min(scores[1:]) - 0.1
    assert errors[0] < min(errors[1:])


def test_ten_directions_predict_the_rest_of_jsc1():
    spectrum = ph.read_observations(shared("data/jsc1/JSC1_BRDF.json"), sigma=NOISE)
    geometry, rng = ph.geometry_of(spectrum), np.random.default_rng(0)
    designed = ph.design_geometry(10, candidates=geometry, noise=NOISE, misfit=0.02, **RUN)
    tens = [(geometry.angles[..., None] == designed.angles[:, None]).all(axis=0).argmax(axis=0)]
    tens += [rng.choice(len(geometry), 10, replace=False) for _ in range(41)]

    def missed(obs, ten):
        rest = obs.drop_isel(obs=ten)
        draws = ph.predict(fit(obs.isel(obs=ten), 0.02), ph.geometry_of(rest), random_seed=1)
        ratios = draws.mean(["chain", "draw"]).values / rest["reflectance"].values
        return np.sqrt(np.mean(np.log(ratios) ** 2))

    wins = 0
    for band in (500, 700, 1000, 1300, 1600, 2000):
        obs = spectrum.sel(wavelength=band, method="nearest")
        ours, *others = (missed(obs, ten) for ten in tens)
        print(f"\n{band} nm: designed {ours:.2%}, the median of random {np.median(others):.2%}")
        wins += ours <= np.median(others)
    assert wins == 6
