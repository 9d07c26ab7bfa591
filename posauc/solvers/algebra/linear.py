"""Solve small linear systems by LU factorisation with partial pivoting.

LAPACK is no faster at these sizes, and its rounding, hence a solver's path, varies with the CPU.
"""

from posauc.runtime.arrays import Floats, Ints
from posauc.runtime.jit import inlined, kernel


@inlined
def copy_into(target: Floats, source: Floats) -> None:
    """Do `target[:] = source`, which numba would take seconds to compile."""
    for k in range(len(source)):
        target[k] = source[k]


@inlined
def _subtract(target: Floats, source: Floats, factor: float) -> None:
    for column in range(len(target)):
        target[column] -= factor * source[column]


@kernel
def factorise(matrix: Floats, size: int, pivots: Ints) -> int:
    """Factorise the leading size x size block in place, and return its determinant's sign."""
    sign = 1
    for k in range(size):
        best = k
        for row in range(k + 1, size):
            if abs(matrix[row, k]) > abs(matrix[best, k]):
                best = row
        pivots[k] = best
        if not abs(matrix[best, k]) > 0:
            return 0
        if best != k:
            sign = -sign
            for column in range(size):
                matrix[k, column], matrix[best, column] = matrix[best, column], matrix[k, column]
        if matrix[k, k] < 0:
            sign = -sign
        _eliminate(matrix, size, k)
    return sign


@inlined
def _eliminate(matrix: Floats, size: int, k: int) -> None:
    """Clear column k below the diagonal, and store the multipliers there."""
    for row in range(k + 1, size):
        if matrix[row, k] != 0:
            matrix[row, k] /= matrix[k, k]
            _subtract(matrix[row][k + 1 : size], matrix[k][k + 1 : size], matrix[row, k])


@kernel
def substitute(factors: Floats, size: int, pivots: Ints, vector: Floats) -> None:
    """Replace the right-hand side `vector` with the solution, given the output of `factorise`."""
    for row in range(size):
        vector[row], vector[pivots[row]] = vector[pivots[row]], vector[row]
    for row in range(size):
        total = vector[row]
        for column in range(row):
            total -= factors[row, column] * vector[column]
        vector[row] = total
    for row in range(size - 1, -1, -1):
        total = vector[row]
        for column in range(row + 1, size):
            total -= factors[row, column] * vector[column]
        vector[row] = total / factors[row, row]
