import numpy as np
import pytest

import pymc_hapke as ph
from tests.helpers import QUIET, TRUTH

ROUGH = {"standard_error": 0.15, **QUIET}


def test_design_keeps_to_its_limits_and_beats_random_directions():
    limits = {"max_incidence": 60, "max_emergence": 70, "min_phase": 10}
    designed = ph.design_geometry(6, surfaces=TRUTH, **limits, **QUIET)
    assert len(np.unique(designed.angles, axis=1).T) == 6
    assert (
        (designed.incidence <= 60).all()
        & (designed.emergence <= 70).all()
        & (designed.phase >= 10 - 1e-9).all()
    )
    rivals = [
        designed,
        *(ph.Geometry.random(6, max_zenith=60, random_seed=seed) for seed in range(3)),
    ]
    ours, *theirs = (ph.geometry_efficiency(g, surfaces=TRUTH, **ROUGH)["E_global"] for g in rivals)
    assert ours < min(theirs) - 1


@pytest.mark.thorough
def test_the_next_direction_is_the_informative_one(fitted):
    candidates = ph.Geometry([30, 30, 75, 50], [20, 40, 80, 25], [180, 180, 180, 0])
    assert ph.design_geometry(1, candidates=candidates, measured=fitted, **QUIET) == candidates[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_incidence": 20, "max_emergence": 20, "min_phase": 50}, "No direction"),
        ({"max_incidence": 90}, "limits must lie"),
        ({"candidates": ph.Geometry(30, [10, 20], 0)}, "Only 2 directions"),
        ({"surfaces": TRUTH | {"B0": 2}}, "outside its prior"),
    ],
)
def test_impossible_designs(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.design_geometry(3, **options)
