"""The likelihood of rows that share no error, and what it predicts under some draws."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.photometry.law import ReflectanceLaw

_VALUES_AT_ONCE = 2**16  # So that the temporary arrays stay in the processor's cache.


def row_term(
    xp: Any, errors: ErrorModel, model: Any, value: Any, precision: Any, sizes: Mapping[str, Any]
) -> Any:
    """Give the part of a row's log-likelihood that varies. `precision` is 1 / its stated sigma."""
    if not errors.changes_sigma:
        return errors.log_kernel(xp, (value - model) * precision, sizes)
    precision = 1 / errors.sigma(xp, 1 / precision, model, sizes)
    return errors.log_kernel(xp, (value - model) * precision, sizes) + xp.log(precision)


def row_constants(rows: Rows, errors: ErrorModel) -> np.ndarray:
    """Give the rest, for each row."""
    varies = errors.changes_sigma if errors.are_independent else errors.noise_follows_model
    log_sigma = np.zeros(len(rows)) if varies else np.log(rows.sigma)
    return errors.log_normaliser - log_sigma


class Prediction(NamedTuple):
    """A mixture's weights and means, and where the values lie in it, on (part, draw, row)."""

    weights: np.ndarray
    means: np.ndarray
    quantiles: np.ndarray
    logs: np.ndarray


@dataclass(frozen=True, eq=False)
class ErrorPosterior:
    """The errors of some rows, given surfaces of shape (draw, P) and sizes of shape (draw,).

    `SharedPosterior` adds the errors that rows have in common.
    """

    rows: Rows
    errors: ErrorModel
    law: ReflectanceLaw
    surfaces: np.ndarray
    inferred: dict[str, np.ndarray]

    def _only(self, draws: slice | np.ndarray) -> Self:
        inferred = {name: sizes[draws] for name, sizes in self.inferred.items()}
        return replace(self, surfaces=self.surfaces[draws], inferred=inferred)

    def _model(self, rows: Rows) -> np.ndarray:
        return rows.modelled(self.law, self.surfaces)

    @property
    def _columns(self) -> dict[str, np.ndarray]:
        return {name: sizes[:, None] for name, sizes in self.inferred.items()}

    def _logs(self, rows: Rows, model: np.ndarray) -> np.ndarray:
        terms = row_term(np, self.errors, model, rows.values, 1 / rows.sigma, self._columns)
        return terms + row_constants(rows, self.errors)

    def _standardised(self, rows: Rows, model: np.ndarray) -> np.ndarray:
        return (rows.values - model) / abs(self.errors.sigma(np, rows.sigma, model, self._columns))

    def affordable(self, most: int) -> Self:
        """Keep at most so many evenly spaced draws."""
        count = min(most, len(self.surfaces))
        return self._only(np.linspace(0, len(self.surfaces) - 1, count).astype(int))

    def pointwise(self) -> np.ndarray:
        """Give the log-density of each row given the others, of shape (draw, row)."""
        terms = np.empty((len(self.surfaces), len(self.rows)))
        step = max(1, _VALUES_AT_ONCE // len(self.rows))
        for start in range(0, len(terms), step):
            some = self._only(slice(start, start + step))
            terms[start : start + step] = some._logs(self.rows, some._model(self.rows))
        return terms

    def pointwise_with(self, models: np.ndarray) -> np.ndarray:
        """Give the same under one draw, had each row alone another model, of shape (K, row)."""
        return self._logs(self.rows, models)

    def residuals(self) -> np.ndarray:
        """Give each row less what the other rows predict for it, in sigmas."""
        return self._standardised(self.rows, self._model(self.rows))

    def chi2(self) -> np.ndarray:
        """Give each draw's chi² (Eq. 12)."""
        residuals = self.residuals()
        return np.vecdot(residuals, residuals)

    def predictions(self, batches: Iterable[Rows]) -> Iterator[Prediction]:
        """Predict each batch of rows that were not fitted."""
        for rows in batches:
            means = self._model(rows)[None]
            quantiles = self.errors.chance_below(self._standardised(rows, means))
            weights = np.ones((*means.shape[:2], 1))
            yield Prediction(weights, means, quantiles, self._logs(rows, means))

    def fitted_parts(self) -> dict[str, np.ndarray]:
        """Give what each error that rows share adds to their REFF, by its name."""
        return {}

    def gains(self) -> pd.DataFrame | None:
        """Give the `mean` and `sd` of each group's factor and its `rows`, if groups have one."""
        return None

    def length_probabilities(self) -> dict[float, float] | None:
        """Give the posterior probability of each length of the misfit, if there is one."""
        return None

    def draw_misfits(self, rng: np.random.Generator) -> Any:
        """Draw for each surface what a prediction adds to the law, if anything."""
        return None
