import numpy as np
import pymc as pm
import pytest

import pymc_hapke as ph
from pymc_hapke.data.curve import curves_of
from pymc_hapke.kinds.curve.direct_target import curve_target, dimension_of, values_of
from pymc_hapke.kinds.curve.specification import Sizes, curve_models
from pymc_hapke.samplers.compiled.target import PRIOR, evaluated
from tests.curves import ONE_LOBE, PHASES, synthetic

MAGNITUDES = synthetic() | {"sigma": np.linspace(0.01, 0.05, 25)}
I_OVER_F = {"phase": PHASES, "brightness": 0.2 * 10 ** (-0.4 * (MAGNITUDES["magnitude"] - 10))}
CASES = {
    "default": (MAGNITUDES, {}),
    "stated, robust": (MAGNITUDES, {"noise": 0.02, "robust": True, "fixed": {"theta": 20}}),
    "diameter": (MAGNITUDES, {"diameter": 30.0, "diameter_error": 2.0}),
    "I/F, priors": (I_OVER_F, {"diameter": 30.0, "priors": {"w": pm.Beta.dist(2, 5), "h": (0, 1)}}),
}


def direct_model(data, noise="infer", robust=False, priors=None, fixed=None, **sizes):
    return curve_models(curves_of(data), Sizes(**sizes), priors, fixed, ONE_LOBE, noise, robust)[0]


@pytest.mark.parametrize(("data", "options"), CASES.values(), ids=CASES)
def test_the_direct_density_is_that_of_the_pymc_model(data, options):
    direct, model = direct_model(data, **options), ph.build_phase_curve_model(data, **options)
    names = [*direct.specification.bounds, *direct.derived_names]
    model = pm.model.transform.conditioning.remove_value_transforms(model)
    derived = model.replace_rvs_by_values([model[name] for name in direct.derived_names])
    outputs = [model.logp(), *derived]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")

    def free_values(positions):
        named = dict(zip(names, values_of(direct, positions), strict=True))
        logs = {f"log_{name}": np.log(named[name]) for name in direct.specification.logarithmic}
        return np.array([(named | logs)[rv.name] for rv in model.free_RVs])

    size, step = dimension_of(direct), 1e-5
    for position in np.random.default_rng(0).normal(size=(3, size, 1)):
        shifts = step * np.eye(size)
        slopes = (free_values(position + shifts) - free_values(position - shifts)) / (2 * step)
        point = zip(model.free_RVs, free_values(position)[:, 0], strict=True)
        logp, *found = function({rv.name: value for rv, value in point})
        ours = evaluated(curve_target(direct), position)[PRIOR:].sum()
        tolerance = 1e-4 if direct.specification.custom else 1e-7  # Such a prior is a table.
        assert ours == pytest.approx(logp + np.linalg.slogdet(slopes)[1], abs=tolerance, rel=1e-10)
        np.testing.assert_allclose(found, values_of(direct, position)[-len(found) :, 0], rtol=1e-10)


def test_the_phase_angles_cannot_be_changed_unnoticed():
    with ph.build_phase_curve_model(MAGNITUDES) as model:
        pm.set_data({"phase": PHASES + 1})
        with pytest.raises(AssertionError, match="build another"):
            model.compile_logp(mode="FAST_COMPILE")(model.initial_point())
