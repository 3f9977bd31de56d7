"""Well-conditioned coordinates for a linear program whose variables and rows are all bounded.

If x and T x both lie in a box of order 1, then a huge entry of T means that some variables must
cancel to more digits than float64 has. Any set of independent entries of (x, T x) can serve as the
variables instead. Exchanging a variable for a row at the largest entry, until none is large, ends
at a set in terms of which all the others have small coefficients. The program is then safe to
round. The exchanges are done on Python's integers, so they are the same on every machine.
"""

import numpy as np

_LARGEST = 4


def rebased(numerators: np.ndarray, exponent: int, bits: int) -> np.ndarray:
    """The map from the new variables to (x, T x), for T = `numerators` / 2^`exponent`.

    The new variables are the entries of (x, T x) whose rows in this map are those of the
    identity. `bits` is the number of binary places to work to.
    """
    size, one = len(numerators), 1 << bits
    table = numerators.astype(object) << (bits - exponent)
    variables, rows = list(range(size)), list(range(size, 2 * size))
    while True:
        i, j = divmod(int(abs(table).argmax()), size)
        pivot = table[i, j]
        if abs(pivot) <= _LARGEST * one:
            break
        row, column = (table[i] << bits) // pivot, table[:, j].copy()
        table -= np.outer(column, row) >> bits
        table[i], table[:, j] = -row, (column << bits) // pivot
        table[i, j] = (one << bits) // pivot
        rows[i], variables[j] = variables[j], rows[i]
    result = np.zeros((2 * size, size))
    result[variables], result[rows] = np.eye(size), table / one
    return result
