"""Small triangular systems. At this size a LAPACK call costs more than the arithmetic."""

import math

import numpy as np

from pymc_hapke.support.jit import compiled, subroutine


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


@subroutine
def solve_in_place(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Solve a positive definite system, given by its lower triangle. Both are overwritten."""
    for pivot in range(len(vector) - 1, 0, -1):
        for row in range(pivot):
            share = matrix[pivot, row] / matrix[pivot, pivot]
            vector[row] -= share * vector[pivot]
            for column in range(row + 1):
                matrix[row, column] -= share * matrix[pivot, column]
    for row in range(len(vector)):
        for column in range(row):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]
