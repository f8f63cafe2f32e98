"""Where each parameter of a spectral model stands in the sampler's vector."""

import numpy as np

from pymc_hapke.models.spectrum.curves import cosines
from pymc_hapke.models.spectrum.specification import SpectralModel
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
        self.coefficients: dict[str, slice] = {}
        self._basis = np.vstack([np.ones(self.bands), cosines(spectrum.wavelengths, model.terms)])
        self.cosines = self._basis[1:]
        slots: list[int] = []
        for row, name in enumerate(self.names):
            start = self.local_size + len(slots)
            if name in model.smooth:
                self.coefficients[name] = slice(start + 1, start + len(self._basis))
            if name not in free:
                self.own[name] = np.array([start])
                count = len(self._basis) if name in model.smooth else 1
                slots.extend(row * len(self._basis) + np.arange(count))
        self._slots = np.array(slots, dtype=int)
        self._curves = slice(self.local_size, self.local_size + len(slots))
        groups = spectrum.directions.grouping.count if specification.errors.gain else 0
        self.size = self._curves.stop + groups
        self.gains = slice(self._curves.stop, self.size)
        of_errors = self._slots >= self.surface_rows * len(self._basis)
        self.error_positions = self.local_size + np.flatnonzero(of_errors)

    def table(self, points: np.ndarray) -> np.ndarray:
        """Give the tables, of shape S + (name, band), of points of shape S + (size,)."""
        stack = points.shape[:-1]
        weights = np.zeros((*stack, len(self.names) * len(self._basis)))
        weights[..., self._slots] = points[..., self._curves]
        table = (weights.reshape(-1, len(self._basis)) @ self._basis).reshape(
            *stack, -1, self.bands
        )
        by_band = points[..., : self.local_size].reshape(*stack, self.bands, len(self.free_rows))
        table[..., self.free_rows, :] = by_band.mT
        return table

    def gradient(self, by_table: np.ndarray) -> np.ndarray:
        """Apply the transpose of `table`."""
        stack = by_table.shape[:-2]
        gradient = np.zeros((*stack, self.size))
        gradient[..., : self.local_size] = by_table[..., self.free_rows, :].mT.reshape(*stack, -1)
        by_weight = (by_table.reshape(-1, self.bands) @ self._basis.T).reshape(*stack, -1)
        gradient[..., self._curves] = by_weight[..., self._slots]
        return gradient
