"""Arranging the rows of a table by the pixel that they belong to."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.labels import numbered
from pymc_hapke.io.tables.options import MOST_CELLS
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.errors import InputError


def by_pixel(obs: xr.Dataset) -> xr.Dataset:
    """Give each label of the coordinate `pixel` its own directions, padded with NaN."""
    pixel_of, labels = pd.factorize(obs["pixel"].values)
    place = pd.Series(pixel_of).groupby(pixel_of).cumcount().to_numpy()
    shape = len(labels), place.max() + 1
    if np.prod(shape) * obs["reflectance"].size // len(place) > MOST_CELLS:
        raise InputError(
            f"its {shape[0]:,} pixels differ too much in their number of rows (up to "
            f"{shape[1]:,}); check --column pixel."
        )
    rows = np.full(shape, -1)
    rows[pixel_of, place] = np.arange(len(place))
    index = xr.Variable(("pixel", "obs"), rows)
    # The padding repeats the pixel's first row, so that it brings no other pixel's labels.
    padded = index.where(index >= 0, index.isel(obs=0))
    arranged = obs.drop_vars(["obs", "pixel"]).isel(obs=padded)
    for name in ("reflectance", "sigma", *ANGLES, "phase"):
        arranged[name] = arranged[name].variable.where(index >= 0)
    return arranged.assign_coords(pixel=numbered(labels), obs=np.arange(shape[1]))
