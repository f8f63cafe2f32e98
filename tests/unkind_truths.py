"""Synthetic images of a sphere whose errors each break one assumption of the fit.

They are made without the package's `simulate`, and take only the law from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import pymc_hapke as ph
from tests.helpers import NAMES, from_prior, prepared

IMAGES = 16


class Pixels(NamedTuple):
    reff: np.ndarray
    image: np.ndarray
    gain: np.ndarray
    incidence: np.ndarray
    emergence: np.ndarray
    phase: np.ndarray
    seen_at: Callable  # The true REFF with errors in the incidence and the emergence.


def as_modelled(x, rng):
    return x.reff * (x.gain + 0.02 * rng.standard_normal(x.reff.size))


def noise_scaled_by_the_gain(x, rng):
    return x.reff * x.gain * rng.normal(1, 0.02, x.reff.size)


def a_level_for_each_image(x, rng):
    return x.reff * x.gain * rng.normal(1, rng.uniform(0.01, 0.03, IMAGES)[x.image])


def photon_and_read_noise(x, rng):
    signal = x.reff * x.gain * np.cos(np.radians(x.incidence))
    electrons = 5000 * signal / np.median(signal)
    return x.reff * x.gain * (rng.poisson(electrons) + rng.normal(0, 40, signal.size)) / electrons


def noise_grows_with_phase_and_emergence(x, rng):
    sigma = 0.008 * (1 + x.phase / 60) * (1 + 2 * (x.emergence / 80) ** 2)
    return x.reff * x.gain * rng.normal(1, sigma)


def heavy_tails_and_spoilt_pixels(x, rng):
    count = x.reff.size
    rays_and_shadows = np.where(rng.random(count) < 0.5, rng.uniform(1.3, 5, count), 0.1)
    spoilt = np.where(rng.random(count) < 0.02, rays_and_shadows, 1.0)
    return x.reff * x.gain * spoilt * (1 + 0.015 * rng.standard_t(4, count))


def gains_drift_with_time(x, rng):
    walk = rng.normal(0, 0.02, IMAGES).cumsum()
    return x.reff * (1 + walk - walk.mean())[x.image] * rng.normal(1, 0.02, x.reff.size)


def each_pixels_angles_are_off(x, rng):
    reff = x.seen_at(*rng.normal(0, 0.5, (2, x.reff.size)))
    return reff * x.gain * rng.normal(1, 0.02, x.reff.size)


def each_images_angles_are_off(x, rng):
    reff = x.seen_at(*rng.normal(0, 0.5, (2, IMAGES))[:, x.image])
    return reff * x.gain * rng.normal(1, 0.02, x.reff.size)


def neighbours_share_their_noise(x, rng):
    blurred = np.convolve(rng.standard_normal(x.reff.size + 3), np.ones(4) / 2, "valid")
    return x.reff * x.gain * (1 + 0.02 * blurred)


def one_image_is_ten_times_as_noisy(x, rng):
    return x.reff * x.gain * rng.normal(1, np.where(x.image == rng.integers(IMAGES), 0.1, 0.01))


def usual_surface(rng):
    """Draw from where regoliths lie. With many rows the priors hardly bear on the posterior."""
    ranges = (0.1, 0.9), (0.2, 0.5), (0.3, 0.8), (15, 35), (0.3, 0.8), (0.04, 0.2)
    return {name: rng.uniform(*ends) for name, ends in zip(NAMES, ranges, strict=True)}


def sphere(errors, rows, seed, surface=None):
    """Give observations and their truth. Images are in order of time, and pixels of longitude."""
    rng = np.random.default_rng([seed, rows])
    truth = surface or (from_prior(rng) if rows < 1000 else usual_surface(rng))
    image = np.arange(rows) * IMAGES // rows
    phase = rng.permutation(np.linspace(2, 115, IMAGES))[image]
    along = rng.random(rows)
    along = along[np.lexsort([along, image])]
    longitude = np.radians(phase - 75 + along * (150 - phase))
    cos_latitude = np.cos(rng.uniform(0, 0.9, rows))
    cosines = cos_latitude * np.cos([longitude - np.radians(phase), longitude])
    incidence, emergence = np.degrees(np.arccos(cosines))
    geometry = ph.Geometry(incidence, emergence, phase=phase)

    def seen_at(by_incidence, by_emergence):
        zeniths = np.abs([incidence + by_incidence, emergence + by_emergence])
        return ph.reflectance(ph.Geometry(*zeniths, geometry.azimuth), **truth)

    gain = rng.normal(1, 0.03, IMAGES)[image]
    pixels = Pixels(seen_at(0, 0), image, gain, incidence, emergence, phase, seen_at)
    return ph.observations(geometry, errors(pixels, rng), group=image), truth


def errors_in_sd(obs, truth, **options):
    """Solve the linearised fit, with the prepared sigmas and a gain of 3 % for each image."""
    rows, _ = prepared(obs, **options)
    geometry = ph.geometry_of(obs)
    model = ph.reflectance(geometry, **truth)
    moved = [ph.reflectance(geometry, **truth | {n: truth[n] + 1e-6}) for n in NAMES]
    by_gain = (
        np.eye(rows.grouping.count)[:, rows.grouping.codes] * model if "gain" in options else []
    )
    design = np.vstack([(np.array(moved) - model) / 1e-6, *by_gain]) / rows.sigma
    residuals = (rows.values - model) / rows.sigma
    variance = np.linalg.lstsq(design.T, residuals)[1].item() / (len(rows) - len(design))
    priors = np.diag([0.0] * 6 + [0.03**-2] * len(by_gain))
    covariance = np.linalg.inv(design @ design.T / variance + priors)
    return ((covariance @ design @ residuals / variance) / np.sqrt(covariance.diagonal()))[:6]
