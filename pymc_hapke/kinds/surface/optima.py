"""Where the likelihood has its peaks and its valleys, as positions of the samplers."""

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.model import GUESSED_SIZE
from pymc_hapke.models.least_squares import LeastSquares
from pymc_hapke.models.positions import positions_of, units_of
from pymc_hapke.models.specification import Specification
from pymc_hapke.samplers.compiled.target import LIKELIHOOD
from pymc_hapke.samplers.importance.population import Density, evaluated
from pymc_hapke.samplers.newton import ascend

_POOR_FIT = 2.0  # In chi² a row. Such data have many optima, some of them narrow.
_MORE_STARTS = 140  # For those.
_VALLEY = 8.0  # In chi² above the least. Most draws of six parameters lie within it.
_OFF_A_BOUND = 1e-3  # Of a prior's range. A search may end on a bound, where no mass is.


def _plain_search(rows: Rows, specification: Specification) -> LeastSquares:
    errors = specification.errors
    if errors.changes_sigma:
        rows = rows.with_values(rows.values, errors.first_sigma(rows, GUESSED_SIZE))
    return LeastSquares([rows], specification.with_errors(errors.for_least_squares()))


def _units_of(surfaces: np.ndarray, specification: Specification) -> np.ndarray:
    named = dict(zip(specification.law.names, surfaces.T, strict=True))
    return np.array([specification.to_units(name, named[name]) for name in specification.free])


def _least_squares_optima(
    rng: np.random.Generator, rows: Rows, specification: Specification, starts: int
) -> np.ndarray:
    """Give places in the law's unit cube, a column for each start, the best first."""
    search = _plain_search(rows, specification)
    chi2, surfaces = search.optima(rng, starts)
    if chi2.min() > _POOR_FIT * (len(rows) + 5):
        more = search.optima(rng, _MORE_STARTS + 8 * starts, daring=0.85)
        chi2, surfaces = np.concatenate([chi2, more[0]]), np.concatenate([surfaces, more[1]])
    return _units_of(surfaces[chi2.argsort(), 0], specification)


def outposts(
    rng: np.random.Generator, rows: Rows, specification: Specification, best: np.ndarray, count: int
) -> np.ndarray:
    """Give up to so many positions, from all over the prior, that fit nearly as the `best` does."""
    search, units = _plain_search(rows, specification), units_of(best)
    free = dict(zip(specification.free, units, strict=False))
    surface = specification.surfaces({n: specification.from_units(n, x) for n, x in free.items()})
    chi2 = search.solve(rng, surface, random_starts=0).chi2
    variance = chi2 / max(len(rows) - len(free), 1) if specification.errors.changes_sigma else 1.0
    found = _units_of(search.outposts(rng, count, chi2 + _VALLEY * variance), specification)
    sizes = np.repeat(best[len(free) :, None], found.shape[1], axis=1)
    return np.vstack([positions_of(found.clip(_OFF_A_BOUND, 1 - _OFF_A_BOUND)), sizes])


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
