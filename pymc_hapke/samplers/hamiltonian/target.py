"""What the Hamiltonian sampler asks of a model."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a position to its log-density and gradient, without the priors of the families."""


class Family(NamedTuple):
    """Global variables with centred normal priors, whose scales depend on a few *settings*.

    Attributes
    ----------
    scales, log_prior
        Functions of unbounded settings, which lie along the last axis.
    first
        The settings to begin with.
    """

    positions: np.ndarray
    scales: Callable[[np.ndarray], np.ndarray]
    log_prior: Callable[[np.ndarray], np.ndarray]
    first: np.ndarray


def family_precision(
    families: Sequence[Family], settings: Sequence[np.ndarray], size: int
) -> np.ndarray:
    """Give the precision that the families' priors lend each variable."""
    precision = np.zeros(size)
    for family, setting in zip(families, settings, strict=True):
        precision[family.positions] = family.scales(setting) ** -2
    return precision
