import numpy as np
from numpy.testing import assert_allclose

import pymc_hapke as ph
from tests.helpers import QUIET, TRUTH, shared

ROUGH = {"standard_error": 0.15, **QUIET}


def test_principal_plane_matches_the_converged_values():
    import pandas as pd

    table = pd.read_csv(shared("reference/efficiency.csv")).query(
        "opposition == 1 and geometry == '23pplane'"
    )
    assert_allclose(ph.paper_surfaces(), table[list(TRUTH)])
    scores = ph.geometry_efficiency("23pplane", **ROUGH)
    assert (
        np.abs(scores["E"] - table["E_converged"].values) < 4 * np.hypot(scores["E_se"], 0.1)
    ).all()
    assert scores["E_se"].max() <= 0.15


def test_less_noise_and_earlier_measurements_lower_the_distance(fitted):
    def score(**options):
        return ph.geometry_efficiency("23worst", surfaces=TRUTH, **options, **ROUGH)["E_global"]

    usual = score()
    assert score(noise=ph.Noise(0.01)) < usual - 1
    assert score(measured=fitted) < usual - 2


def test_another_variant():
    variant = ph.Variant(1981, "hg1")
    scores = ph.geometry_efficiency("23pplane", variant=variant, standard_error=0.5, **QUIET)
    assert scores["parameter"].values.tolist() == ["w", "xi", "theta"]
