import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.analysis.evidence import evidence_of
from pymc_hapke.inference.sorting import Sorting, log_evidences, sortings
from pymc_hapke.kinds.classes.sorted_route import problem_of, sample_sorted
from pymc_hapke.kinds.registry import surface_of
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.samplers.budget import Budget
from pymc_hapke.support.parallel import Running
from tests.helpers import QUIET, assert_mean, images, matern, specify
from tests.synthetic_fits import SURFACE, TEXTURE, two_surfaces

UNKNOWN = {"noise": "infer", "misfit": True}


def best_sorting(obs, fixed=TEXTURE, **errors):
    specification = specify(fixed=fixed, **errors)
    found = sortings(specification.rows_of(obs), specification, 4)
    return found[log_evidences(found, 4).argmax()]


def test_laplaces_evidence_is_that_of_importance_sampling():
    obs, _ = two_surfaces(1.0)
    fitted = surface_of(ph.fit(obs, fixed=TEXTURE, **UNKNOWN, **QUIET))
    exact, _ = evidence_of(fitted.problem, fitted, Running(1))
    assert best_sorting(obs, **UNKNOWN).log_evidence == pytest.approx(exact, abs=1.0)


def test_two_albedos_against_quadrature_of_the_full_covariance():
    obs, labels = two_surfaces(1.03, rows=24)
    fixed = {name: value for name, value in SURFACE.items() if name != "w"}
    specification = specify(fixed=fixed, misfit=0.03)
    sorting = Sorting.of(specification.rows_of(obs).sorted_into(labels), specification)
    rows, geometry = sorting.landscape.rows, ph.Geometry(*sorting.landscape.rows.angles)
    scale = rows.modelled(specification.law, rows.first_pass.surface)
    grid = np.linspace(-0.06, 0.06, 161) + SURFACE["w"]
    curves = np.array([ph.reflectance(geometry, w=w, **fixed) for w in grid])
    residuals = rows.values - np.where(labels, curves[None], curves[:, None])
    density = np.mean(
        [
            stats.multivariate_normal(
                cov=np.diag(rows.sigma**2)
                + 0.03**2 * np.outer(scale, scale) * matern(geometry, geometry, length)
            ).pdf(residuals)
            for length in (7.5, 15, 30, 60, 120)
        ],
        axis=0,
    )
    evidence = np.log(density.sum() * np.diff(grid)[0] ** 2)
    assert sorting.peak.log_evidence == pytest.approx(evidence, abs=0.15)
    values, _ = sample_sorted(sorting, Budget(1000, 4, 400, 4), Running(1))
    w, weights = problem_of(sorting).unpack(values)["w"], density / density.sum()
    gap, difference = grid - grid[:, None], w[..., 1] - w[..., 0]
    assert_mean(w[..., 0], weights.sum(axis=1) @ grid)
    assert_mean(difference, mean := (weights * gap).sum())
    assert_mean((difference - mean) ** 2, (weights * (gap - mean) ** 2).sum())


def test_three_classes_of_unequal_sizes():
    obs, _ = two_surfaces(1.0, rows=90)
    labels = np.digitize(np.random.default_rng(0).permutation(90), [45, 75])
    obs["reflectance"] *= np.array([1.0, 1.2, 1.5])[labels]
    assert (best_sorting(obs, **UNKNOWN).members == labels).all()


@pytest.mark.parametrize("robust", [False, True])
def test_two_bad_rows_are_no_class(robust):
    obs, _ = two_surfaces(1.0)
    obs["reflectance"][[5, 40]] *= 1.3
    assert len(best_sorting(obs, robust=robust, **UNKNOWN).sizes) == 1


def test_gains_are_no_classes_and_do_not_hide_one():
    obs, _ = images(0, count=6, rows=12, surface=SURFACE)
    assert len(best_sorting(obs, noise="infer", gain="infer").sizes) == 1
    obs["reflectance"][::2] *= 1.15
    assert best_sorting(obs, noise="infer", gain="infer").sizes.tolist() == [36, 36]


def test_the_evidence_of_empty_classes_is_the_chance_that_they_are_empty():
    obs, specification = two_surfaces(1.0)[0], specify(fixed=TEXTURE, **UNKNOWN)
    (one,) = sortings(specification.rows_of(obs), specification, 1)
    rng = np.random.default_rng(0)
    weights = rng.dirichlet([1, 1], 200_000)
    chance = (weights**60).sum(axis=1).mean()
    assert np.diff(log_evidences([one], 2)).item() == pytest.approx(np.log(chance), abs=0.05)


def test_widened_rows_keep_a_density_that_sums_to_one():
    errors, residuals = ErrorModel.of(robust=True, gain=0.03), np.linspace(-300, 300, 6001)
    widening = errors.widening(np.concatenate([residuals, np.zeros(10_000)]))[: len(residuals)]
    costs = np.array([errors.cost_of(factor[None]) for factor in widening])
    density = stats.norm.pdf(residuals, scale=widening) * np.exp(-costs)
    assert np.trapezoid(density, residuals) == pytest.approx(1, abs=0.03)


@pytest.mark.filterwarnings("ignore::pymc_hapke.HapkeWarning")
def test_a_batch_says_which_pixel_is_mixed():
    both = xr.concat([two_surfaces(factor)[0] for factor in (1.0, 1.2)], "pixel")
    batch = ph.fit_batch(both, fixed=TEXTURE, cores=1, **UNKNOWN, **QUIET)
    assert batch["mixed"].values.tolist() == [0, 1]
    assert any("surface in 1 of 2 fits" in note for note in ph.summarize(batch).notes)
