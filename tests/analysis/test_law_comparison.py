import json

import arviz as az
import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.cli.main import main
from tests.helpers import QUIET

TRUE, WRONG = "minnaert:linear-magnitude", "lommel-seeliger:linear-magnitude"


def measured(k):
    surface = {"A": 0.3, "k": k, "k1": 0.0, "slope": 0.02}
    geometry = ph.Geometry.random(40, random_seed=0)
    return ph.simulate(geometry, law=TRUE, sigma=ph.Noise(0.02), random_seed=1, **surface)


@pytest.fixture(scope="module")
def comparison():
    return ph.compare_laws(measured(0.9), [WRONG, TRUE], noise="infer", **QUIET)


def test_the_true_law_leads_by_every_measure(comparison):
    assert list(comparison.index) == [TRUE, WRONG]
    assert comparison.is_decided
    assert comparison["log_evidence"][TRUE] > comparison["log_evidence"][WRONG] + 10
    assert comparison["scatter"][TRUE] == pytest.approx(0.02, rel=0.4)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_scores_are_those_of_arviz(comparison):
    theirs = az.compare(comparison.fits)
    elpd = theirs["elpd" if "elpd" in theirs else "elpd_loo"]
    # ArviZ may round, and we refit the rows on which its estimate is doubtful.
    np.testing.assert_allclose(comparison["elpd"], elpd, atol=5)


def test_cross_validation_agrees(comparison):
    crossed = ph.compare_laws(measured(0.9), [WRONG, TRUE], by="fold", noise="infer", **QUIET)
    assert list(crossed.index) == [TRUE, WRONG]
    assert crossed["elpd"][TRUE] == pytest.approx(comparison["elpd"][TRUE], abs=4)


def test_laws_that_both_fit_are_not_told_apart():
    lambertian = measured(1.0)  # Both laws hold Lambert's.
    with pytest.warns(ph.HapkeWarning, match="cannot tell"):
        table = ph.compare_laws(lambertian, [TRUE, "lunar-lambert:linear-magnitude"], **QUIET)
    assert table["tied"].all()


@pytest.mark.parametrize(
    ("laws", "options", "message"),
    [
        ([TRUE], {}, "two or more"),
        ([TRUE, TRUE], {}, "different names"),
        ([TRUE, "phong"], {}, "phong"),
        ([TRUE, WRONG], {"fixed": {"w": 0.5}}, "None of these laws"),
    ],
)
def test_refusals(laws, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.compare_laws(measured(0.9), laws, **options)


def test_the_figure_shows_each_laws_residuals(comparison):
    _, *panels = ph.plot_laws(comparison)
    spreads = [ax.collections[0].get_offsets()[:, 1].std() for ax in panels]
    assert spreads[0] == pytest.approx(2, rel=0.4)
    assert spreads[1] > 3 * spreads[0]


def test_the_command(tmp_path, capsys):
    measured(0.9).to_dataframe().to_csv(path := tmp_path / "a.csv", index=False)
    words = ["--law", WRONG, "--law", TRUE, "--noise", "infer", "--seed", "1", "--json"]
    assert main(["compare-laws", str(path), *words]) == 0
    assert [row["law"] for row in json.loads(capsys.readouterr().out)["laws"]] == [TRUE, WRONG]
