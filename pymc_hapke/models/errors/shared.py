"""Errors that rows share: a gain for each group, and the law's smooth misfit.

    measured = model + scale × (gain of the row's group + misfit in its direction) + noise

Gains and misfit are Gaussian, so they integrate out exactly, and the misfit's length is summed
over. Nothing takes a logarithm of the data, which may therefore be zero or negative.

The scale is the model itself. Only where there is a misfit is it a plain least-squares fit
instead, which lets the matrices be prepared once. The measured values would not do: the fit
could then explain their noise by shrinking them.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.errors.gain import gain_block
from pymc_hapke.models.errors.gaussian_terms import Array, Block, Coefficients, NumPyArrays
from pymc_hapke.models.errors.misfit_basis import LengthBasis, MisfitBasis
from pymc_hapke.models.errors.model import ErrorModel
from pymc_hapke.photometry.law import ReflectanceLaw


class Sizes(NamedTuple):
    """The noise in its unit, the gains' spread and the misfit's size. Absent ones are None."""

    noise: Array = 1.0
    gain: Array = None
    misfit: Array = None

    @classmethod
    def of(cls, named: Mapping[str, Array]) -> Self:
        """Take those that are among some values."""
        return cls(**{name: named[name] for name in cls._fields if name in named})


class Hypothesis(NamedTuple):
    """The errors under one length of the misfit, or under gains alone."""

    basis: LengthBasis | None
    white: Array
    coefficients: Coefficients
    log_likelihood: Array


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """What the likelihood needs of some rows, prepared once.

    Attributes
    ----------
    pilot
        The surface whose REFF is the scale, or one for each class. None where the model is.
    """

    rows: Rows
    errors: ErrorModel
    law: ReflectanceLaw
    pilot: np.ndarray | None

    def unit(self, model: Array, sigma: Array) -> Array:
        """Give the REFF in which the noise is measured."""
        return model if self.errors.noise_follows_model else sigma

    def scale(self, model: Array, rows: Rows) -> Array:
        """Give the REFF of which the gains and the misfit of any rows are fractions."""
        return model if self.pilot is None else rows.modelled(self.law, self.pilot)

    @cached_property
    def loadings(self) -> np.ndarray | None:
        """Each row's scale over its unit, or None where that varies with the parameters."""
        if self.errors.noise_follows_model:
            return np.ones(len(self.rows))
        return None if self.pilot is None else self.scale(None, self.rows) / self.rows.sigma

    @cached_property
    def basis(self) -> MisfitBasis:
        """The misfit's functions."""
        assert self.loadings is not None
        return MisfitBasis.of(self.rows.angles, self.loadings**2, self.errors.lengths)

    @property
    def groups_first(self) -> bool:
        """Whether the gains are the first block of coefficients, which the larger one must be."""
        if not (self.errors.gain and self.errors.misfit):
            return bool(self.errors.gain)
        return self.rows.grouping.count >= self.basis.shape[1]

    def in_order(self, of_gains: Any, of_misfit: Any) -> tuple[Any, Any]:
        """Put something of each block into the blocks' order, or back."""
        return (of_gains, of_misfit) if self.groups_first else (of_misfit, of_gains)

    @cached_property
    def couplings(self) -> dict[float, np.ndarray]:
        """X₁ᵀX₂ by length, where there are both gains and a misfit."""
        if not (self.errors.gain and self.errors.misfit):
            return {}
        from scipy.sparse import coo_array

        assert self.loadings is not None
        meetings = coo_array((self.loadings**2, (self.rows.grouping.codes, self.basis.node_of)))
        by_group = {basis.length: meetings @ basis.functions for basis in self.basis.lengths}
        return by_group if self.groups_first else {k: v.T for k, v in by_group.items()}

    def hypotheses(
        self, values: Array, model: Array, sizes: Sizes, xp: Any = NumPyArrays
    ) -> list[Hypothesis]:
        """Integrate gains and misfit out, for each length. Their mean likelihood is the data's.

        `model` has shape S + (N,), and inferred `sizes` have shape S + (1,).
        """
        grouping = self.rows.grouping
        unit = self.unit(model, self.rows.sigma)
        residuals = (values - model) / unit
        loadings = model / unit if self.loadings is None else self.loadings
        squares = (residuals * residuals).sum(axis=-1, keepdims=True)
        log_units = xp.log(unit).sum(axis=-1)
        gains = None
        if self.errors.gain:
            gains = gain_block(xp, grouping, loadings, residuals, sizes.gain)

        def under(basis: LengthBasis | None, misfit: Block | None, white: Array) -> Hypothesis:
            coupling = self.couplings.get(basis.length) if basis else None
            coefficients = Coefficients(xp, white, *self.in_order(gains, misfit), coupling)
            independent = -0.5 * (squares / white + len(self.rows) * xp.log(2 * math.pi * white))
            total = independent[..., 0] - log_units + coefficients.evidence
            return Hypothesis(basis, white, coefficients, total)

        if not self.errors.misfit:
            return [under(None, None, sizes.noise**2)]
        by_node = xp.sum_by(loadings * residuals, self.basis.node_of, self.basis.shape[0])
        return [
            under(
                basis,
                Block(sizes.misfit**2, by_node @ basis.functions, basis.weights),
                sizes.noise**2 + sizes.misfit**2 * basis.remainder,
            )
            for basis in self.basis.lengths
        ]
