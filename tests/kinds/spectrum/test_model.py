import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logit

import pymc_hapke as ph
from pymc_hapke.kinds.spectrum.draws import posterior_at
from pymc_hapke.kinds.spectrum.model.chart import Chart
from pymc_hapke.kinds.spectrum.model.curvature import approximate
from pymc_hapke.kinds.spectrum.model.density import Density
from pymc_hapke.kinds.spectrum.model.drift import Errors, apply_precision, gaussian_likelihood
from pymc_hapke.kinds.spectrum.model.search import peaks
from pymc_hapke.kinds.spectrum.model.specification import SpectralModel, SpectralOptions
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.samplers.hamiltonian.arrow import Metric
from tests.synthetic_spectra import OPPOSITION, spectrum

SMOOTH = ["b", "c", "B0", "h"]
CASES = {
    "usual": lambda: {"smooth": SMOOTH, "noise": "infer", "gain": "infer"},
    "stated": lambda: {
        "shared": ["theta", "c"],
        "smooth": ["b", "B0"],
        "gain": 0.03,
        "priors": {"B0": pm.Gamma.dist(2, 4), "w": pm.Beta.dist(3, 2)},
    },
    "gains alone": lambda: {"smooth": ["b"], "noise": "infer", "gain": 0.03, "drift": False},
    "robust": lambda: {"smooth": ["w", "noise"], "noise": "infer", "robust": True, "drift": False},
    "shared": lambda: {"shared": ["w", "b", "c", "theta"], "smooth": [], "fixed": OPPOSITION},
}


def model_of(obs, priors=None, fixed=None, noise=None, robust=False, gain=None, **options):
    errors = ErrorModel.of(noise, robust, gain)
    return SpectralModel.of(obs, SpectralOptions(**options), priors, fixed, ph.Variant(), errors)


@pytest.fixture(scope="module")
def ragged():
    """Bands out of order, with a gap, an empty band and missing values."""
    obs = spectrum(0, bands=9, rows=12, noise=0.02)[0].isel(wavelength=[3, 0, 8, 1, 2, 7])
    obs["reflectance"][2, [1, 5]] = obs["reflectance"][4] = np.nan
    return obs.assign_coords(group=("obs", list("abc") * 4))


def slope(function, point, direction):
    return (function(point + 1e-6 * direction) - function(point - 1e-6 * direction)) / 2e-6


@pytest.mark.parametrize("seed", range(3))
def test_filter_is_the_dense_gaussian(seed):
    rng = np.random.default_rng(seed)
    present = (rng.random((11, 5)) > 0.2).astype(float)
    noise, drift, decay = rng.uniform(0.1, 0.99, (3, 11))
    errors = Errors(present, rng.uniform(0.01, 0.1, present.shape), noise, drift, decay)
    residuals, times = rng.normal(size=present.shape), np.append(0, -np.log(decay[:-1]).cumsum())
    found, solved = gaussian_likelihood(residuals, errors), residuals[:, None].copy()
    apply_precision(solved, errors)
    total = 0.5 * np.log(2 * np.pi) * present.sum()
    for j, own in enumerate(present.T.astype(bool)):
        covariance = np.outer(drift, drift) * np.exp(-np.abs(times[:, None] - times))
        covariance = (covariance + np.diag(noise**2 + errors.stated[:, j]))[np.ix_(own, own)]
        total += stats.multivariate_normal(cov=covariance).logpdf(residuals[own, j])
        assert_allclose(found.pull[own, j], np.linalg.solve(covariance, residuals[own, j]))
        assert_allclose(found.precision[own, j], np.linalg.inv(covariance).diagonal())
    assert_allclose(found.total, total)
    assert_allclose(solved[:, 0], found.pull, atol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_direct_density_is_the_pymc_models(ragged, case):
    options, rng = CASES[case](), np.random.default_rng(1)
    built, model = ph.build_spectral_model(ragged, **options), model_of(ragged, **options)
    density = Density(model.rising())
    points = rng.normal(0, 0.3, (4, density.layout.size))
    points[:, density.layout.gains] *= 0.1
    settings = [f.first + rng.normal(0, 0.3, (4, len(f.first))) for f in density.families]
    draws = posterior_at(density, points[None], [own[None] for own in settings])
    draws = draws.sel({dim: ragged[dim] for dim in draws.dims if dim == "wavelength"})
    assert set(draws) == {x.name for x in (*built.free_RVs, *built.deterministics)}

    def unbounded(rv, value):
        transform = built.rvs_to_transforms[rv]
        if transform is None or transform.name == "log":
            return value if transform is None else np.log(value)
        bounds = model.specification.bounds[rv.name.removeprefix("log_").removesuffix("_level")]
        lower, upper = np.log(bounds) if rv.name.startswith("log_") else bounds
        return logit((value - lower) / (upper - lower))

    logp, gaps = built.compile_logp(mode="FAST_COMPILE"), []
    for k, point in enumerate(points):
        direct = density(point)[0]
        for family, own in zip(density.families, settings, strict=True):
            weights = point[family.positions] / family.scales(own[k])
            direct += family.log_prior(own[k]) - 0.5 * weights @ weights
        values = {
            built.rvs_to_values[rv].name: unbounded(rv, draws[rv.name].values[0, k])
            for rv in built.free_RVs
        }
        gaps.append(logp(values) - direct)
    assert np.isfinite(gaps).all()
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("case", CASES)
def test_chart_keeps_the_posterior_and_has_its_gradient(ragged, case):
    density, rng = Density(model_of(ragged, **CASES[case]()).rising()), np.random.default_rng(2)
    points = rng.normal(0, 0.2, (40, density.layout.size))
    chart = Chart.around(density, points)
    position = chart.position(points[0])
    assert_allclose(chart.point(position), points[0], atol=1e-9)
    jacobian = [slope(chart.point, position, axis) for axis in np.eye(len(position))]
    total, gradient = chart(position)
    assert_allclose(total - density(points[0])[0], np.linalg.slogdet(jacobian)[1], atol=1e-4)
    for direction in rng.normal(size=(3, len(position))):
        expected = slope(lambda x: chart(x)[0], position, direction)
        assert_allclose(gradient @ direction, expected, rtol=1e-5)


def test_metric_whitens_the_posterior():
    obs = spectrum(3, bands=12)[0]
    density = Density(model_of(obs, smooth=["b"], shared=["theta", "c"], fixed=OPPOSITION))
    peak, (family,) = peaks(density)[0].point, density.families
    added = np.zeros(len(peak))
    added[family.positions] = family.scales(family.first) ** -2
    arrow = approximate(Chart(density), peak, peak[None])
    metric = Metric(arrow, added[density.layout.local_size :])
    root = np.array([metric.velocity(axis) for axis in np.eye(metric.size)]).T
    assert_allclose([metric.force(axis) for axis in np.eye(len(peak))], root, atol=1e-12)
    hessian = [slope(lambda x: density(x)[1], peak, axis) for axis in np.eye(len(peak))]
    curvatures = np.linalg.eigvals(root @ root.T @ (np.diag(added) - hessian)).real
    assert 0.4 < curvatures.min() < curvatures.max() < 2.5


def test_simulated_errors_have_the_likelihoods_covariance(ragged):
    options = {
        "shared": ["w"],
        "smooth": [],
        "fixed": {"b": 0.3, "c": 0.5, "theta": 9} | OPPOSITION,
    }
    held = {"w": 0.5, "drift": 0.05, "drift_rate": 0.1}
    model = model_of(ragged, **options)
    built = pm.do(ph.build_spectral_model(ragged, **options), held)
    draws = pm.draw(built["reflectance"], 400, random_seed=1, mode="FAST_COMPILE")
    own = np.nonzero(model.spectrum.present)[1] == 0
    bands = model.spectrum.present[:, 0]
    sizes, times = (
        (0.05 * model.pilot.reff[:, 0] * model.pattern.profile)[bands],
        model.pattern.clock[bands],
    )
    covariance = np.outer(sizes, sizes) * np.exp(
        -np.abs(times[:, None] - times) / model.drift_length(0.05, 0.1)
    ) + np.diag(model.spectrum.sigma[bands, 0] ** 2)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - draws.mean(0))[:, own].T)
    assert_allclose(np.cov(white), np.eye(own.sum()), atol=4 * np.sqrt(2 / 400))


def test_released_arguments_keep_independent_bands(ragged):
    names = {rv.name: rv.ndim for rv in ph.build_spectral_model(ragged, noise="infer").free_RVs}
    assert names == {"w": 1, "b": 1, "c": 1, "theta": 0, "B0": 1, "h": 1, "noise": 1}


def test_default_roles(ragged):
    usual = model_of(ragged, noise="infer")
    assert (usual.shared, usual.smooth) == (["theta", "drift", "drift_rate"], SMOOTH)
    assert usual.free == ["w", "noise"]
    assert model_of(ragged, smooth="theta", drift=False).free == ["w", *SMOOTH]
    assert model_of(ragged, shared=["h"], fixed={"B0": 1}).smooth == ["b", "c", "theta"]


def test_limits_of_the_drift_hold_the_truth_and_yield_to_a_prior():
    for seed in range(3):
        bounds = model_of(spectrum(seed, bands=16, rows=60)[0]).specification.bounds
        assert 0.01 < bounds["drift"][0] < 0.025
        assert 0.02 < bounds["drift"][1] < 0.04
        assert 0.02 < bounds["drift_rate"][0] < 0.05  # The truth is 0.04.
    independent = spectrum(0, bands=16, drift=0, noise=0.02)[0]
    bounds = model_of(independent, priors={"drift_rate": (0.1, 0.2)}).specification.bounds
    assert (bounds["drift"][0], bounds["drift_rate"]) == (1e-4, (0.1, 0.2))
