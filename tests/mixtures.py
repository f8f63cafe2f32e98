"""Synthetic minerals and their mixtures, from the fitted model or with its assumptions broken."""

import numpy as np
import pandas as pd

import pymc_hapke as ph
from tests.helpers import shared

LAB = ph.Geometry(30, 0, 0)
PLAIN = {"b": 0.0, "c": 0.5, "theta": 0.0, "B0": 0.0, "h": 0.1}
WAVELENGTH = np.arange(300.0, 2601.0, 5.0)


def reff(w, geometry=LAB, **others):
    return ph.reflectance(geometry, w=w, **PLAIN | others)[..., 0]


def absorption(rng, wavelength=WAVELENGTH):
    """A grain's optical depth: a continuum, an ultraviolet edge, and broad and narrow bands."""
    x = np.log(wavelength / 1000)
    depth = np.exp(rng.uniform(-5, -1.5) + rng.normal(0, 0.5) * x)
    depth += rng.uniform(0.3, 2) * np.exp(-(wavelength - 300) / rng.uniform(15, 150))
    for widths, strongest in [((0.08, 0.2), 0.8)] * 2 + [((0.01, 0.04), 0.2)] * 2:
        shape = np.exp(-0.5 * ((x - rng.uniform(-0.4, 0.9)) / rng.uniform(*widths)) ** 2)
        depth += strongest * rng.random() ** 2 * shape
    return depth


def albedo(depth):
    return 0.1 + 0.9 / (1 + depth)


def frame(columns, prefix, wavelength=WAVELENGTH):
    names = [f"{prefix}{k}" for k in range(len(columns))]
    return pd.DataFrame(np.transpose(columns), pd.Index(wavelength, name="wavelength"), names)


def mixed(seed, samples=1, members=3, weights=1.0, mass=None, noise=0.003, geometry=LAB):
    """Give the samples, the members and the mass fractions of mixtures that obey the law."""
    rng = np.random.default_rng(seed)
    w = albedo(np.array([absorption(rng) for _ in range(members)]))
    mass = rng.dirichlet(np.ones(members), samples) if mass is None else np.array(mass)
    area = mass / weights / (mass / weights).sum(axis=1, keepdims=True)
    spectra = reff(area @ w, geometry) * rng.normal(1, noise, (len(mass), len(WAVELENGTH)))
    return frame(spectra, "s"), frame(reff(w), "m"), mass


def measured(rng, values):
    """Add a shift in wavelength, a gain, a tilt, a step, and noise that grows at both ends."""
    values = np.interp(WAVELENGTH + rng.normal(0, 1.5), WAVELENGTH, values)
    x = np.linspace(-1, 1, len(WAVELENGTH))
    factor = 1 + rng.normal(0, 0.015) + rng.normal(0, 0.007) * x + rng.normal(0, 0.004) * (x > -0.4)
    return values * factor + rng.normal(0, 0.0007 * (1 + 5 * x**16))


def unkind(seed, samples=1, members=3, weights=1.0, mass=None, geometry=LAB, coating=0.0):
    """Give the same, of mixtures that break the model as a laboratory's do.

    Each member has its own phase function and there is a surge. In each sample its grains are a
    little larger or smaller, which bends its spectrum, its share changes where it absorbs, and
    the packing differs. With `coating`, a member that is scarce
    has more cross-section, as fine grains have that spread over coarse ones.
    """
    rng = np.random.default_rng(seed)
    depths = np.array([absorption(rng) for _ in range(members)])
    lobes = rng.uniform(0.1, 0.4, members)
    if mass is None:
        mass = rng.dirichlet(np.full(members, 2.0), samples)
        if members > 2:  # Half of the samples lack a member.
            mass[::2, rng.integers(members)] = 0
        mass /= mass.sum(axis=1, keepdims=True)

    def spectrum(area, sizes, geometry):
        seen = area[:, None] * albedo(depths) ** -rng.normal(0, 0.3)
        parts = seen / seen.sum(axis=0) * albedo(depths * sizes[:, None])
        w = parts.sum(axis=0)
        surface = {"b": lobes @ parts / w, "c": 0.4, "B0": 0.5, "theta": rng.uniform(5, 20)}
        return measured(rng, reff(w, geometry, **surface))

    spectra = []
    for own in np.array(mass):
        sizes = rng.lognormal(0, 0.05, members)
        area = own ** (1 - coating) / weights / sizes
        spectra.append(spectrum(area / area.sum(), sizes, geometry))
    pure = [spectrum(own, np.ones(members), LAB) for own in np.eye(members)]
    return frame(spectra, "s"), frame(pure, "m"), np.array(mass)


def binaries():
    """Give the nine laboratory binaries, their members, and their mass fractions."""
    spectra = pd.read_csv(shared("data/mixtures/relab_spectra.csv"), index_col=0)
    fractions = pd.read_csv(shared("data/mixtures/relab_fractions.csv"), index_col=0)
    return spectra[fractions.index], spectra.iloc[:, :3], fractions.filter(like="mass_").to_numpy()
