"""Small triangular systems. At this size a LAPACK call costs more than the arithmetic."""

import math

import numpy as np

from pymc_hapke.support.jit import compiled


@compiled
def cholesky(matrix: np.ndarray) -> None:
    """Overwrite the lower triangle of a covariance with its factor, tolerating singular ones."""
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column]
            for k in range(column):
                rest -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = rest / matrix[column, column]
            else:
                matrix[row, row] = math.sqrt(max(rest, 1e-14 * matrix[row, row], 1e-60))


@compiled
def solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` with the solution of L Lᵀ x = vector."""
    size = len(vector)
    for row in range(size):
        for k in range(row):
            vector[row] -= factor[row, k] * vector[k]
        vector[row] /= factor[row, row]
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            vector[row] -= factor[k, row] * vector[k]
        vector[row] /= factor[row, row]
