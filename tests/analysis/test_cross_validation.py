import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import pymc_hapke as ph
from tests.helpers import QUIET, images
from tests.synthetic_fits import SURFACE, TEXTURE, many_rows, with_gains, with_misfit

ONLY_W = {name: value for name, value in SURFACE.items() if name != "w"}


@pytest.mark.parametrize("options", [{}, {"robust": True}, {"gain": 0.03}], ids=str)
def test_the_scores_are_those_of_quadrature(options):
    obs, _ = images(0, gain=options.get("gain"), count=3, rows=4, surface=SURFACE)
    found = ph.cross_validate(obs, "group", fixed=ONLY_W, **options, **QUIET).rows
    models = ph.reflectance(ph.geometry_of(obs), w=np.linspace(0.5, 0.7, 2001), **ONLY_W)
    values, sigma = obs["reflectance"].values, obs["sigma"].values
    errors = stats.t(4) if options.get("robust") else stats.norm()
    gains = 1 + options.get("gain", 0) * np.linspace(-5, 5, 101)[:, None, None]
    log_prior = np.log(stats.norm.pdf(np.linspace(-5, 5, 101)) * 0.1)[:, None]
    distances = (values - gains * models) / sigma  # (gain, w, row)
    logs = errors.logpdf(distances) - np.log(sigma)
    posterior = sum(logsumexp(logs[..., k : k + 4].sum(axis=2) + log_prior, 0) for k in (0, 4))
    weights = np.exp(log_prior + posterior - logsumexp(posterior))[..., None]
    assert_allclose(found["log_score"][8:], logsumexp(logs, (0, 1), weights)[8:], atol=0.08)
    quantiles = (weights * errors.cdf(distances)).sum(axis=(0, 1))
    assert_allclose(found["quantile"][8:], quantiles[8:], atol=0.02)


@pytest.mark.parametrize(
    ("case", "by", "mended"),
    [(with_gains, "group", {"gain": "infer"}), (with_misfit, "fold", {"misfit": True})],
)
def test_the_right_errors_score_better(case, by, mended):
    options = {"folds": 2, "fixed": TEXTURE, **QUIET}
    plain = ph.cross_validate(case()[0], by, **options)
    better = ph.cross_validate(case()[0], by, noise="infer", **mended, **options)
    assert better.log_score > plain.log_score + 0.5
    assert better.coverage > 0.75 > plain.coverage


def test_parts_missing_rows_and_cores():
    obs = many_rows(61).assign_coords(obs=np.arange(61) + 100)
    obs["reflectance"][0] = np.nan
    with pytest.warns(ph.HapkeWarning, match="Left out 1 row"):
        one, two = (
            ph.cross_validate(obs, "phase", folds=3, fixed=ONLY_W, cores=cores, **QUIET)
            for cores in (1, 2)
        )
    xr.testing.assert_identical(one.rows, two.rows)
    assert one.rows["obs"].values.tolist() == list(range(101, 161))
    assert one.parts["rows"].tolist() == [20, 20, 20]
    assert one.rows.sortby("phase")["part"].values.tolist() == one.parts.index.repeat(20).tolist()
    assert one.coverage == pytest.approx(one.parts["coverage"].mean())
    assert abs(one.coverage - 0.9) < 3 * np.sqrt(0.09 / 60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "group"}, "--column group=NAME"),
        ({"by": "sigmas"}, "no 'sigmas'"),
        ({"by": [1, 2]}, "one label to each of the 23 rows"),
        ({"by": [1] * 23}, "one part"),
        ({"folds": 1}, "folds"),
        ({"robust": "yes"}, "robust must be True"),
        ({"misfit": 1}, "fraction below 1"),
    ],
)
def test_refusals(obs, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.cross_validate(obs, **options, **QUIET)
