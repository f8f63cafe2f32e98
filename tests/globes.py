"""Synthetic images of a globe, as observations with known truth."""

import numpy as np
import xarray as xr

import pymc_hapke as ph
from pymc_hapke.io.images.grid import Grid
from pymc_hapke.photometry.pixel_kernel import pixel_reflectance

COMMON = {"b": 0.3, "c": 0.55, "B0": 0.5, "h": 0.1}
SHARED = list(COMMON)


def unit_vectors(latitude, longitude):
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def globe(seed, cell=30, images=24, pixels=150, noise=0.01, gain=0.03, surface=None):
    """Give the observations, the truth on the grid, and the gains.

    By default w and theta are drawn for each cell. `surface` is a function of latitude and
    longitude that replaces some parameters. `noise` may have a value for each image.
    """
    rng = np.random.default_rng(seed)
    grid = Grid((-90, 0), (cell, cell), (180 // cell, 360 // cell))
    drawn = {"w": rng.uniform(0.3, 0.6, grid.shape), "theta": rng.uniform(15, 30, grid.shape)}
    views = rng.normal(size=(images, 3))
    views /= np.linalg.norm(views, axis=1, keepdims=True)
    aside = np.cross(views, rng.normal(size=(images, 3)))
    aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    phase = rng.permutation(np.linspace(3, 110, images))
    suns = views * np.cos(np.radians(phase))[:, None] + aside * np.sin(np.radians(phase))[:, None]
    image = np.arange(images).repeat(4 * pixels)
    places = rng.uniform(-90, 90, len(image)), rng.uniform(0, 360, len(image))
    normals = unit_vectors(*places)
    i, e = (np.degrees(np.arccos(np.vecdot(normals, x[image]))) for x in (suns, views))
    seen = (i < 75) & (e < 75)
    image, i, e, latitude, longitude = (x[seen] for x in (image, i, e, *places))

    def at(latitude, longitude):
        own = {name: x.flat[grid.cells(latitude, longitude)] for name, x in drawn.items()}
        named = COMMON | own | (surface(latitude, longitude) if surface else {})
        return {name: np.broadcast_to(named[name], latitude.shape) for name in ph.Variant().names}

    surfaces = np.transpose([*at(latitude, longitude).values()])
    gains = 1 + gain * rng.standard_normal(images)
    reff = pixel_reflectance(ph.Variant(), surfaces, np.arange(len(i)), [i, e, phase[image]])
    reff *= gains[image]
    sigma = np.broadcast_to(noise, images)[image] * reff
    values = reff + sigma * rng.standard_normal(len(reff))
    obs = ph.observations(ph.Geometry(i, e, phase=phase[image]), values, sigma, group=image)
    obs = obs.assign_coords(latitude=("obs", latitude), longitude=("obs", longitude))
    centres = np.meshgrid(*(x.values for x in grid.coords.values()), indexing="ij")
    layers = at(*(x.ravel() for x in centres))
    truth = {name: (tuple(grid.coords), x.reshape(grid.shape)) for name, x in layers.items()}
    return obs, xr.Dataset(truth, grid.coords), gains


def two_terrains(latitude, longitude):
    """One albedo, and 10° more roughness in a cap whose border cuts through cells."""
    is_cap = unit_vectors(latitude, longitude) @ unit_vectors(20, 40) > 0.3
    return {"w": 0.45, "theta": 18.0 + 10 * is_cap}


def uniform(latitude, longitude):
    return {"w": 0.45, "theta": 20.0}
