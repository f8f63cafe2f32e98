"""Arranging the rows of a table by the pixel that they belong to."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from pymc_hapke.data.readers.options import MOST_CELLS
from pymc_hapke.photometry.geometry import ANGLES
from pymc_hapke.support.errors import InputError

_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def by_pixel(obs: xr.Dataset) -> xr.Dataset:
    """Give each label of the coordinate `pixel` its own directions, padded with NaN."""
    pixel_of, labels = pd.factorize(obs["pixel"].values)
    if all(isinstance(label, str) and _WHOLE_NUMBER.fullmatch(label) for label in labels):
        labels = labels.astype(int)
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
    arranged = obs.drop_vars(["obs", "pixel"]).isel(obs=index)
    for name in ("reflectance", "sigma", *ANGLES, "phase"):
        arranged[name] = arranged[name].variable.where(index >= 0)
    return arranged.assign_coords(pixel=labels, obs=np.arange(shape[1]))
