"""The offsets that the rows of a night, and those of an apparition, have in common.

They are Gaussian, and each night lies within one apparition, so they integrate out exactly, one
group at a time (Sherman and Morrison's formula).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_hapke.data.rows import Grouping
from pymc_hapke.models.errors.gaussian_terms import NumPyArrays
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.errors.term import ErrorTerm
from pymc_hapke.photometry.parameters import GAIN, NOISE, Parameter

_ROUNDING = 1e-8  # In mag². Without it, equal rows of a night could have an infinite density.
# The field of a `Curve` that groups its rows, by the pattern that the errors absorb.
_FIELDS = {"night": "night", "group": "apparition"}


class NightShare(ErrorTerm):
    """The rows of one night catch the rotation at like phases, and so share part of the scatter."""

    parameter = Parameter(
        "night_share", "share of the scatter's variance in a night", "night share"
    )
    changes_sigma = False
    absorbs = "night"


def grouping_fields(errors: ErrorModel) -> list[str]:
    """Name the groups that have offsets, the smallest first."""
    return [field for pattern, field in _FIELDS.items() if pattern in errors.absorbed]


def variances(errors: ErrorModel, sizes: Mapping[str, Any]) -> tuple[Any, list[Any]]:
    """Give the variance that each row adds to its sigma's, and those of the groups' offsets."""
    sizes = {**errors.constants, **sizes}
    noise, gain, share = (sizes.get(x.name, 0.0) for x in (NOISE, GAIN, NightShare.parameter))
    of_groups = {"night": noise * noise * share, "apparition": gain * gain}
    own = noise * noise * (1 - share) + (_ROUNDING if "night" in errors.absorbed else 0.0)
    return own, [of_groups[field] for field in grouping_fields(errors)]


class GivenOthers(NamedTuple):
    """Each row against what the others predict, and the posterior of the largest groups' offsets.

    `own` is what is left of the residuals without any offset.
    """

    deviation: np.ndarray
    sigma: np.ndarray
    own: np.ndarray
    offset: Any
    offset_variance: Any


def _sums(values: np.ndarray, groups: Grouping) -> np.ndarray:
    return NumPyArrays.sum_by(values, groups.codes, groups.count)


@dataclass(frozen=True)
class Covariance:
    """The rows' own weights on (draw, row), and each grouping with its variance on (draw, 1)."""

    weights: np.ndarray
    groupings: list[tuple[Grouping, Any]]

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Turn values that have this covariance into independent ones of variance 1."""
        loading = np.sqrt(self.weights)
        values = values * loading
        for groups, variance in self.groupings:
            weight = _sums(loading**2, groups)
            kept = (1 + variance * weight) ** -0.5
            taken = (1 - kept) * _sums(loading * values, groups) / weight
            values = values - loading * taken[..., groups.codes]
            loading = loading * kept[..., groups.codes]
        return values

    def given_others(self, residuals: np.ndarray) -> GivenOthers:
        """Apply the inverse covariance to some residuals, and take its diagonal."""
        loading = diagonal = self.weights
        pull, offset, spread = loading * residuals, None, None
        for groups, variance in self.groupings:
            kept = 1 / (1 + variance * _sums(loading, groups))
            spread = variance * kept
            offset = spread * _sums(pull, groups)
            pull = pull - loading * offset[..., groups.codes]
            diagonal = diagonal - loading**2 * spread[..., groups.codes]
            loading = loading * kept[..., groups.codes]
        return GivenOthers(pull / diagonal, diagonal**-0.5, pull / self.weights, offset, spread)
