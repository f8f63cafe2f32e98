import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_hapke as ph
from pymc_hapke.inference.parts import optimum
from pymc_hapke.kinds.spectrum.first_pass import FirstPass
from pymc_hapke.kinds.spectrum.specification import SpectralModel, SpectralOptions
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.samplers.parts.carriage import Carriage
from pymc_hapke.samplers.parts.target import Point
from pymc_hapke.samplers.parts.transitions import CommonMove
from tests.parts import pymc_log_density
from tests.synthetic_spectra import OPPOSITION, spectrum

SMOOTH = ["b", "c", "B0", "h"]
INTEGRATED = {
    "usual": lambda: {"smooth": SMOOTH, "noise": "infer", "gain": "infer", "misfit": True},
    "informed": lambda: {
        "smooth": ["b", "c"],
        "fixed": OPPOSITION,
        "robust": True,
        "priors": {"w": pm.Beta.dist(3, 2)},
    },
}


def model_of(obs, priors=None, fixed=None, **options):
    errors = {k: options.pop(k) for k in ("noise", "robust", "gain", "misfit") if k in options}
    errors = ErrorModel.of(**errors)
    return SpectralModel.of(obs, SpectralOptions(**options), priors, fixed, ph.Variant(), errors)


@pytest.fixture(scope="module")
def ragged():
    """Bands out of order, with a gap and missing values."""
    obs = spectrum(0, bands=9, rows=24)[0].isel(wavelength=[3, 0, 8, 1, 7])
    obs["reflectance"][2, [1, 5]] = np.nan
    return obs.assign_coords(group=("obs", list("abc") * 8))


@pytest.mark.parametrize("wandering", [0, 5])
def test_the_density_of_independent_bands_is_the_pymc_models(ragged, wandering):
    priors = {"B0": pm.Gamma.dist(2, 4), "w": pm.Beta.dist(3, 2)}
    options = {"smooth": ["b", "B0"], "drift": False, "robust": True, "priors": priors}
    obs = ragged.assign_coords(azimuth=ragged["azimuth"] + wandering * ragged["wavelength"] / 1e3)
    model, rng = model_of(obs, **options), np.random.default_rng(1)
    points = Point(rng.normal(0, 0.3, (4, model.ties.size)), rng.normal(0, 0.3, (4, 5, 3)))
    direct = FirstPass.of(model).density(model)(points).total
    built = ph.build_spectral_model(obs, **options)
    assert np.ptp(pymc_log_density(built, model.ties, points) - direct) < 1e-6


@pytest.mark.parametrize("case", INTEGRATED)
@pytest.mark.thorough
def test_the_weighted_density_is_the_pymc_models_integral_over_the_albedos(ragged, case):
    options, rng = INTEGRATED[case](), np.random.default_rng(1)
    model = model_of(ragged, **options)
    first = FirstPass.of(model)
    assert first.effective_bands < 3
    density, peak = optimum(first.density(model), first.start)
    arrow = density.arrow(peak)
    deviates = np.linspace(0.1, 0.6, 4)[:, None] * rng.standard_normal((4, len(peak.common)))
    shifts = deviates @ np.linalg.cholesky(arrow.covariance).T
    points = Point(peak.common + shifts, peak.own + np.inner(shifts, arrow.shear))
    density = first.density(model)
    move = CommonMove(density, Carriage.straight(peak, arrow), arrow.covariance, density.volumes)
    state = move.state(points)
    # The integral factorises, and in each band three values give its Gaussian.
    steps = np.vstack([np.zeros(5), np.eye(5), -np.eye(5)])[..., None] * 0.005
    around = Point(state.common.repeat(11, axis=0), (state.own[:, None] + steps).reshape(-1, 5, 1))
    built = ph.build_spectral_model(ragged, **options)
    logs = pymc_log_density(built, model.ties, around).reshape(4, 11)
    centre, up, down = logs[:, :1], logs[:, 1:6], logs[:, 6:]
    bend = 2 * centre - up - down
    integral = centre[:, 0] + ((up - down) ** 2 / (8 * bend) - np.log(bend) / 2).sum(axis=1)
    assert np.ptp(state.value) > 1
    # Under Student-t errors the curvature that both use is only near to the true one.
    assert np.ptp(integral - state.value) < (0.3 if "robust" in options else 0.03)


def test_released_arguments_keep_independent_bands(ragged):
    built = ph.build_spectral_model(ragged, noise="infer")
    names = {x.name: x.ndim for x in (*built.free_RVs, *built.deterministics)}
    assert names == {"w": 1, "b": 1, "c": 1, "theta": 0, "B0": 1, "h": 1, "noise": 1}
    assert not built.potentials


def test_default_roles(ragged):
    usual = model_of(ragged, noise="infer")
    assert (usual.shared, usual.smooth, usual.ties.free) == (["theta"], SMOOTH, ["w"])
    assert model_of(ragged, smooth="theta", drift=False).ties.free == ["w", *SMOOTH]
    assert model_of(ragged, shared=["h"], fixed={"B0": 1}).smooth == ["b", "c", "theta"]


def first_pass(obs, **options):
    return FirstPass.of(model_of(obs, fixed=OPPOSITION, **options))


def test_the_first_pass_finds_the_errors_size_and_independence():
    common = first_pass(spectrum(1, rows=60, kind="constant", **OPPOSITION)[0])
    assert common.effective_bands < 1.3
    assert_allclose(common.level, 0.02, rtol=0.3)
    obs = spectrum(1, rows=60, drift=0, noise=0.02, **OPPOSITION)[0]
    independent = first_pass(obs)
    assert independent.effective_bands > 20
    assert not independent.level.any()
    assert np.median(first_pass(obs, noise="infer").level) == pytest.approx(0.02, rel=0.1)


def test_an_error_whose_sign_changes_along_the_spectrum_is_still_shared():
    obs = spectrum(1, rows=60, drift=0, **OPPOSITION)[0]
    obs["reflectance"] *= 1 + np.outer(
        np.linspace(-0.03, 0.03, 30), np.random.default_rng(0).standard_normal(60)
    )
    assert first_pass(obs).effective_bands < 3


def test_too_few_directions_to_tell_the_errors_are_refused():
    with pytest.raises(ph.InputError, match="too few directions"):
        first_pass(spectrum(1, rows=2)[0], noise="infer")
