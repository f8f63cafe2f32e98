import pytest

import pymc_hapke as ph
from tests.helpers import (
    QUIET,
    TRUTH,
)


def test_names_what_the_data_leave_open(fitted):
    assert ph.summarize(fitted).unconstrained == ["B0", "h"]


def test_wrong_sigma_is_explained_and_can_be_inferred():
    obs = ph.simulate(ph.Geometry.named("64brdf"), sigma=ph.Noise(0.05), random_seed=0, **TRUTH)
    for level, word in ((0.025, "understated"), (0.2, "overstated")):
        with pytest.warns(ph.HapkeWarning, match=f"{word}.*--noise infer"):
            ph.fit(obs, noise=ph.Noise(level), **QUIET)
    noise = ph.fit(obs, noise="infer", **QUIET).posterior["noise"]
    assert abs(noise.mean() - 0.05) < 3 * noise.std() < 0.02


def test_an_outlier_is_named_and_can_be_resisted(obs, fitted):
    spoiled = obs.copy(deep=True)
    spoiled["reflectance"][9] *= 4
    with pytest.warns(ph.HapkeWarning) as caught:
        ph.fit(spoiled, **QUIET)
    assert "obs 9 (incidence 50°, emergence 70°, azimuth 180°)" in str(caught[-1].message)
    robust = ph.summarize(ph.fit(spoiled, robust=True, **QUIET))
    assert robust.outliers == [9]
    assert (
        abs(robust.parameters["mean"]["w"] - fitted.posterior["w"].mean())
        < fitted.posterior["w"].std()
    )
