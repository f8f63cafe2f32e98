import json

import numpy as np
import pymc as pm
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, mixed, unwarned
from tests.synthetic_fits import SURFACE, TEXTURE, two_surfaces

UNKNOWN = {"noise": "infer", "misfit": True, "fixed": TEXTURE}


def test_regions_that_differ_are_told_apart():
    obs, labels = mixed({"w": 0.5}, {"w": 0.5, "theta": 35}, seed=1)
    result = ph.compare_regions(obs, np.array(["plain", "ridge"])[labels], simulations=99, **QUIET)
    assert (result.homogeneous, result.p_value, result.differing) == (False, 0.01, ["theta"])
    assert (
        result.fits["plain"].posterior["theta"].mean()
        < 15
        < result.fits["ridge"].posterior["theta"].mean()
    )


def test_equal_regions_pass():
    obs, labels = mixed({}, {}, {})
    result = ph.compare_regions(
        obs.assign_coords(site=("obs", labels)), "site", simulations=99, **QUIET
    )
    assert (result.homogeneous, result.differing, len(result.fits)) == (True, [], 3)


@pytest.mark.parametrize(
    ("labels", "message"),
    [([0, 1], "each of the 23"), ([0] * 23, "two regions"), ("site", "no coordinate")],
)
def test_bad_labels(obs, labels, message):
    with pytest.raises(ph.InputError, match=message):
        ph.compare_regions(obs, labels)


def test_regions_under_a_misfit():
    obs, labels = two_surfaces(1.0)
    geometry = ph.geometry_of(obs)
    usual, brighter = (ph.reflectance(geometry, **SURFACE | {"w": w}) for w in (0.6, 0.63))
    obs["reflectance"] *= np.where(labels, brighter / usual, 1)
    obs = obs.isel(obs=labels.argsort())
    result = ph.compare_regions(obs, np.sort(labels), **UNKNOWN, **QUIET)
    assert (result.homogeneous, result.differing, result.notes) == (False, ["w"], [])
    assert result.log_bayes_factor > 5
    table = result.differences.loc[1]
    assert (abs(table["mean"] - [0.03, 0, 0]) < 3 * table["sd"]).all()
    # The misfit moves both regions alike, so their difference is surer than either.
    assert table["sd"]["w"] < result.fits[1].posterior["w"].std() / 2
    assert ph.summarize(result.fits[1]).n_observations == 30
    assert json.dumps(result.to_dict())


def test_regions_that_hardly_overlap_are_said_to():
    obs, _ = two_surfaces(1.0, misfit_length=30)
    is_steep = obs["emergence"] > 50
    result = ph.compare_regions(obs, is_steep, **UNKNOWN, **QUIET)
    assert result.homogeneous
    assert "hardly overlap" in result.notes[0]
    assert "would have been seen" in str(result)
    with unwarned():
        plain = ph.compare_regions(obs, is_steep, fixed=UNKNOWN["fixed"], simulations=19, **QUIET)
    assert not plain.homogeneous  # Without the misfit, the same rows are a false alarm.
    assert "--misfit" in plain.notes[0]


def test_a_great_difference_is_not_taken_for_misfit():
    obs, labels = two_surfaces(0.2, rows=40)
    assert ph.compare_regions(obs, labels, **UNKNOWN, **QUIET).log_bayes_factor > 60


@pytest.mark.thorough
def test_an_improper_prior_leaves_the_test_without_the_evidence():
    obs, labels = two_surfaces(1.15, rows=30, misfit=False)
    options = {"priors": {"B0": pm.HalfFlat.dist()}, "fixed": {"h": 0.1, "c": 0.45}, **QUIET}
    with unwarned():
        result = ph.compare_regions(obs, labels, simulations=19, **options)
        with pytest.raises(ph.InputError, match="proper priors"):
            ph.compare_regions(obs, labels, noise="infer", **options)
    assert not result.homogeneous
    assert np.isnan(result.log_bayes_factor)
