"""The tests for patterns in residuals, against plain regressions and on data of known errors."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.data.smooth_field import places
from pymc_hapke.inference.patterns import BY_DIRECTION, BY_GROUP, DIRECTION_LEVEL, Patterns
from pymc_hapke.kinds.surface.best_fit import BestFit
from tests.helpers import NAMES, images
from tests.synthetic_fits import BRIEF, SURFACE, as_fitted, many_rows, with_gains, with_misfit


def structure_of(obs, **errors):
    return Patterns.of(BestFit.of(as_fitted(obs, **errors), random_starts=0))


def f_test(residuals, used, added):
    def left(columns):
        design = np.transpose(columns) / np.linalg.norm(columns, axis=1)
        rest = residuals - design @ np.linalg.lstsq(design, residuals)[0]
        return rest @ rest, len(residuals) - np.linalg.matrix_rank(design)

    (before, more), (after, fewer) = left(used), left([*used, *added])
    return stats.f.sf((before - after) / (more - fewer) / (after / fewer), more - fewer, fewer)


@pytest.mark.parametrize("count", [30, 9000])
def test_the_p_values_are_those_of_plain_regressions(count):
    obs = many_rows(count, groups=5).isel(obs=np.random.default_rng(0).permutation(count))
    geometry, sigma = ph.geometry_of(obs), obs["sigma"].values
    model = ph.reflectance(geometry, **SURFACE)

    def moved(name, step):
        return ph.reflectance(geometry, **SURFACE | {name: SURFACE[name] + step})

    slopes = [(moved(name, 1e-5) - moved(name, -1e-5)) / sigma for name in NAMES]
    points = stats.zscore(places(geometry.angles)).T
    products = [p for d in range(5) for p in combinations_with_replacement(range(3), d)]
    smooth = [model / sigma * points[list(p)].prod(axis=0) for p in products[: (count - 6) // 3]]
    factors = [model / sigma * (obs["group"].values == k) for k in range(5)]
    residuals = (obs["reflectance"].values - model) / sigma

    found = Patterns.of(BestFit(as_fitted(obs), np.array([*SURFACE.values()]), model, sigma))
    assert found.direction.p_value == pytest.approx(f_test(residuals, slopes, smooth), rel=1e-4)
    assert found.group.p_value == pytest.approx(f_test(residuals, slopes, factors), rel=1e-4)


@pytest.mark.parametrize(
    ("truth", "fitted", "flags"),
    [
        ({"gain": None}, {}, 0),
        ({"gain": 0.03}, {}, BY_GROUP),
        ({"gain": None, "misfit": 0.05}, {}, BY_DIRECTION),
        ({"gain": 0.03, "misfit": 0.05}, {}, BY_DIRECTION + BY_GROUP),
        ({"gain": 0.03}, {"gain": 0.03}, 0),
        ({"gain": 0.03, "misfit": 0.05}, {"gain": 0.03}, BY_DIRECTION),
        ({"gain": 0.03}, {"robust": True}, BY_GROUP),
    ],
    ids=str,
)
def test_the_right_pattern_is_named(truth, fitted, flags):
    sets = (images(seed, surface=SURFACE, **truth)[0] for seed in range(10))
    assert sum(structure_of(obs, **fitted).flags == flags for obs in sets) >= 8


def test_a_pattern_well_within_the_stated_sigmas_is_let_pass():
    obs, _ = images(0, gain=0.005, surface=SURFACE)
    assert structure_of(obs).group.found
    generous = structure_of(obs, noise=ph.Noise(0.1)).group
    assert generous.p_value < DIRECTION_LEVEL
    assert not generous.found


@pytest.mark.parametrize("directions", [np.arange(8), np.zeros(40, dtype=int)], ids=["few", "one"])
def test_too_few_directions_are_not_tested(directions):
    obs = ph.simulate(ph.Geometry.named("23souchon")[directions], random_seed=0, **SURFACE)
    found = structure_of(obs)
    assert np.isnan([found.direction.p_value, found.group.p_value]).all()


@pytest.mark.parametrize(
    ("case", "remedy"), [(with_gains, "--gain infer"), (with_misfit, "--misfit")]
)
def test_the_warning_names_the_option_that_mends_it(case, remedy):
    obs, mended = case()
    with pytest.warns(ph.HapkeWarning) as caught:
        assert ph.summarize(ph.fit(obs, noise="infer", **BRIEF)).too_narrow
    assert "too narrow" in str(caught[0].message)
    assert remedy in str(caught[0].message)
    assert ph.summarize(mended).warnings == []


def test_an_understated_gain_is_warned_of():
    obs, _ = with_gains()
    with pytest.warns(ph.HapkeWarning) as caught:
        assert ph.summarize(ph.fit(obs, gain=0.005, **BRIEF)).too_narrow
    assert any("not by the stated 0.5 %" in str(warning.message) for warning in caught)
