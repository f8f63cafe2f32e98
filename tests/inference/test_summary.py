import pytest

import pymc_hapke as ph
from tests.helpers import (
    QUIET,
    TRUTH,
)
from tests.synthetic_fits import gaussian_result, many_rows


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


@pytest.mark.parametrize("noise", [None, "infer"])
def test_among_many_rows_outliers_are_a_warning_only_if_they_move_the_fit(noise):
    obs = many_rows(30_000)
    clean = ph.summarize(gaussian_result(obs, noise=noise))
    assert (clean.outliers, clean.warnings) == ([], [])
    obs["reflectance"][[7, 70]] *= 1.1
    slight = ph.summarize(gaussian_result(obs, noise=noise))
    assert (sorted(slight.outliers), slight.warnings) == ([7, 70], [])
    assert "too few to move it" in slight.notes[-1]
    # So few rows lie near opposition that three of them decide much of B0 and h.
    nearest = obs["phase"].values.argsort()[:3]
    obs["reflectance"][nearest] *= 1.2
    pulled = ph.summarize(gaussian_result(obs, noise=noise))
    assert set(pulled.outliers) == {7, 70, *nearest}
    assert "pulling it" in pulled.warnings[-1]
    moves = (pulled.parameters["best"] - clean.parameters["best"]) / clean.parameters["sd"]
    assert abs(moves).max() > 0.5
