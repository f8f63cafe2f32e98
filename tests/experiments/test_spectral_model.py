"""The figures of the manual's page on whole spectra."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_hapke as ph
from pymc_hapke.data import smooth_field
from pymc_hapke.kinds.registry import posterior_of
from pymc_hapke.models.least_squares import LeastSquares
from tests.helpers import NAMES, QUIET, sand, shared, specify, unwarned
from tests.synthetic_spectra import CORRELATIONS, DEPTH, OPPOSITION, spectrum

pytestmark = pytest.mark.slow
SAMPLES = ("chain", "draw")
BRIEF = {"tune": 50, "draws": 60, "max_effort": 1, "cores": 1, **QUIET}
REAL = {
    "JSC1": lambda: ph.read_observations(shared("data/jsc1/JSC1_BRDF.json")),
    "BC03-01": lambda: sand("BC03-01"),
    "sp2": lambda: sand("sp2"),
}


def brief_fit(obs, **options):
    with unwarned():
        return ph.fit_spectrum(obs, **BRIEF | options)


def every(obs, step):
    return obs.isel(wavelength=slice(None, None, step))


def residual_ratio(fitted):
    """Give the median ratio of up to 200 bands' residuals to those of their own least squares."""
    spectrum, rng, ratios = fitted.model.spectrum, np.random.default_rng(0), []
    for band in spectrum.some(200):
        own = LeastSquares([spectrum.band(band, fitted.reff)], specify()).solve(rng).chi2
        ratios.append(np.sqrt(np.nansum(fitted.residuals[band] ** 2) / own))
    return np.median(ratios)


@pytest.mark.parametrize("name", REAL)
def test_real_spectra_agree_with_their_own_bands(name):
    obs, options = REAL[name](), {"noise": "infer", "tune": 250, "draws": 600}
    fits = {step: brief_fit(every(obs, step), **options) for step in (1, 8, 64)}
    draws = {step: fit.posterior["theta"].values for step, fit in fits.items()}
    mean, sd = draws[1].mean(), draws[1].std()
    with unwarned():
        some = every(obs, obs.sizes["wavelength"] // 20)
        alone = ph.fit_batch(some, noise="infer", cores=1, **QUIET)
    low, high = np.quantile(alone["theta_mean"], [0.1, 0.9])
    ratio = residual_ratio(posterior_of(fits[1]).fitted)
    found = ", ".join(f"{x.mean():.1f} ± {x.std():.2f}" for x in draws.values())
    print(f"\n{name}: theta {found}; single bands {low:.1f} to {high:.1f}; residuals × {ratio:.3f}")
    print(ph.summarize(fits[1]).notes[-1], flush=True)
    for step in (8, 64):
        assert abs(draws[step].mean() - mean) < sd
        assert sd > 0.7 * draws[step].std()
    assert low - sd < mean < high + sd
    assert ratio < 1.1


def test_two_halves_of_the_directions_agree():
    scores, rng = [], np.random.default_rng(1)
    for read in REAL.values():
        obs = read()
        obs, order = every(obs, obs.sizes["wavelength"] // 16), rng.permutation(obs.sizes["obs"])
        first, second = (
            brief_fit(obs.isel(obs=order[k::2]), noise="infer", tune=80).posterior for k in range(2)
        )
        squares = (first.mean(SAMPLES) - second.mean(SAMPLES)) ** 2
        squares /= first.var(SAMPLES) + second.var(SAMPLES)
        scores.append({name: squares[name].mean().item() for name in ("theta", "b", "c")})
    table = pd.DataFrame(scores, list(REAL))
    print(
        f"\nrms z of two halves:\n{np.sqrt(table).round(2)}\nall {np.sqrt(table.values.mean()):.2f}"
    )
    assert np.sqrt(table.values.mean()) <= 1.5


def case_of(seed):
    """Give a kind of truth, its spectrum, and the options that suit it."""
    correlation = list(CORRELATIONS)[seed // 2 % len(CORRELATIONS)]
    kind = "the law" if seed % 2 else ["rough", "smooth", "H of 1981", "anisotropic"][seed // 2 % 4]
    follows = kind in ("rough", "smooth")
    obs, truth = spectrum(seed, bands=12, kind=correlation, drift=0 if follows else 0.02)
    angles = np.array([obs[name].values for name in ("incidence", "emergence", "azimuth")])
    geometry, rng = ph.Geometry(*angles), np.random.default_rng([1, seed])
    if follows:  # The misfit is strongest where the surface is darkest.
        pattern = (
            smooth_field.draw(angles, 30.0, rng, 1) if kind == "smooth" else rng.normal(size=30)
        )
        obs["reflectance"] *= 1 + 0.04 * (1.1 - truth["w"][:, None]) * pattern
    elif kind != "the law":
        variant = ph.Variant(1981) if kind == "H of 1981" else ph.Variant(anisotropic=True)
        other = ph.reflectance(geometry, variant=variant, **truth)
        obs["reflectance"] *= other / ph.reflectance(geometry, **truth)
    return kind, obs, truth, {"misfit": kind == "smooth"}


def test_coverage():
    """Half of the truths are another variant, or have a misfit that follows w."""
    rows = []
    for seed in range(100):
        kind, obs, truth, options = case_of(seed)
        posterior = brief_fit(obs, noise="infer", **options).posterior
        ranks = {name: (posterior[name] < truth[name]).mean(SAMPLES) for name in NAMES}
        covered = {name: (abs(rank - 0.5) < 0.45).mean().item() for name, rank in ranks.items()}
        errors = (posterior["w"].mean(SAMPLES) - truth["w"]).values
        depth = 1 + ((errors[5] + errors[7]) / 2 - errors[6]) / DEPTH
        rows.append(covered | {"all": np.mean([*covered.values()]), "depth": depth, "kind": kind})
    table = pd.DataFrame(rows)
    print(f"\n{table.groupby('kind').mean().round(3)}\n{table.describe().round(3)}")
    assert 0.85 <= table["all"].mean() <= 0.96
    assert 0.85 <= table["theta"].mean() <= 0.96
    assert table["depth"].between(0.85, 1.15).all()


def test_smooth_parameters_against_bands_fitted_alone():
    squares = []
    for seed in range(8):
        obs, truth = spectrum(seed, bands=60, drift=0, noise=0.02)
        joint = brief_fit(obs).posterior
        with unwarned():
            alone = ph.fit_batch(every(obs, 5), cores=1, **QUIET)
        means = [(joint[name].mean(SAMPLES)[::5], alone[f"{name}_mean"]) for name in "bc"]
        squares.append((np.array(means) - np.array([[truth["b"][::5]], [truth["c"][::5]]])) ** 2)
    together, apart = np.sqrt(np.mean(squares, axis=(0, 3))).T
    print(f"\nRms error of b and c: {together.round(4)} against {apart.round(4)}")
    assert (together <= apart / 2).all()


@pytest.mark.filterwarnings("ignore:QuadPotentialFullAdapt")
def test_nuts_on_the_weighted_model_agrees():
    obs, _ = spectrum(0, bands=4, **OPPOSITION)
    options = {"smooth": ["b"], "shared": ["c", "theta"], "fixed": OPPOSITION}
    direct = ph.fit_spectrum(obs, **options, **QUIET).posterior
    with ph.build_spectral_model(obs, **options):
        nuts = pm.sample(1500, chains=2, cores=1, init="adapt_full", **QUIET).posterior
    for name in ("w", "b", "c", "theta"):
        sd = nuts[name].std(SAMPLES)
        assert (abs(direct[name].mean(SAMPLES) - nuts[name].mean(SAMPLES)) < 0.2 * sd).all()
        np.testing.assert_allclose(direct[name].std(SAMPLES), sd, rtol=0.15)
