"""Symmetric equations stored by their band, row by row from the first entry to the diagonal, and solved by L D Lᵀ.

There is no pivoting, which the equations of consolidation do not need.
"""

import numpy as np

from infrabayes.mechanics.compiling import Floats, Integers, vector_kernel


def diagonals(equations: Integers) -> Integers:
    """From each element's equations, with -1 for none: where each row's diagonal is stored, after a leading -1."""
    first = np.arange(equations.max() + 1)
    lowest = np.where(equations >= 0, equations, len(first)).min(axis=1, keepdims=True)
    np.minimum.at(first, equations[equations >= 0], np.broadcast_to(lowest, equations.shape)[equations >= 0])
    return np.r_[0, np.cumsum(np.arange(len(first)) - first + 1)] - 1


@vector_kernel
def factorise(values: Floats, ends: Integers) -> None:
    """In place, with 1 / D on the diagonal."""
    for i in range(len(ends) - 1):
        row = values[ends[i] + 1 : ends[i + 1] + 1]
        first = i + 1 - len(row)
        for k in range(1, len(row) - 1):
            end = ends[first + k + 1]
            count = min(k, end - ends[first + k] - 1)
            # Unsigned indices need no check for wrapping, which lets the loop be vectorised.
            own, other, total = np.uint64(k - count), np.uint64(end - count), 0.0
            for m in range(np.uint64(count)):
                total += row[own + m] * values[other + m]
            row[k] -= total
        pivot = row[-1]
        for k in range(len(row) - 1):
            scaled = row[k] * values[ends[first + k + 1]]
            pivot -= scaled * row[k]
            row[k] = scaled
        row[-1] = 1 / pivot


@vector_kernel
def solve(values: Floats, ends: Integers, right: Floats) -> None:
    """In place."""
    for i in range(len(right)):
        count, total = np.uint64(ends[i + 1] - ends[i] - 1), 0.0
        start, first = np.uint64(ends[i] + 1), np.uint64(i) - count
        for m in range(count):
            total += values[start + m] * right[first + m]
        right[i] -= total
    for i in range(len(right)):
        right[i] *= values[ends[i + 1]]
    for i in range(len(right) - 1, 0, -1):
        count, known = np.uint64(ends[i + 1] - ends[i] - 1), right[i]
        start, first = np.uint64(ends[i] + 1), np.uint64(i) - count
        for m in range(count):
            right[first + m] -= values[start + m] * known
