"""Mode decomposition of snapshots that are by location and time."""

import numpy as np
from numpy.typing import NDArray

EXACT_CELLS = 2_000_000
_OVERSAMPLING, _BLOCK_CELLS = 16, 500_000


def leading(snapshots: NDArray, count: int, rng: np.random.Generator, sweeps: int = 1) -> NDArray:
    """The first left singular vectors, each times its singular value.

    A large matrix is first brought down to the range of its product with a random one (Halko, Martinsson and Tropp,
    2011), which `sweeps` of power iteration sharpen.
    """
    width = count + _OVERSAMPLING
    if snapshots.size <= EXACT_CELLS or min(snapshots.shape) <= 3 * width:
        vectors, values, _ = np.linalg.svd(snapshots.astype(float, copy=False), full_matrices=False)
        return vectors[:, :count] * values[:count]

    def orthonormal(columns: NDArray) -> NDArray:
        """Through their inner products, which is several times quicker than QR and as precise as single precision."""
        columns = columns.astype(float)
        squares, axes = np.linalg.eigh(columns.T @ columns)
        kept = squares >= 1e-13 * squares[-1]
        return (columns @ (axes[:, kept] / np.sqrt(squares[kept] + 1e-300))).astype(snapshots.dtype)

    span = orthonormal(snapshots @ rng.standard_normal((snapshots.shape[1], width)).astype(snapshots.dtype))
    for _ in range(sweeps):
        span = orthonormal(snapshots @ orthonormal((span.T @ snapshots).T))
    small = (span.T @ snapshots).astype(float)
    squares, axes = np.linalg.eigh(small @ small.T)
    return span @ (axes * np.sqrt(squares.clip(0)))[:, ::-1][:, :count]


def basis_of(factor: NDArray) -> NDArray:
    """Orthonormal modes from what `leading` gave, less those that are only rounding. Each has a positive peak."""
    vectors, values, _ = np.linalg.svd(factor, full_matrices=False)
    vectors = vectors[:, : max(1, int((values > 1e-9 * values[0]).sum()))]
    return vectors * np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])])


def blocks(rows: int, columns: int) -> list[slice]:
    """Of rows, each small enough to copy freely."""
    step = max(1, _BLOCK_CELLS // columns)
    return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]


def left_over(snapshots: NDArray, basis: NDArray, amplitudes: NDArray) -> tuple[NDArray, NDArray]:
    """The squares of what the modes miss, summed by location and by time."""
    by_location, by_time = np.empty(len(snapshots)), np.zeros(snapshots.shape[1])
    for rows in blocks(*snapshots.shape):
        missed = basis[rows] @ amplitudes
        missed -= snapshots[rows]
        missed *= missed
        by_location[rows], by_time = missed.sum(axis=1), by_time + missed.sum(axis=0)
    return by_location, by_time
