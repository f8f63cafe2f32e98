"""Where each parameter of a spectral model stands in the sampler's vector."""

import numpy as np

from pymc_hapke.kinds.spectrum.model import loops
from pymc_hapke.kinds.spectrum.model.curves import cosines
from pymc_hapke.kinds.spectrum.model.specification import SpectralModel
from pymc_hapke.photometry.parameters import GAIN


class Layout:
    """A point holds the free parameters band by band, then the levels, coefficients and gains.

    A shared parameter is a curve that has only its level. All but the gains are unbounded values.

    Attributes
    ----------
    names
        The rows of a *table*, which has each parameter's unbounded value in each band. The law's
        come first, and number `surface_rows`.
    own
        For each of them, the positions that have its prior: one for each band, or its level.
    albedos
        The positions of the first free parameter.
    coefficients
        The positions of each smooth parameter's coefficients.
    """

    def __init__(self, model: SpectralModel) -> None:
        specification, spectrum, free = model.specification, model.spectrum, model.free
        self.names = [name for name in specification.bounds if name != GAIN.name]
        self.surface_rows = len(specification.free)
        self.free_rows = np.array([self.names.index(name) for name in free], dtype=int)
        self.bands = len(spectrum)
        self.local_size = self.bands * len(free)
        self.own = {name: np.arange(k, self.local_size, len(free)) for k, name in enumerate(free)}
        self.albedos = slice(0, self.local_size, len(free) or 1)
        self.coefficients: dict[str, slice] = {}
        self.cosines = cosines(spectrum.wavelengths, model.terms)
        weights: list[tuple[int, int]] = []
        for row, name in enumerate(self.names):
            start = self.local_size + len(weights)
            if name not in free:
                self.own[name] = np.array([start])
                weights.append((row, 0))
            if name in model.smooth:
                self.coefficients[name] = slice(start + 1, start + 1 + model.terms)
                weights.extend((row, 1 + term) for term in range(model.terms))
        rows, terms = np.array(weights, dtype=int).reshape(-1, 2).T.copy()
        basis = np.vstack([np.ones(self.bands), self.cosines])
        self._places = loops.Places(len(self.names), self.free_rows, rows, terms, basis)
        groups = spectrum.directions.grouping.count if specification.errors.gain else 0
        self.size = self.local_size + len(weights) + groups
        self.gains = slice(self.size - groups, self.size)
        self.error_positions = self.local_size + np.flatnonzero(rows >= self.surface_rows)

    def table(self, point: np.ndarray) -> np.ndarray:
        """Give a point's table."""
        return loops.table_of(point, self._places)

    def add_gradient(self, gradient: np.ndarray, by_table: np.ndarray) -> None:
        """Add the slopes by a table to those by its point."""
        loops.add_gradient(gradient, by_table, self._places)
