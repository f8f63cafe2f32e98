"""Shared by the tests. Files that the project may not redistribute are read from `../shared`."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.first_pass import after_first_pass
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.diagnostics import effective_size

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
NAMES = list(ph.Variant().names)
TRUTH = {"w": 0.7, "b": 0.4, "c": 0.4, "theta": 25.0, "B0": 1.0, "h": 0.1}
QUIET = {"random_seed": 1, "progressbar": False}
SAND_COLUMNS = {"azimuth": "Commanded_View_Azimuth", "emergence": "Commanded_View_Zenith"}
VARIANTS = [
    ph.Variant(),
    ph.Variant(1993, "hg2-signed"),
    ph.Variant(1981, "hg1"),
    ph.Variant(phase_function="legendre", anisotropic=True),
    ph.Variant(phase_function="hockey-stick", porosity=True),
    ph.Variant(coherent_backscatter=True),
    ph.Variant(anisotropic=True),
]


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs the third-party file ../shared/{name}")
    return path


def specify(priors=None, fixed=None, variant=VARIANTS[0], **errors):
    return Specification.of(priors, fixed, variant, ErrorModel.of(**errors))


def sand(name, **options):
    path = shared(f"data/sands/{name}_run1_singlemode_reflectance.csv")
    return ph.read_observations(path, incidence=40, columns=SAND_COLUMNS, **options)


def reference_cases():
    """Yield the 60 noise-free data sets with their converged means and standard deviations."""
    for _, case in pd.read_csv(shared("reference/posteriors.csv")).iterrows():
        obs = ph.simulate(ph.Geometry.named(case["geometry"]), noisy=False, **case[NAMES])
        yield case, obs


def from_prior(rng, size=None, variant=VARIANTS[0]):
    return {p.name: rng.uniform(*p.prior, size) for p in variant.parameters}


def mixed(*changes, seed=0, rows=100):
    """Measure each change of the paper's dark toy surface in its own share of random directions."""
    plain = {"w": 0.1, "b": 0.4, "c": 0.4, "theta": 0.5, "B0": 0.0, "h": 0.1}
    geometry = ph.Geometry.random(rows, random_seed=seed)
    labels = np.arange(rows) * len(changes) // rows
    parts = [
        ph.simulate(geometry[labels == k], random_seed=10 * seed + k, **plain | change)
        for k, change in enumerate(changes)
    ]
    return xr.concat(parts, "obs").assign_coords(obs=range(rows)), labels


def matern(first, second, length):
    """The misfit's correlation between two geometries, from its definition."""

    def place(geometry):
        zeniths = np.degrees(np.arctanh(np.sin(np.radians(geometry.angles[:2]))))
        return np.transpose([*zeniths, geometry.phase / 2])

    x = np.sqrt(5) * np.linalg.norm(place(first)[:, None] - place(second), axis=-1) / length
    return (1 + x + x**2 / 3) * np.exp(-x)


def images(seed, gain=0.03, count=15, rows=20, surface=None, **errors):
    """Synthetic spacecraft data: each image sees a sphere at one phase angle, with 1 % noise."""
    rng = np.random.default_rng(seed)
    phase = np.radians(rng.uniform(2, 110, count)).repeat(rows)
    longitude = rng.uniform(phase - np.radians(70), np.radians(70))
    cos_latitude = np.cos(rng.uniform(0, 1, len(phase)))
    i, e = np.degrees(np.arccos(cos_latitude * np.cos([longitude - phase, longitude])))
    geometry = ph.Geometry(i, e, phase=np.degrees(phase))
    truth = surface or from_prior(rng)
    errors = {"sigma": ph.Noise(0.01), "group": np.arange(count).repeat(rows), **errors}
    return ph.simulate(geometry, gain=gain, random_seed=rng, **errors, **truth), truth


def monte_carlo_error(draws, least_ess=50):
    """A stuck chain has so large an error that any mean lies within it, so it fails here."""
    draws = np.asarray(draws, dtype=float)
    size = effective_size(draws)
    assert draws.std() > 0, "the chains never moved"
    assert size >= least_ess, f"an ESS of {size:.0f} proves nothing"
    return draws.std() / np.sqrt(size)


def assert_mean(draws, expected, slack=0.0, least_ess=50):
    """Hold a mean of (chain, draw) values to 4 of its own standard errors."""
    assert abs(np.mean(draws) - expected) < 4 * monte_carlo_error(draws, least_ess) + slack


def assert_same_posterior(first, second, names=NAMES):
    for name in names:
        a, b = first.posterior[name].values, second.posterior[name].values
        for x, y in ((a, b), (np.abs(a - b.mean()), np.abs(b - b.mean()))):
            error = np.hypot(monte_carlo_error(x), monte_carlo_error(y))
            assert abs(x.mean() - y.mean()) < 4 * error, name


@contextmanager
def unwarned():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ph.HapkeWarning)
        yield


def prepared(obs, **options):
    """Give the rows and the model that `fit` would sample."""
    specification = specify(**options)
    return after_first_pass(specification.rows_of(obs), specification)
