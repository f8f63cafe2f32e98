import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.data.rows import Rows
from pymc_hapke.kinds.surface.direct_target import direct_target
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.stretch import stretch, stretch_slope
from pymc_hapke.samplers.compiled.target import evaluated
from tests.helpers import NAMES, prepared


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fixed": {"h": 0.1}, "priors": {"B0": (0, 3)}, "robust": True},
        {"noise": "infer", "variant": ph.Variant(1981, "hg1")},
        {"noise": "infer", "robust": 7},
    ],
    ids=str,
)
def test_both_routes_have_the_same_log_density(obs, options):
    rows, specification = prepared(obs, **options)
    positions = np.random.default_rng(0).normal(size=(len(specification.bounds), 11))
    direct = evaluated(direct_target(rows, specification), positions)[-2:].sum(axis=0)
    logp = ph.build_model(obs, **options).compile_logp(mode="FAST_COMPILE")
    names = [f"{name}_interval__" for name in specification.bounds]
    expected = [logp(dict(zip(names, stretch(z), strict=True))) for z in positions.T]
    assert_allclose(
        direct - np.log(stretch_slope(positions)).sum(axis=0), expected, rtol=1e-12, atol=1e-10
    )


@pytest.mark.thorough
def test_both_routes_have_the_same_mixture_likelihood(obs):
    units = np.random.default_rng(0).random((13, 1))
    units[[0, 6], 0] = 0.5, 0.8  # The direct route keeps the classes in order of albedo.
    direct = evaluated(
        direct_target(Rows.of(obs), Specification.of(), classes=2, unbounded=False), units
    )
    model = ph.build_class_model(obs, 2)
    point = {
        f"{n}_interval__": stats.logistic.ppf(x)
        for n, x in zip(NAMES, units[:12].reshape(2, 6).T, strict=True)
    }
    point["weight_simplex__"] = -stats.logistic.ppf(units[12]) / 2
    assert_allclose(
        model.compile_logp(model.observed_RVs, mode="FAST_COMPILE")(point), direct[-1], rtol=1e-10
    )
