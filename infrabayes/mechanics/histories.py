"""The likelihood of inspection histories under the chain of `markov`, for several speeds of each.

Hazards come by profile (a distinct row of covariates) and state, and `speeds` by row and node. Each kernel fills
`values`, by row and node. Given `weights` of that shape, it also adds their weighted sums to the `Tallies`.
"""

import math
from typing import NamedTuple

import numpy as np

from infrabayes.mechanics.compiling import Floats, Integers, inlined, kernel
from infrabayes.mechanics.markov import log_step, log_transition

_INVERSE_FACTORIALS = np.cumprod(1 / np.arange(40.0).clip(1))


class Tallies(NamedTuple):
    """Derivatives by log hazard, by profile and by row; and the expected numbers of what is hidden."""

    profile_slopes: Floats
    row_slopes: Floats
    row_changes: Floats
    readings: Floats
    starts: Floats


class Pairs(NamedTuple):
    """States that were read without error. Each unit's entries run from its `first` to the next unit's."""

    first: Integers
    profile: Integers
    before: Integers
    after: Integers
    interval: Floats


class Readings(NamedTuple):
    """`start` is the kind of a chain's first reading. The rest have -1, and follow an `interval` at a `profile`."""

    reading: Integers
    reader: Integers
    start: Integers
    profile: Integers
    interval: Floats


@kernel
def exact(
    data: Pairs, hazards: Floats, units: Integers, speeds: Floats, values: Floats, weights: Floats, tallies: Tallies
) -> None:
    last, nodes, tally = hazards.shape[1], speeds.shape[1], len(weights) > 0
    exposure, slope, scratch = np.zeros(last), np.zeros(last + 1), np.empty((4, last + 1))
    product, offset, series = np.empty(nodes), np.empty(last + 1), np.empty(32)
    for row in range(len(units)):
        linear, mean_speed, fastest = 0.0, 0.0, 0.0
        for node in range(nodes):
            values[row, node], product[node], fastest = 0.0, 1.0, max(fastest, speeds[row, node])
            mean_speed += weights[row, node] * speeds[row, node] if tally else 0.0
        for k in range(data.first[units[row]], data.first[units[row] + 1]):
            profile, before, after, years = data.profile[k], data.before[k], data.after[k], data.interval[k]
            left = hazards[profile, before] * years
            if after == before:
                linear += left
                if tally:
                    tallies.profile_slopes[profile, before] -= left * mean_speed
                    tallies.row_slopes[row, before] -= left * mean_speed
                continue
            entered = hazards[profile, after] * years if after < last else 0.0
            if after == before + 1 and not tally and abs(left - entered) * fastest < 3:
                # The usual case: π is left × exp(-their mean) × sinh(x) / x, with x half their gap.
                linear += (left + entered) / 2
                for node in range(nodes):
                    product[node] *= left * speeds[row, node] * _sinh_ratio((left - entered) * speeds[row, node] / 2)
                    if not 1e-50 < product[node] < 1e50:
                        values[row, node], product[node] = values[row, node] + np.log(product[node]), 1.0
                continue
            steps, passing, mean, reach = after - before, 1.0, 0.0, 0.0
            for state in range(before, after + 1):
                offset[state] = hazards[profile, state] * years if state < last else 0.0
                mean += offset[state]
                passing *= offset[state] if state < after else 1.0
            mean /= steps + 1
            for state in range(before, after + 1):
                offset[state] = mean - offset[state]
                reach = max(reach, abs(offset[state]) * fastest)
            if not tally and reach < 4 and steps < 8:
                # About the mean exposure, π is a power series in the speed that all nodes share, with no exponential.
                linear += mean
                count = int(9 + 5.5 * reach)
                _coefficients(offset, before, after, series, count)
                for node in range(nodes):
                    speed, total = speeds[row, node], 0.0
                    for power in range(count - 1, -1, -1):
                        total = total * speed + series[power]
                    for _ in range(steps):
                        total *= speed
                    product[node] *= passing * total
                    if not 1e-50 < product[node] < 1e50:
                        values[row, node], product[node] = values[row, node] + np.log(product[node]), 1.0
                continue
            for node in range(nodes):
                speed = speeds[row, node]
                if after == before + 1:
                    logarithm, slope[before], slope[after] = log_step(left * speed, entered * speed)
                else:
                    for state in range(before, min(after + 1, last)):
                        exposure[state] = hazards[profile, state] * years * speed
                    logarithm = log_transition(exposure, before, after, slope, scratch)
                values[row, node] += logarithm
                if tally and weights[row, node] > 0:
                    for state in range(before, min(after + 1, last)):
                        tallies.profile_slopes[profile, state] += weights[row, node] * slope[state]
                        tallies.row_slopes[row, state] += weights[row, node] * slope[state]
                        tallies.row_changes[row, state] += weights[row, node] * (state < after)
        for node in range(nodes):
            values[row, node] += np.log(product[node]) - linear * speeds[row, node]


@inlined
def _sinh_ratio(x: float) -> float:
    """sinh(x) / x, to 1e-13 for x up to 1.5."""
    y, c = x * x, _INVERSE_FACTORIALS
    z = y * y
    even, odd = 1.0 + z * (c[5] + z * (c[9] + z * (c[13] + z * c[17]))), c[3] + z * (c[7] + z * (c[11] + z * c[15]))
    return even + y * odd


@inlined
def _coefficients(offset: Floats, before: int, after: int, series: Floats, count: int) -> None:
    """Of the divided difference of exp over the offsets: complete symmetric polynomials, over factorials."""
    series[0] = 1.0
    for power in range(1, count):
        series[power] = series[power - 1] * offset[before]
    for state in range(before + 1, after + 1):
        for power in range(1, count):
            series[power] += series[power - 1] * offset[state]
    for power in range(count):
        series[power] *= _INVERSE_FACTORIALS[power + after - before]


@kernel
def _fill(exposure: Floats, before: int, after: int, slopes: Floats, scratch: Floats) -> float:
    return math.exp(log_transition(exposure, before, after, slopes[before, after], scratch))


@kernel
def hidden(
    data: Readings,
    hazards: Floats,
    confusion: Floats,
    initial: Floats,
    spans: Integers,
    speeds: Floats,
    values: Floats,
    weights: Floats,
    tallies: Tallies,
    ends: Floats,
) -> None:
    """The forward and backward passes over each span of readings, which are at most one state from the truth.

    `confusion` is by reader, true state and reading. `ends`, unless empty, gets each span's last true state.
    """
    last, tally = hazards.shape[1], len(weights) > 0
    states, longest = last + 1, 1
    for row in range(len(spans)):
        longest = max(longest, spans[row, 1] - spans[row, 0])
    # Only three true states can lie behind a reading r, so these hold r - 1, r and r + 1.
    forward, totals, behind, ahead = np.zeros((longest, 3)), np.empty(longest), np.empty(3), np.empty(3)
    chance, known, stamp = np.zeros((states, states)), np.zeros((states, states), np.int64), 0
    exposure, stay = np.empty(last), np.ones(states)
    slopes, scratch = np.zeros((states, states, states)), np.empty((4, states))

    for row in range(len(spans)):
        begin, count = spans[row, 0], spans[row, 1] - spans[row, 0]
        for node in range(speeds.shape[1]):
            weight = weights[row, node] if tally else 0.0
            profile, years, logarithm, product = -1, 0.0, 0.0, 1.0
            for turn in range(2 * count if weight > 0 else count):
                onward = turn < count
                t = turn if onward else 2 * count - 1 - turn
                k = begin + t
                read, reader, start = data.reading[k], data.reader[k], data.start[k]
                if start < 0 and (data.profile[k] != profile or data.interval[k] != years):
                    profile, years, stamp = data.profile[k], data.interval[k], stamp + 1
                    for state in range(last):
                        exposure[state], stay[state] = hazards[profile, state] * years * speeds[row, node], -1.0
                if not onward:
                    fresh = t == count - 1 or data.start[k + 1] >= 0
                    for place in range(3):
                        ahead[place], behind[place] = 1.0 if fresh else behind[place], 0.0
                total = 0.0
                for place in range(3):
                    after, reached = read - 1 + place, 0.0
                    if onward:
                        forward[t, place] = 0.0
                    if not 0 <= after <= last:
                        continue
                    seen = confusion[reader, after, read]
                    if not onward:
                        share = weight * forward[t, place] * ahead[place]
                        tallies.readings[reader, after, read] += share
                        if start >= 0:
                            tallies.starts[start, after] += share
                    if start >= 0:
                        reached = initial[start, after]
                    for earlier in range(3 if start < 0 else 0):
                        before = data.reading[k - 1] - 1 + earlier
                        if before > after or forward[t - 1, earlier] == 0:
                            continue
                        if known[before, after] != stamp:
                            known[before, after], gap = stamp, 0.0
                            for state in range(before, after + 1):
                                if stay[state] < 0:
                                    stay[state] = math.exp(-exposure[state])
                            if after == before + 1:
                                gap = (exposure[after] if after < last else 0.0) - exposure[before]
                            if after == before and not tally:
                                chance[before, after] = stay[before]
                            elif abs(gap) > 1e-4 and not tally:
                                chance[before, after] = exposure[before] * (stay[before] - stay[after]) / gap
                            else:
                                chance[before, after] = _fill(exposure, before, after, slopes, scratch)
                        reached += forward[t - 1, earlier] * chance[before, after]
                        if not onward:
                            onwards = chance[before, after] * seen * ahead[place] / totals[t]
                            behind[earlier] += onwards
                            share = weight * forward[t - 1, earlier] * onwards
                            for state in range(before, min(after + 1, last) if share > 0 else 0):
                                tallies.profile_slopes[profile, state] += share * slopes[before, after, state]
                                tallies.row_slopes[row, state] += share * slopes[before, after, state]
                                tallies.row_changes[row, state] += share * (state < after)
                    if onward:
                        forward[t, place] = reached * seen
                        total += reached * seen
                if onward:
                    totals[t], product, inverse = total, product * total, 1.0 / total if total > 0 else 0.0
                    for place in range(3):
                        forward[t, place] *= inverse
                    if product < 1e-100:
                        logarithm, product = logarithm + np.log(product), 1.0
            values[row, node] = logarithm + np.log(product)
            for place in range(3 if len(ends) else 0):
                ends[row, place] = forward[count - 1, place]


@kernel
def exact_by_draw(data: Pairs, hazards: Floats, units: Integers, speeds: Floats, values: Floats, none: Tallies) -> None:
    """With draws along a first axis. Threads that returned to Python for each would wait on one another."""
    for draw in range(len(speeds)):
        exact(data, hazards[draw], units, speeds[draw], values[draw], none.starts, none)


@kernel
def hidden_by_draw(
    data: Readings,
    hazards: Floats,
    confusion: Floats,
    initial: Floats,
    spans: Integers,
    speeds: Floats,
    values: Floats,
    none: Tallies,
) -> None:
    for k in range(len(speeds)):
        hidden(data, hazards[k], confusion[k], initial[k], spans, speeds[k], values[k], none.starts, none, none.starts)
