import numpy as np
import pytest

import pymc_hapke as ph
from pymc_hapke.analysis.likelihood_ratio import likelihood_ratio
from pymc_hapke.analysis.separability import calibrate_chi2
from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.classes.fit import weigh_evidence
from pymc_hapke.kinds.classes.problem import ClassProblem
from pymc_hapke.kinds.surface.fitted import Fitted
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.paper.cases import PAPER_MODEL, chi2_test, study_case
from pymc_hapke.paper.published import TOY_PAIRS
from pymc_hapke.support.parallel import Running, parallel_map, stream
from tests.helpers import mixed, unwarned

pytestmark = pytest.mark.slow
HALVES = np.arange(50), np.arange(50, 100)
SIMULATIONS = 99


def regions_reject(rows, rng):
    return likelihood_ratio(rows, HALVES, PAPER_MODEL, rng, SIMULATIONS, 0.05).p_value <= 0.05


def test_false_alarms():
    def rejections(index):
        rows, rng = study_case(0, index, None, 0.1).rows, stream(1, index)
        best, fitted = LeastSquares([rows], PAPER_MODEL).solve(rng), Fitted(rows, PAPER_MODEL, None)
        calibrated = calibrate_chi2(best.chi2, best.surfaces[0], fitted, rng, SIMULATIONS, 0.05)
        return chi2_test(rows, rng)[1] < 0.05, calibrated <= 0.05, regions_reject(rows, rng)

    rates = 100 * np.mean(parallel_map(rejections, range(2000), cores=None), axis=0)
    print(f"\nRejected by the paper's test, its calibrated form and compare_regions: {rates} %")
    assert 4 <= rates[0] <= 10
    assert all(3.5 <= rate <= 6.5 for rate in rates[1:])


@pytest.mark.parametrize("parameter", ["b", "c", "theta", "B0"])
def test_known_regions_miss_less(parameter):
    def misses(index):
        rows, rng = study_case(0, index, parameter, 0.1).rows, stream(0, index)
        return chi2_test(rows, rng)[1] >= 0.05, not regions_reject(rows, rng)

    paper, regions = 100 * np.mean(parallel_map(misses, range(500), cores=None), axis=0)
    print(f"\n{parameter}: the paper's test misses {paper:.1f} %, compare_regions {regions:.1f} %")
    assert regions <= paper - 5


def test_full_study(tmp_path):
    tables = ph.reproduce_separability(tmp_path, progressbar=False)
    missed = tables["missed"]
    pairs = tables["toy_pairs"].query("experiment == 'random geometry' and data == 'mixed'")
    print(f"\n{missed.round(2).to_string()}\n{pairs.round(1).to_string()}")
    assert (missed["cases"] == 5000).all()
    assert (missed["missed"] - missed["missed_paper"]).abs().max() <= 8
    assert (pairs["chi2"] / pairs["chi2_paper"] - 1).abs().max() <= 0.1


def chosen_classes(rows, seed, max_classes=4):
    """The choice that `fit_classes` makes, without sampling the posterior afterwards."""
    problems = [ClassProblem(rows, PAPER_MODEL, k + 1) for k in range(max_classes)]
    evidence = weigh_evidence(problems, Running(seed, cores=None))
    return evidence["log_evidence"].idxmax()


def test_one_class_in_homogeneous_sets():
    chosen = [chosen_classes(study_case(0, index, None, 0.1).rows, index) for index in range(40)]
    print(f"\nClasses chosen in homogeneous sets: {np.bincount(chosen)[1:]}")
    assert chosen.count(1) >= 0.95 * len(chosen)


@pytest.mark.parametrize("pair", ["b/c", "theta"])
def test_detection_of_the_harder_pairs(pair):
    sets = [Rows.of(mixed(*TOY_PAIRS[pair], seed=seed)[0]) for seed in range(20)]
    by_classes = np.mean([chosen_classes(rows, seed, 3) > 1 for seed, rows in enumerate(sets)])
    by_chi2 = np.mean([chi2_test(rows, stream(0))[1] < 0.05 for rows in sets])
    print(f"\n{pair}: fit_classes detects {by_classes:.0%}, the chi-square test {by_chi2:.0%}")
    assert by_classes >= 0.8 if pair == "b/c" else by_classes < 0.5


@pytest.mark.parametrize("albedos", [(0.1, 0.7), (0.1, 0.5, 0.9)])
@pytest.mark.parametrize("seed", range(2))
def test_albedo_classes(albedos, seed):
    obs, labels = mixed(*({"w": w} for w in albedos), seed=seed)
    with unwarned():
        classes = ph.fit_classes(obs, random_seed=seed, progressbar=False)
    found = classes.parameters.xs("w", level="parameter")
    print(
        f"\n{found['mean'].round(3).tolist()}, {np.mean(classes.labels == labels):.0%} of rows "
        "right"
    )
    assert classes.n_classes == len(albedos)
    assert np.mean(classes.labels == labels) >= 0.95
    assert (np.abs(found["mean"] - list(albedos)) < 3.5 * found["sd"]).all()
