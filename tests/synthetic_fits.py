"""Fits that the tests of several folders share, and results of many rows that need no sampler."""

from functools import cache

import numpy as np
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.compat import as_arviz
from pymc_hapke.inference.run import tree_of
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.kinds.surface.problem import SurfaceProblem
from pymc_hapke.models.first_pass import after_first_pass
from tests.helpers import NAMES, QUIET, images, specify

SURFACE = {"w": 0.6, "b": 0.35, "c": 0.45, "theta": 22.0, "B0": 0.6, "h": 0.1}
TEXTURE = {name: SURFACE[name] for name in ("c", "B0", "h")}
BRIEF = {"fixed": TEXTURE, "draws": 300, "target_ess": 300, **QUIET}


@cache
def with_gains():
    """Six named images whose calibrations are off by 3 %, and their fit."""
    names = np.repeat(list("uvwxyz"), 8)
    obs, _ = images(0, count=6, rows=8, surface=SURFACE, group=names)
    return obs, ph.fit(obs, noise="infer", gain="infer", **BRIEF)


@cache
def with_misfit():
    """A surface that the law misses by 5 %, and its fit."""
    errors = {"sigma": ph.Noise(0.005), "misfit": 0.05, "random_seed": 4}
    obs = ph.simulate(ph.Geometry.named("64brdf"), **errors, **SURFACE)
    return obs, ph.fit(obs, noise="infer", misfit=True, **BRIEF)


def as_fitted(obs, point=SURFACE, **errors):
    """Wrap one point as if it were a posterior."""
    specification = specify(**errors)
    draws = np.array([point[name] for name in specification.bounds])[:, None, None]
    return Fitted(*after_first_pass(specification.rows_of(obs), specification), draws)


def many_rows(count, groups=1, gain=None, **errors):
    """Measure `SURFACE` with 1 % noise, in images of equal size."""
    group = None if groups == 1 else np.arange(count) * groups // count
    geometry = ph.Geometry.random(count, random_seed=1)
    errors |= {"sigma": ph.Noise(0.01), "group": group, "gain": gain}
    return ph.simulate(geometry, random_seed=1, **errors, **SURFACE)


def gaussian_result(obs, draws=500, **errors):
    """Give a result whose draws surround the truth as widely as independent errors would."""
    specification, rng = specify(**errors), np.random.default_rng(0)
    rows = specification.rows_of(obs)
    some = obs.isel(obs=slice(None, None, 1 + len(rows) // 20_000))
    geometry = ph.geometry_of(some)
    model = ph.reflectance(geometry, **SURFACE)
    moved = [ph.reflectance(geometry, **SURFACE | {n: SURFACE[n] + 1e-6}) for n in NAMES]
    slopes = (np.array(moved) - model) / 1e-6 / (0.01 * model)
    covariance = np.linalg.inv(slopes @ slopes.T) * len(model) / len(rows)
    surfaces = rng.multivariate_normal([*SURFACE.values()], covariance, 4 * draws).T
    sizes = {"noise": 0.01, "gain": 0.03, "misfit": 0.02}
    inferred = [
        rng.normal(sizes[name], 1e-5, 4 * draws)
        for name in list(specification.bounds)[len(NAMES) :]
    ]
    values = np.reshape([*surfaces, *inferred], (-1, 4, draws))
    return as_arviz(tree_of(SurfaceProblem.of(obs, specification), values, xr.Dataset()))


def two_surfaces(factor, seed=0, rows=60, **errors):
    """Give synthetic rows with a 3 % misfit, of which a random half is brighter by a factor."""
    rng = np.random.default_rng(seed)
    geometry, labels = ph.Geometry.random(rows, random_seed=rng), rng.permutation(rows) % 2
    errors = {"sigma": ph.Noise(0.01), "misfit": 0.03, **errors}
    obs = ph.simulate(geometry, random_seed=rng, **errors, **SURFACE)
    return obs.assign(obs[["reflectance", "sigma"]] * factor**labels), labels
