"""The Gauss-Newton approximation of a spectrum's posterior, in time that is linear in the bands."""

import numpy as np

from pymc_hapke.kinds.spectrum.model.chart import Chart
from pymc_hapke.kinds.spectrum.model.curves import Link
from pymc_hapke.kinds.spectrum.model.density import Density
from pymc_hapke.kinds.spectrum.model.drift import apply_precision
from pymc_hapke.kinds.spectrum.model.shear import unexplained
from pymc_hapke.photometry.parameters import NOISE
from pymc_hapke.samplers.hamiltonian.arrow import Arrow, Chained

_VALUES_AT_ONCE = 2**20
_UNIFORM_PRECISION = 0.5  # What a uniform prior lends an unbounded value.
_LOGISTIC_QUARTILES = 2.2  # Their distance, under that prior.
_FOLDED_PRECISION = 1.5  # Times the root of the directions: a folded noise's, about zero.
_LEAST_WHITE = 1e-3  # Of a band's unexplained variance. Less changes nothing but the rounding.
_LEAST_RENEWAL = 1e-9
_NUDGE = 1e-5


def _prior_precision(density: Density) -> np.ndarray:
    """Give a precision like the prior's to each position that has a prior of its own."""
    specification, layout = density.model.specification, density.layout
    precision = np.zeros(layout.size)
    for name, positions in layout.own.items():
        precision[positions] = _UNIFORM_PRECISION
        if name in specification.custom and (prior := specification.custom[name]).is_proper:
            low, high = Link.of(specification, name).unbounded(prior.quantiles([0.25, 0.75]))
            precision[positions] *= (_LOGISTIC_QUARTILES / (high - low)) ** 2
    return precision


class _Linearised:
    """The model about one position."""

    def __init__(self, chart: Chart, position: np.ndarray) -> None:
        self._chart, self._position, self._density = chart, position, chart.density
        self._state = state = self._density.state(chart.point(position))
        stretch = state.stretch[: self._density.layout.surface_rows].T
        self._jacobian = state.jacobian[:, self._density.sampled] * stretch[..., None]
        self._jacobian /= state.scale[:, None]
        if chart.shear is not None:
            slopes = chart.shear.at(position)[1 : stretch.shape[1]]
            self._jacobian[:, 1:] += slopes.T[..., None] * self._jacobian[:, :1]

    def times(self, moves: np.ndarray) -> np.ndarray:
        """Multiply moves of shape (move, size) by Jᵀ Σ⁻¹ J."""
        at_once = 1 + _VALUES_AT_ONCE // self._state.reff.size
        parts = np.split(moves, range(at_once, len(moves), at_once))
        return np.vstack([self._times(part) for part in parts])

    def _times(self, moves: np.ndarray) -> np.ndarray:
        layout, by_gain = self._density.layout, self._state.reff / self._state.scale
        codes = self._density.model.spectrum.directions.grouping.codes
        tables, gains = np.array([layout.table(move) for move in moves]), moves[:, layout.gains]
        changes = tables[:, : layout.surface_rows].transpose(2, 0, 1).copy() @ self._jacobian
        if gains.size:
            changes += gains[:, codes] * by_gain[:, None]
        apply_precision(changes, self._state.errors)
        tables[:, : layout.surface_rows] = (changes @ self._jacobian.mT).transpose(1, 2, 0)
        tables[:, layout.surface_rows :] = 0
        products = np.zeros(moves.shape)
        for product, table in zip(products, tables, strict=True):
            layout.add_gradient(product, table)
        if gains.size:
            by_direction = np.einsum("kcj,kj->cj", changes, by_gain)
            np.add.at(products[:, layout.gains].T, codes, by_direction.T)
        return products

    def noise_information(self) -> np.ndarray:
        """Give the Fisher information on each band's own noise."""
        state, row = self._state, self._density.rows[NOISE.name]
        shares = self._density.likelihood(state).precision * state.errors.noise[:, None] ** 2
        information = 2 * (shares**2).sum(axis=1) * (state.stretch[row] / state.values[row]) ** 2
        if self._chart.pivots is None:
            return information
        folded = self._position[self._density.layout.own[NOISE.name]]
        least = _FOLDED_PRECISION * np.sqrt(state.errors.present.sum(axis=1))
        return information / np.tanh(folded) ** 2 + least

    def chained(self, diagonal: np.ndarray) -> Chained:
        """Give the precision of the free parameters, given all else, plus `diagonal`.

        The drift links the bands. Of its patterns over the directions only the few matter that
        the free parameters can imitate, and those become hidden variables of each band.
        """
        layout, errors = self._density.layout, self._state.errors
        rows = layout.free_rows[layout.free_rows < layout.surface_rows]
        free, visible = len(rows), len(layout.free_rows)
        slopes = self._jacobian[:, rows]
        count = slopes.shape[-1]
        patterns = np.empty((0, count))
        if self._density.model.drifts and free:
            shapes = slopes / (np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-300)
            shapes = shapes.reshape(-1, count)
            patterns = np.linalg.eigh(shapes.T @ shapes)[1][:, ::-1][:, : 2 * free + 1].T
            slopes = slopes @ patterns.T @ patterns
        design = np.zeros((layout.bands, visible + len(patterns), count))
        design[:, :free], design[:, visible:] = slopes, errors.drift[:, None, None] * patterns
        white = errors.stated + errors.noise[:, None] ** 2
        white = np.maximum(white, _LEAST_WHITE * unexplained(self._density, self._state)[:, None])
        blocks = (design * (errors.present / white)[:, None]) @ design.mT

        decay = errors.decay[:-1]
        renewal = np.maximum(1 - decay**2, _LEAST_RENEWAL)
        of_hidden = np.append(1.0, 1 / renewal) + np.append(decay**2 / renewal, 0.0)
        added = np.hstack([diagonal, np.tile(of_hidden[:, None], len(patterns))])
        blocks += added[..., None] * np.eye(design.shape[1])
        return Chained(blocks, -decay / renewal, visible)


def _size_curvature(chart: Chart, positions: np.ndarray) -> np.ndarray:
    """Give the mean curvature in the errors' shared and smooth sizes, by finite differences."""
    sizes = chart.density.layout.error_positions
    total = np.zeros((len(sizes), len(sizes)))
    for position in positions:
        slopes = chart(position)[1][sizes]
        for row, size in enumerate(sizes):
            nudged = position.copy()
            nudged[size] += _NUDGE
            total[row] += (slopes - chart(nudged)[1][sizes]) / _NUDGE
    curvatures, axes = np.linalg.eigh((total + total.T) / (2 * len(positions)))
    return (axes * np.abs(curvatures)) @ axes.T


def approximate(chart: Chart, centre: np.ndarray, positions: np.ndarray) -> Arrow:
    """Give the precision: the free parameters' at `centre`, and the others' mean over positions."""
    layout, middle = chart.density.layout, _Linearised(chart, centre)
    local, prior = layout.local_size, _prior_precision(chart.density)
    moves = np.eye(layout.size - local, layout.size, local)
    diagonal = prior.copy()
    if NOISE.name in chart.density.model.free:
        information = [_Linearised(chart, position).noise_information() for position in positions]
        diagonal[layout.own[NOISE.name]] += np.mean(information, axis=0)
    chained = middle.chained(diagonal[:local].reshape(layout.bands, len(layout.free_rows)))
    precision = np.zeros((len(moves), len(moves)))
    if len(moves):
        moves[:, :local] -= chained.solve(middle.times(moves)[:, :local])
        for position in positions:
            precision += _Linearised(chart, position).times(moves) @ moves.T / len(positions)
        precision = (precision + precision.T) / 2 + (moves * prior) @ moves.T
        sizes = layout.error_positions - local
        precision[np.ix_(sizes, sizes)] += _size_curvature(chart, positions)
    return Arrow(chained, moves[:, :local].copy(), precision)
