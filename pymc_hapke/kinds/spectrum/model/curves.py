"""Smooth parameters, for NumPy and PyTensor alike.

On its unbounded scale a smooth parameter is its level plus a Gaussian process: a sum of cosines
over the spectrum, whose weights have the power spectrum of a Matérn 3/2 kernel. The level has the
parameter's prior. The amplitude and the length of the process are inferred, and are common to all
the curves: parameters that can stand in for each other would else take turns to be flat, which
makes separate modes.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from pymc_hapke.models.specification import Specification

# The medians of the log-normal priors, and the sd of their logarithms.
USUAL_AMPLITUDE, USUAL_LENGTH, SPREAD = 0.25, 0.3, 0.8  # The length is in spans of the spectrum.
AMPLITUDE, LENGTH = "curve_amplitude", "curve_length"
_OVERHANG = 0.125  # The cosines are flat at their ends, which therefore lie beyond the spectrum's.


def _frequencies(terms: int) -> np.ndarray:
    return math.pi / (1 + 2 * _OVERHANG) * np.arange(1, terms + 1)


def cosines(wavelengths: np.ndarray, terms: int) -> np.ndarray:
    """Give the basis, of shape (term, band). Each term has mean 0, and a mean square near 1."""
    places = (wavelengths - wavelengths.min()) / (np.ptp(wavelengths) or 1.0)
    waves = np.cos(_frequencies(terms)[:, None] * (places + _OVERHANG))
    return math.sqrt(2) * (waves - waves.mean(axis=1, keepdims=True))


def term_sizes(amplitude: Any, length: Any, terms: int) -> Any:
    """Give the prior sd of each cosine's coefficient, for a length in spans of the spectrum."""
    root_power = 1 / (3 + (length * _frequencies(terms)) ** 2)
    return amplitude * root_power / (root_power**2).sum(axis=-1, keepdims=True) ** 0.5


@dataclass(frozen=True)
class Link:
    """The map from the real line onto the support of a parameter's prior.

    It is logistic between two bounds and exponential above one. Where the prior is log-uniform it
    leads to the logarithm, and `lower` and `width` are of that.
    """

    lower: float
    width: float
    logarithmic: bool

    @classmethod
    def of(cls, specification: Specification, name: str) -> Self:
        """Give a parameter's link."""
        logarithmic = specification.is_log_uniform(name)
        lower, upper = map(math.log if logarithmic else float, specification.bounds[name])
        return cls(lower, upper - lower, logarithmic)

    def value(self, unbounded: Any, exp: Any = np.exp, sigmoid: Any = expit) -> Any:
        """Give the parameter."""
        above = exp(unbounded) if self.width == math.inf else self.width * sigmoid(unbounded)
        return exp(self.lower + above) if self.logarithmic else self.lower + above

    def unbounded(self, value: Any, log: Any = np.log, logit: Any = logit) -> Any:
        """Undo `value`."""
        above = (log(value) if self.logarithmic else value) - self.lower
        return log(above) if self.width == math.inf else logit(above / self.width)
