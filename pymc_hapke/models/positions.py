"""The samplers' coordinates: stretched logits of the places in the priors' unit cube."""

import numpy as np
from scipy.special import expit, logit

from pymc_hapke.samplers.compiled.stretch import stretch, unstretch

_INSIDE = 1e-13  # A place on a bound has no logit.


def positions_of(units: np.ndarray) -> np.ndarray:
    """Give the samplers' positions for places in the unit cube."""
    return unstretch(logit(units.clip(_INSIDE, 1 - _INSIDE)))


def units_of(positions: np.ndarray) -> np.ndarray:
    """Undo `positions_of`."""
    return expit(stretch(positions), order="C")
