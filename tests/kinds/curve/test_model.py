import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_hapke as ph
from pymc_hapke.data.curve import curves_of
from pymc_hapke.kinds.curve.body import Body
from pymc_hapke.kinds.curve.problem import CurveProblem
from pymc_hapke.kinds.curve.specification import Assumptions, Sizes, curve_law
from pymc_hapke.samplers.compiled.target import PRIOR, evaluated
from tests.curves import ONE_LOBE, PHASES, hg1g2, survey, synthetic
from tests.helpers import QUIET, unwarned
from tests.marks import slow

MAGNITUDES = synthetic() | {"sigma": np.linspace(0.01, 0.05, 25)}
I_OVER_F = {"phase": PHASES, "brightness": 0.2 * 10 ** (-0.4 * (MAGNITUDES["magnitude"] - 10))}
SURVEY = survey(np.random.default_rng(1), nights=12)[0]
THREE = SURVEY.assign(filter=np.resize(list("gri"), 24))
CASES = {
    "default": (MAGNITUDES, {}),
    "stated, robust": (MAGNITUDES, {"noise": 0.02, "robust": True, "fixed": {"theta": 20}}),
    "diameter": (MAGNITUDES, {"diameter": 30.0, "diameter_error": 2.0}),
    "I/F, priors": (I_OVER_F, {"diameter": 30.0, "priors": {"w": pm.Beta.dist(2, 5), "h": (0, 1)}}),
    "offsets": (THREE, {"law": "sHG1G2", "shared": ["G1"], "gain": "infer"}),
    "shared G2, widened": (THREE, {"law": "HG1G2", "shared": ["G2"], "gain": 0.1, "robust": True}),
    "slopes apart": slow(THREE, {"law": "HG1G2", "shared": []}),
    "filters, robust": slow(SURVEY, {"law": "HG12", "shared": [], "robust": True}),
    "sphere, offsets": slow(SURVEY, {"shared": ["xi", "theta", "B0", "h"], "gain": 0.1}),
}


def problem_of(data, law=None, diameter=None, diameter_error=None, **options):
    assumed = Assumptions(
        curve_law(law, ONE_LOBE), sizes=Sizes(diameter, diameter_error), **options
    )
    return CurveProblem(Body(assumed.models(curves_of(data))))


@pytest.mark.parametrize(("data", "options"), CASES.values(), ids=CASES)
@pytest.mark.thorough
def test_the_direct_density_is_that_of_the_pymc_model(data, options):
    problem, model = problem_of(data, **options), ph.build_phase_curve_model(data, **options)
    specification, derived_names = problem.specification, problem.body.models[0].derived_names
    model = pm.model.transform.conditioning.remove_value_transforms(model)
    derived = model.replace_rvs_by_values([model[name] for name in derived_names])
    outputs = [model.logp(), *derived]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")

    def named(positions):
        each = problem.fitted(problem.values(positions)).each
        found = {name: np.array([own[name] for own in each]) for name in each[0]}
        found |= {name: found[name][:1] for name in specification.shared or ()}
        return found | {f"log_{name}": np.log(found[name]) for name in specification.logarithmic}

    def free_values(positions):
        found = named(positions)
        return np.vstack([found[rv.name] for rv in model.free_RVs])

    size, step = problem.dimension, 1e-5
    for position in np.random.default_rng(0).normal(0, 0.6, size=(3, size, 1)):
        shifts, values = step * np.eye(size), named(position)
        slopes = (free_values(position + shifts) - free_values(position - shifts)) / (2 * step)
        point = {x.name: values[x.name].reshape((-1,) * x.ndim) for x in model.free_RVs}
        logp, *found = function(point)
        ours = evaluated(problem.target(), position)[PRIOR:].sum()
        tolerance = 1e-4 if specification.custom else 1e-7  # Such a prior is a table.
        assert ours == pytest.approx(logp + np.linalg.slogdet(slopes)[1], abs=tolerance, rel=1e-10)
        for name, value in zip(derived_names, found, strict=True):
            np.testing.assert_allclose(np.ravel(value), values[name].ravel(), rtol=1e-10)
        again = problem.positions(problem.fitted(problem.values(position)).named)
        np.testing.assert_allclose(again, position, atol=1e-6)


def test_a_result_has_its_models_variables_and_each_row_given_the_others():
    options = {"shared": ["G1", "G2"], "gain": "infer"}
    with unwarned():
        result = ph.fit_phase_curve(SURVEY, draws=100, target_ess=0, **options, **QUIET)
    model = ph.build_phase_curve_model(SURVEY, **options)
    for variable in (*model.free_RVs, *model.deterministics):
        dims = model.named_vars_to_dims.get(variable.name, ())
        assert result.posterior[variable.name].dims[2:] == dims
    draw = {name: x.values[0, 0] for name, x in result.posterior.data_vars.items()}
    rows = SURVEY.loc[result.observed_data["obs"].values]
    mean = hg1g2(rows["phase"], draw["H"][1 * (rows["filter"] == "r")], draw["G1"], draw["G2"])
    days, apparition = rows["time"].values // 1, result.constant_data["apparition_index"].values
    night = draw["night_share"] * draw["noise"] ** 2
    covariance = (0.02**2 + 1e-8 + draw["noise"] ** 2 - night) * np.eye(len(rows))
    covariance += night * (days[:, None] == days) + draw["gain"] ** 2 * (
        apparition[:, None] == apparition
    )

    def joint(kept):
        residuals = (rows["magnitude"].values - mean)[kept]
        return stats.multivariate_normal.logpdf(residuals, cov=covariance[np.ix_(kept, kept)])

    every = np.arange(len(rows))
    expected = [joint(every) - joint(np.delete(every, row)) for row in every]
    np.testing.assert_allclose(result.log_likelihood["magnitude"][0, 0], expected, atol=1e-9)
    whiten = ph.posterior_of(result).fits[0].body.covariance(draw).whitened
    np.testing.assert_allclose(whiten(whiten(covariance).T), np.eye(len(rows)), atol=1e-9)


def test_the_phase_angles_cannot_be_changed_unnoticed():
    with ph.build_phase_curve_model(MAGNITUDES) as model:
        pm.set_data({"phase": PHASES + 1})
        with pytest.raises(AssertionError, match="build another"):
            model.compile_logp(mode="FAST_COMPILE")(model.initial_point())
