"""The common checks serve a user's own model. The draws are made by hand."""

import re

import numpy as np
import pymc as pm
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.inference.groups import by_draw
from tests.helpers import TRUTH

GEOMETRY = ph.Geometry.random(60, random_seed=1)
REFF = ph.reflectance(GEOMETRY, **TRUTH)


def judged(values, w, sd, upper=1.0, albedo=lambda w: w):
    with pm.Model() as model:
        reff = ph.reflectance(GEOMETRY, **TRUTH | {"w": albedo(pm.Uniform("w", 0, upper))})
        pm.Normal("y", reff, 0.02 * REFF, observed=values)
    draws = np.random.default_rng(0).normal(w, sd, (4, 250))
    posterior = by_draw({"w": np.minimum(draws, 2 * upper - draws)})
    return ph.summarize(xr.DataTree.from_dict({"posterior": posterior}), model=model)


def noisy(factor=1.0):
    return REFF * factor * np.random.default_rng(1).normal(1, 0.02, len(REFF))


def test_a_sound_fit_is_left_in_peace():
    summary = judged(noisy(), 0.7, 0.0012)
    assert (summary.warnings, summary.notes) == ([], [])


def test_a_pattern_over_direction():
    summary = judged(noisy(1 + 0.06 * np.cos(np.radians(2 * GEOMETRY.phase))), 0.7, 0.0012)
    assert any("smoothly with direction" in message for message in summary.warnings)


def test_a_bound():
    assert "presses against its prior's bound of 0.7" in judged(noisy(), 0.7, 0.0012, 0.7).notes[0]


def test_a_missed_mode():
    twice = {"albedo": lambda x: 4 * x * (1 - x)}  # It is 0.7 at 0.226 and at 0.774.
    summary = judged(noisy(), 0.2259, 0.00055, **twice)
    assert not summary.converged
    assert re.search(r"missed a mode near w = 0\.77", summary.warnings[0])
