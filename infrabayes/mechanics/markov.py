"""Transition probabilities of a chain that moves through its states in order and stays in the last.

States count from 0 here. The *exposure* a_m of state m is its hazard times the interval; the last state has
none. Equations 9 to 11 of Kaito, Kobayashi and Fukuda are a divided difference of the exponential,

    π_ij = a_i ⋯ a_(j-1) · exp[-a_i, …, -a_j].

Written out as a sum it cancels when two exposures are close, so close exposures go through a series whose
terms are all positive, and only well-separated ones are ever subtracted.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from infrabayes.mechanics.compiling import Floats, Integers, kernel

# The series takes about as many terms as the exposures are apart.
_SERIES_SPREAD = 40.0
# A gradient smaller than this has lost three digits to subtraction, and is worked out again another way.
_CANCELLED = 1e-3


@kernel
def _series(nodes: Floats, slopes: Floats, scratch: Floats) -> float:
    """exp[-nodes]. Fills `slopes[m]` with the same for node m repeated, over the result."""
    order = len(nodes) - 1
    top = nodes.max()
    for m in range(order + 1):
        scratch[0, m] = 1.0
        scratch[1, m] = slopes[m] = 1.0 / (order + 1)
    total = term = 1.0
    k = order
    while term > 1e-17 * total:
        k += 1
        this, following = 1.0 / k, 1.0 / (k + 1)
        term = 0.0
        for m in range(order + 1):
            term += (top - nodes[m]) * scratch[0, m] * this
            scratch[0, m] = term
        for m in range(order + 1):
            scratch[1, m] = (term + (top - nodes[m]) * scratch[1, m]) * following
            slopes[m] += scratch[1, m]
        total += term
    value = total * math.exp(-top)
    for m in range(order + 1):
        slopes[m] /= total
        value /= max(m, 1)
    return value


@kernel
def _divided(nodes: Floats) -> float:
    """exp[-nodes] for nodes any distance apart."""
    ordered = nodes.copy()
    for i in range(1, len(ordered)):  # Numba's own sort takes seconds to compile.
        while i > 0 and ordered[i] < ordered[i - 1]:
            ordered[i], ordered[i - 1] = ordered[i - 1], ordered[i]
            i -= 1
    table = np.empty(len(nodes))
    scratch = np.empty((3, len(nodes)))
    for order in range(len(nodes)):
        for low in range(len(nodes) - order):
            spread = ordered[low + order] - ordered[low]
            if order == 0:
                table[low] = math.exp(-ordered[low])
            elif spread > 3.0 * order:
                table[low] = (table[low] - table[low + 1]) / spread
            else:
                table[low] = _series(ordered[low : low + order + 1], scratch[2], scratch)
    return table[0]


@kernel
def _divided_with(nodes: Floats, repeated: int, without: int) -> float:
    """exp[-nodes] with one node given twice and, unless `without` is negative, one left out."""
    changed = np.empty(len(nodes) + (without < 0))
    for m in range(len(nodes)):
        changed[m] = nodes[m]
    changed[without] = nodes[repeated]
    return _divided(changed)


@kernel
def _stay_shares(nodes: Floats, shares: Floats, scratch: Floats) -> float:
    """exp[-nodes] for nodes whose least is 0. Fills `shares` with the part of the interval spent in each state."""
    if nodes.max() <= _SERIES_SPREAD:
        return _series(nodes, shares, scratch)
    value = _divided(nodes)
    for m in range(len(nodes)):
        shares[m] = _divided_with(nodes, m, -1) / value
    return value


@kernel
def log_step(left: float, entered: float) -> tuple[float, float, float]:
    """log π for a single change of state, and its derivatives by the two log exposures."""
    gap = abs(left - entered)
    if gap > 0.1:
        kept = math.exp(-gap)
        value, quicker_share = (1.0 - kept) / gap, 1.0 / gap - kept / (1.0 - kept)
        rest = kept / value
    else:
        square = gap * gap
        quicker_share = 0.5 - gap / 12 * (1 - square / 60 * (1 - square / 42 * (1 - square / 40)))
        rest = 1.0 - gap * quicker_share
        value = 1.0 / (rest + gap)
    logarithm = np.log(left * value) - min(left, entered)
    if left > entered:
        return logarithm, rest - entered * quicker_share, -entered * (1.0 - quicker_share)
    return logarithm, 1.0 - left * (1.0 - quicker_share), -entered * quicker_share


@kernel
def log_transition(exposure: Floats, before: int, after: int, gradient: Floats, scratch: Floats) -> float:
    """log π, filling `gradient` from `before` to `after` with its derivatives by log exposure.

    `gradient` has one place per state, and `scratch` four rows of that length.
    """
    last = len(exposure)
    if after < before:
        return -np.inf
    if after == before:
        gradient[before] = -exposure[before] if before < last else 0.0
        return gradient[before]
    if after == before + 1:
        value, gradient[before], gradient[after] = log_step(exposure[before], exposure[after] if after < last else 0.0)
        return value

    nodes, shares = scratch[2, : after - before + 1], scratch[3]
    least = 0
    for m in range(len(nodes)):
        nodes[m] = exposure[before + m] if before + m < last else 0.0
        if not 0.0 <= nodes[m] < np.inf:
            return np.nan
        if nodes[m] < nodes[least]:
            least = m
    shift = nodes[least]
    for m in range(len(nodes)):
        nodes[m] -= shift
    value = _stay_shares(nodes, shares, scratch)

    gradient[after] = -exposure[after] * shares[after - before] if after < last else 0.0
    product, logarithm = value, -shift
    for m in range(after - before):
        if not 1e-100 < product < 1e100:
            product, logarithm = 1.0, logarithm + np.log(product)
        product *= exposure[before + m]
        slope = 1.0 - exposure[before + m] * shares[m]
        if abs(slope) < _CANCELLED:
            slope = _divided_with(nodes, m, least) / value - shift * shares[m]
        gradient[before + m] = slope
    return logarithm + np.log(product)


@kernel
def fill_log_transitions(exposure: Floats, before: Integers, after: Integers, value: Floats, gradient: Floats) -> None:
    scratch = np.empty((4, gradient.shape[1]))
    for row in range(len(value)):
        value[row] = log_transition(exposure[row], before[row], after[row], gradient[row], scratch)


def log_transitions(exposure: ArrayLike, before: ArrayLike, after: ArrayLike) -> tuple[Floats, Floats]:
    """log π and its gradient by log exposure. States run along the last axis of `exposure`; the rest broadcasts."""
    exposure = np.asarray(exposure, dtype=float)
    last = exposure.shape[-1]
    shape = np.broadcast_shapes(exposure.shape[:-1], np.shape(before), np.shape(after))
    start, end = (np.array(np.broadcast_to(state, shape), dtype=np.int64).ravel() for state in (before, after))
    if start.size and (min(start.min(), end.min()) < 0 or max(start.max(), end.max()) > last):
        raise ValueError(f"States run from 0 to {last}.")
    rows = np.array(np.broadcast_to(exposure, (*shape, last)), order="C").reshape(-1, last)
    value, gradient = np.empty(len(rows)), np.zeros((len(rows), last + 1))
    fill_log_transitions(rows, start, end, value, gradient)
    return value.reshape(shape), gradient[:, :last].reshape(*shape, last)


@kernel
def _fill_probabilities(exposure: Floats, before: Integers, chances: Floats) -> None:
    """By uniformisation: Poisson steps at the quickest rate, which adds only positive terms."""
    last = exposure.shape[1]
    reached, gradient, scratch = np.empty(last + 1), np.empty(last + 1), np.empty((4, last + 1))
    for row in range(len(before)):
        first, quickest = before[row], 0.0
        for state in range(first, last):
            quickest = max(quickest, exposure[row, state])
        if not quickest < _SERIES_SPREAD:
            for state in range(first, last + 1):
                chances[row, state] = math.exp(log_transition(exposure[row], first, state, gradient, scratch))
            continue
        for state in range(first, last + 1):
            reached[state] = chances[row, state] = math.exp(-quickest) * (state == first)
        for step in range(1, int(quickest + 8 * math.sqrt(quickest)) + 8 + last - first):
            arriving, inverse = 0.0, 1.0 / step
            for state in range(first, last + 1):
                rate = exposure[row, state] if state < last else 0.0
                arriving, reached[state] = (
                    rate * reached[state],
                    (arriving + (quickest - rate) * reached[state]) * inverse,
                )
                chances[row, state] += reached[state]


def state_probabilities(exposure: Floats, before: ArrayLike) -> Floats:
    """The probability of each state, along a new last axis, at the end of an interval that starts in `before`."""
    last, shape = exposure.shape[-1], np.broadcast_shapes(exposure.shape[:-1], np.shape(before))
    start = np.array(np.broadcast_to(before, shape), dtype=np.int64).ravel()
    if start.size and not 0 <= start.min() <= start.max() <= last:
        raise ValueError(f"States run from 0 to {last}.")
    rows = np.array(np.broadcast_to(exposure, (*shape, last)), float, order="C").reshape(-1, last)
    chances = np.zeros((len(rows), last + 1))
    _fill_probabilities(rows, start, chances)
    return chances.reshape(*shape, last + 1)


def transition_matrix(exposure: Floats) -> Floats:
    """π_ij on the last two axes."""
    return state_probabilities(exposure[..., None, :], np.arange(exposure.shape[-1] + 1))


def leaving_times(hazards: Floats, before: ArrayLike, waits: Floats) -> Floats:
    """When each state is left by a chain that starts in `before`, given standard exponential `waits`.

    States already passed are left at time 0, so the state at time t is the number of these at or below t.
    """
    ahead = np.arange(hazards.shape[-1]) >= np.asarray(before)[..., None]
    return np.cumsum(np.where(ahead, waits / hazards, 0.0), axis=-1)
