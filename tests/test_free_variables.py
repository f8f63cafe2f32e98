"""A result and its PyMC model fit together: predictions are as wide as the data scatter."""

from itertools import product

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.photometry.geometry import ANGLES
from tests.curves import synthetic
from tests.helpers import QUIET, images, unwarned
from tests.marks import slow
from tests.synthetic_fits import BRIEF, SURFACE, TEXTURE

OPTIONS = [
    dict(zip(["noise", "gain", "misfit", "robust"], choice, strict=True))
    for choice in product([None, "infer"], [None, "infer"], [False, True], [False, True])
]


def uncompiled():
    """Give new options each time, since PyMC 5 writes into them."""
    return {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}


def check(result, model, name, spread):
    assert {rv.name for rv in model.free_RVs} <= {*result.posterior.data_vars}
    some = result.isel(chain=[0], draw=slice(None, None, 8))
    drawn = pm.sample_posterior_predictive(some, model, random_seed=1, **uncompiled())
    measured = result.observed_data[name].values
    drawn = drawn.posterior_predictive[name].values[0]
    middle = np.median(drawn, axis=0)
    unit = middle if name == "reflectance" else 1
    assert 0.6 < 1.48 * np.median(abs(drawn - middle) / unit) / spread < 1.7
    assert np.median(abs(measured - middle) / unit) < 1.5 * spread
    logs = pm.compute_log_likelihood(some, model=model, extend_inferencedata=False, **uncompiled())
    assert np.isfinite(logs[name]).all()


@pytest.mark.parametrize(
    "options", [x if k in (8, 15) else slow(x) for k, x in enumerate(OPTIONS)], ids=str
)
def test_a_surface(options):
    gain, misfit = 0.03 * bool(options["gain"]), 0.02 * options["misfit"]
    obs, _ = images(2, gain, count=12, rows=5, surface=SURFACE, misfit=misfit, misfit_length=20)
    with unwarned():
        result = ph.fit(obs, log_likelihood=False, max_effort=1, **options, **BRIEF)
    model = ph.build_model(obs, fixed=TEXTURE, **options)
    check(result, model, "reflectance", np.linalg.norm([0.01, gain, misfit]))


def test_a_phase_curve():
    result = ph.fit_phase_curve(synthetic(), draws=300, target_ess=100, **QUIET)
    check(result, ph.build_phase_curve_model(synthetic()), "magnitude", 0.03)


@pytest.mark.slow
def test_classes():
    obs = ph.simulate(
        ph.Geometry.random(40, random_seed=1), sigma=ph.Noise(0.02), random_seed=1, **SURFACE
    )
    obs["reflectance"].values[::2] *= 0.5
    options = {"fixed": TEXTURE, "noise": "infer"}
    with unwarned():
        result = ph.fit_classes(obs, 2, draws=300, **options, **QUIET).idata.isel(draw=slice(20))
    model = ph.build_class_model(obs, 2, **options)
    logs = pm.compute_log_likelihood(
        result, model=model, extend_inferencedata=False, **uncompiled()
    )
    ours = ph.with_log_likelihood(result).log_likelihood["reflectance"]
    assert_allclose(logs["reflectance"], ours, atol=1e-8)
    drawn = pm.sample_posterior_predictive(result, model, random_seed=1, **uncompiled())
    assert drawn.posterior_predictive["reflectance"].std().item() == pytest.approx(
        obs["reflectance"].std().item(), rel=0.2
    )


def test_inferred_noise_has_its_typical_level_in_new_directions():
    obs, _ = images(2, None, count=6, rows=5, surface=SURFACE)
    model = ph.build_model(obs, noise="infer", fixed=TEXTURE)
    new = ph.Geometry.random(2000, random_seed=1)
    with model:
        pm.set_data(dict(zip(ANGLES, new.angles, strict=True)), coords={"obs": range(2000)})
    held = pm.do(model, {"noise": 0.05, **{name: SURFACE[name] for name in ("w", "b", "theta")}})
    drawn = pm.draw(held["reflectance"], random_seed=1, mode="FAST_COMPILE")
    assert np.std(drawn / ph.reflectance(new, **SURFACE)) == pytest.approx(0.05, rel=0.07)
