"""`gain`: a calibration factor for each group of rows, Gaussian about 1."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from pymc_hapke.data.rows import Grouping
from pymc_hapke.models.errors.gaussian_terms import Block
from pymc_hapke.models.errors.term import ErrorTerm, checked_size
from pymc_hapke.photometry.parameters import GAIN
from pymc_hapke.support.errors import InputError

_STRAYING = 1.2  # Gains that spread this many times as far as was stated are worth a warning.
_SURPRISING = 0.001
# Groups are few, so a drift needs a milder level. Such a correlation costs error bars a quarter.
_FEWEST_IN_A_DRIFT, _DRIFT_BY_CHANCE, _DRIFTING = 8, 0.01, 0.3


class Gain(ErrorTerm):
    """The size is the spread of the factors. They integrate out, and no prediction has them."""

    parameter = GAIN
    changes_sigma = False
    absorbs = "group"

    @classmethod
    def of(cls, gain: Any) -> Self | None:
        """Check a user's option."""
        size = checked_size("gain", gain)
        return cls(size) if size else None

    def check_groups(self, labels: np.ndarray | None) -> None:
        """Refuse groups that cannot have these gains."""
        if labels is not None and pd.isna(labels).any():
            raise InputError(
                "Some rows name no group, so their gain is unknown; give each row one."
            )
        if self.is_inferred and (labels is None or len(pd.unique(labels.ravel())) < 2):
            raise InputError(
                "The spread of the gains can be inferred only from several groups. Name each "
                "row's image or run with group= (--column group=NAME), or state the absolute "
                "calibration's error, as in gain=0.03 (--gain 3%)."
            )


def gain_block(xp: Any, grouping: Grouping, loadings: Any, residuals: Any, spread: Any) -> Block:
    """Give the gains as Gaussian coefficients, each of which moves its rows by their loadings."""
    projections = xp.sum_by(loadings * residuals, grouping.codes, grouping.count)
    weights = xp.sum_by(loadings * loadings, grouping.codes, grouping.count)
    return Block(spread**2, projections, weights)


def straying_gains(gains: pd.DataFrame | None, stated: float) -> Iterator[str]:
    """Warn where the fitted gains spread further than was stated."""
    if gains is None or not stated:
        return
    ratio = math.sqrt(((gains["mean"] - 1) ** 2).mean()) / stated
    if ratio > _STRAYING and chdtrc(len(gains), len(gains) * ratio**2) < _SURPRISING:
        yield (
            f"The fitted gains stray from 1 by {100 * ratio * stated:.2g} %, not by the stated "
            f"{100 * stated:g} %, so the error bars are too narrow. State a larger gain "
            'or, with several groups, use gain="infer" (--gain infer).'
        )


def drifting_gains(gains: pd.DataFrame | None) -> Iterator[str]:
    """Warn where each group's gain is like the last one's, by von Neumann's ratio."""
    if gains is None or (count := len(gains)) < _FEWEST_IN_A_DRIFT or not gains["mean"].std():
        return
    correlation = 1 - (gains["mean"].diff() ** 2).mean() / (2 * gains["mean"].var())
    by_chance = -ndtri(_DRIFT_BY_CHANCE) * math.sqrt((count - 2) / (count**2 - 1))
    if correlation > max(by_chance, _DRIFTING):
        yield (
            f"The gains drift from one group to the next (they correlate at {correlation:.2f}), "
            "but are taken as independent, so the error bars are too narrow. Calibrate the drift "
            "out, or join the groups that are close in time."
        )
