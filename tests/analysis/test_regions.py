import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, mixed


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
