import numpy as np

import pymc_hapke as ph
from pymc_hapke.data.rows import Rows
from pymc_hapke.paper.cases import chi2_test
from tests.helpers import TRUTH


def test_the_detectable_difference_is_detected_that_often():
    geometry = ph.Geometry.random(60, random_seed=0)
    table = ph.detectable_difference(geometry, TRUTH)
    assert np.isnan(table["increase"]["B0"])
    w, rng = 0.7 + table["increase"]["w"] * (np.arange(60) % 2), np.random.default_rng(0)
    true = ph.reflectance(geometry, **TRUTH | {"w": w}).diagonal()
    sigma = np.maximum(true / 10, 0.01)
    detected = [
        chi2_test(Rows.at(geometry, rng.normal(true, sigma), sigma), rng)[1] < 0.05
        for _ in range(400)
    ]
    # Parameters on a bound absorb less than a degree of freedom each, which adds a little power.
    assert 0.8 - 4 * 0.02 < np.mean(detected) < 0.83 + 4 * 0.02
