"""The log-likelihood of a row, for vector lanes and NumPy arrays alike."""

import math
from typing import Any

import numpy as np

from pymc_hapke.data.rows import Rows
from pymc_hapke.models.specification import Specification


def row_term(xp: Any, model: Any, value: Any, precision: Any, noise: Any, nu: Any) -> Any:
    """Give the part that depends on the parameters.

    `precision` is 1 / sigma. Where `noise` is not None, sigma is that fraction of the model.
    Where `nu` is not None the errors are Student-t.
    """
    if noise is not None:
        precision = 1 / (noise * model)
    residual = (value - model) * precision
    square = residual * residual
    term = -0.5 * square if nu is None else -0.5 * (nu + 1) * xp.log(1 + square * (1 / nu))
    return term if noise is None else term + xp.log(precision)


def row_constants(rows: Rows, specification: Specification) -> np.ndarray:
    """Give the rest, for each row."""
    nu = specification.errors.nu
    if nu is None:
        constant = -0.5 * math.log(2 * math.pi)
    else:
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(nu * math.pi)
    return constant - (
        np.zeros(len(rows)) if specification.errors.infers_noise else np.log(rows.sigma)
    )


def pointwise(
    rows: Rows, specification: Specification, model: np.ndarray, noise: np.ndarray | None
) -> np.ndarray:
    """Give the log-likelihood of each row, for a model of shape S + (N,) and noise of shape S."""
    level = None if noise is None else noise[..., None]
    terms = row_term(np, model, rows.values, 1 / rows.sigma, level, specification.errors.nu)
    return terms + row_constants(rows, specification)
