"""Where the likelihood has its peaks, as positions of the samplers."""

import numpy as np
from scipy.special import expit, logit

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.stretch import stretch, unstretch
from pymc_hapke.samplers.compiled.target import LIKELIHOOD
from pymc_hapke.samplers.importance.population import Density, evaluated
from pymc_hapke.samplers.newton import ascend

_INSIDE = 1e-13
_GUESSED_NOISE = 0.03
_POOR_FIT = 2.0  # In chi² a row. Such data have many optima, some of them narrow.
_MORE_STARTS = 140


def positions_of(units: np.ndarray) -> np.ndarray:
    """Give the samplers' positions for places in the unit cube."""
    return unstretch(logit(units.clip(_INSIDE, 1 - _INSIDE)))


def units_of(positions: np.ndarray) -> np.ndarray:
    """Undo `positions_of`."""
    return expit(stretch(positions), order="C")


def _least_squares_optima(
    rng: np.random.Generator, rows: Rows, specification: Specification, starts: int
) -> np.ndarray:
    """Give places in the law's unit cube, a column for each start, the best first."""
    errors = specification.errors
    if errors.infers_noise:
        size = np.abs(rows.values)
        rows = rows.with_values(rows.values, _GUESSED_NOISE * np.maximum(size, 0.1 * size.mean()))
    gain = errors.known_gain or (_GUESSED_NOISE if errors.gain else None)
    search = LeastSquares([rows], specification.with_errors(ErrorModel(gain=gain)))
    chi2, surfaces = search.optima(rng, starts)
    if chi2.min() > _POOR_FIT * (len(rows) + 5):
        more = search.optima(rng, _MORE_STARTS + 8 * starts, daring=0.85)
        chi2, surfaces = np.concatenate([chi2, more[0]]), np.concatenate([surfaces, more[1]])
    named = dict(zip(specification.law.names, surfaces[chi2.argsort(), 0].T, strict=True))
    return np.array([specification.to_units(name, named[name]) for name in specification.free])


def optima(
    rng: np.random.Generator,
    rows: Rows,
    specification: Specification,
    density: Density,
    starts: int,
) -> np.ndarray:
    """Give a column for each of so many searches. The first has the errors' sizes at their best."""
    units = _least_squares_optima(rng, rows, specification, starts)
    if not (inferred := len(specification.errors.parameters)):
        return positions_of(units)

    def height(places: np.ndarray) -> np.ndarray:
        """Give the log-likelihood, less a barrier that keeps a size where it has some mass."""
        sizes = places[-inferred:]
        barrier = np.log(sizes * (1 - sizes)).sum(axis=0)
        return evaluated(density, positions_of(places))[LIKELIHOOD] + barrier

    units = np.vstack([units, np.full((inferred, units.shape[1]), 0.5)])
    best = ascend(height, units[:, 0], enough=0.1, most_iterations=20).point
    units[-inferred:] = best[-inferred:, None]
    return positions_of(np.column_stack([best, units]))
