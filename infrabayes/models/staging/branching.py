"""Branch and bound over lifts and waits.

A stage fails if the initial strength is below its critical strength. The bound comes from a table of the least
critical strength with which the top can be reached from any state in a given time. It depends on no belief, so one
table serves every search.
"""

import math
from typing import NamedTuple

import numpy as np

from infrabayes.mechanics.compiling import Floats, Integers, kernel


class Grid(NamedTuple):
    """The plans that are allowed. Level 0 is the fill that is there, and the last level is the top."""

    heights: Floats
    needed: Floats
    first_next: Integers  # By level: the lowest level that one lift may reach.
    times: float
    plus: float
    waits: Floats
    units: Integers  # Each wait in whole `unit`s, rounded down.
    unit: float
    ages: Floats  # Every sum of waits; `later` gives its index after one more.
    later: Integers
    pending: Floats  # 1 - U, by age.
    lingering: Floats  # By wait: the least share of older excess pressure that outlasts it.
    bin_size: float


class Stakes(NamedTuple):
    """The belief, as a table of normal scores on an even grid of strength, and the costs."""

    scores: Floats
    start: float
    step: float
    factors: Floats
    shares: Floats
    proven: Floats
    slip_costs: Floats
    delay: float
    dependent: bool
    tie: float  # Among plans of equal loss, this prefers the safest.


@kernel
def least_critical(grid: Grid, stages: int, bins: int, spans: int) -> Floats:
    """By stages left less one, level, bin of unconsolidated fill, and units of time. It errs only on the low side."""
    top = len(grid.heights) - 1
    table = np.full((stages, top, bins, spans), np.inf)
    for left in range(stages):
        for level in range(top):
            for number in range(bins):
                best, excess = table[left, level, number], number * grid.bin_size
                carried = max(grid.heights[level] - excess, 0.0)
                if excess > grid.heights[level] * grid.pending[1] + grid.bin_size:
                    best[:] = -np.inf  # No plan comes here.
                    continue
                for after in range(grid.first_next[level] if left else top, top + 1):
                    critical = (grid.needed[after] - grid.plus * carried) / (1 + grid.times * carried)
                    if critical >= best[0]:
                        break
                    if after == top:
                        best[:] = np.minimum(best, critical)
                        break
                    if grid.first_next[after] > top:
                        continue
                    for wait in range(len(grid.waits)):
                        fresh = (grid.heights[after] - grid.heights[level]) * grid.pending[grid.later[0, wait]]
                        rest = table[left - 1, after, _bin(excess * grid.lingering[wait] + fresh, grid.bin_size, bins)]
                        shifted = best[grid.units[wait] :]
                        for span in range(len(shifted)):
                            shifted[span] = min(shifted[span], max(critical, rest[span]))
    return table


@kernel
def _bin(excess: float, size: float, bins: int) -> int:
    return int(min(max(excess, 0.0) / size, bins - 1))


@kernel
def _standing(scores: Floats, place: float) -> float:
    index = int(min(max(place, 0.0), len(scores) - 2))
    score = scores[index] + (place - index) * (scores[index + 1] - scores[index])
    return 1.0 if score < -8.3 else 0.5 * math.erfc(score / math.sqrt(2))


@kernel
def search(
    grid: Grid, table: Floats, stakes: Stakes, older: Floats, time_left: float, cutoff: float, count: int, budget: int
) -> tuple[Floats, Integers, int]:
    """The `count` best plans whose loss is below `cutoff`, and what is left of the `budget` of states to try.

    A plan is a row of (level, wait) by stage. `older` is the unconsolidated part of the fill that is there, by age.
    """
    heights, needed, waits, later, pending = grid.heights, grid.needed, grid.waits, grid.later, grid.pending
    scores, start, step, factors, shares = stakes.scores, stakes.start, stakes.step, stakes.factors, stakes.shares
    stages, top, bins, spans = table.shape[0] + 1, len(heights) - 1, table.shape[2], table.shape[3]
    losses, plans = np.full(count, cutoff), np.full((count, stages, 2), -1)

    # The state before each stage of the plan being tried, and the choices still open at that stage.
    path, level, clock = np.full((stages, 2), -1), np.zeros(stages, np.int64), np.zeros(stages, np.int64)
    ages, excess, spent = np.zeros((stages, stages), np.int64), np.full(stages, older[0]), np.zeros(stages)
    worst, highest, alive = np.empty((stages, len(factors))), np.full(stages, -np.inf), np.ones(stages)
    choices, open_count = np.empty((stages, top * len(waits), 7)), np.zeros(stages, np.int64)
    trial, stood = np.empty(len(factors)), 0.0
    worst[0] = stakes.proven
    for k in range(len(factors)):
        stood += shares[k] * _standing(scores, (worst[0, k] - start) / step)

    # Where losses are summed, the last stage adds its own: at the least, that with all earlier fill consolidated.
    most, through = heights[np.searchsorted(grid.first_next, top, side="right") - 1], 0.0
    for k in range(len(factors)):
        critical = max(worst[0, k], (needed[top] * factors[k] - grid.plus * most) / (1 + grid.times * most))
        through += shares[k] * _standing(scores, (critical - start) / step)
    last_loss = 0.0 if stakes.dependent else (1 - through / stood) * stakes.slip_costs[top]

    depth, fresh = 0, True
    while depth >= 0 and budget > 0:
        here = level[depth]
        carried = heights[here] - excess[depth]
        added, scale = grid.plus * carried, 1 + grid.times * carried
        if fresh:
            fresh, opened = False, 0
            for after in range(min(grid.first_next[here], top) if depth < stages - 1 else top, top + 1):
                if after < top and grid.first_next[after] > top:
                    continue
                standing = 0.0
                for k in range(len(factors)):
                    trial[k] = max(worst[depth, k], (needed[after] * factors[k] - added) / scale)
                    standing += shares[k] * _standing(scores, (trial[k] - start) / step) / stood
                peak = max(highest[depth], (needed[after] - added) / scale)
                loss = spent[depth] + (alive[depth] - standing) * stakes.slip_costs[after]
                if loss + stakes.tie * peak >= losses[-1]:
                    break
                if after == top:
                    place = np.searchsorted(losses, loss + stakes.tie * peak, side="right")
                    losses[place + 1 :], plans[place + 1 :] = losses[place:-1].copy(), plans[place:-1].copy()
                    losses[place], plans[place] = loss + stakes.tie * peak, -1
                    plans[place, :depth], plans[place, depth, 0] = path[:depth], top
                    break
                for wait in range(len(waits)):
                    room = time_left - grid.ages[clock[depth]] - waits[wait]
                    if room < 0 or loss + standing * stakes.delay * waits[wait] + last_loss >= losses[-1]:
                        break
                    left = older[later[clock[depth], wait]] + (heights[after] - heights[here]) * pending[later[0, wait]]
                    for stage in range(depth):
                        lift = heights[level[stage + 1]] - heights[level[stage]]
                        left += lift * pending[later[ages[depth, stage], wait]]
                    paid = loss + standing * stakes.delay * waits[wait]
                    going = standing if stakes.dependent else 1.0
                    slip, bound = stakes.slip_costs[grid.first_next[after]], np.inf
                    least = table[stages - depth - 2, after, _bin(left, grid.bin_size, bins)]
                    for span in range(int(min(room / grid.unit, spans - 1)) + 1):
                        waiting = min(stakes.delay * span * grid.unit, slip)
                        if paid + going * waiting + stakes.tie * peak >= min(bound, losses[-1]):
                            break
                        if span and least[span] == least[span - 1]:
                            continue
                        # The stage that needs `least` has gained at least what is carried now.
                        load = max(needed[grid.first_next[after]], least[span] + grid.plus * (heights[after] - left))
                        through = 0.0
                        for k in range(len(factors)):
                            shift = (factors[k] - 1) * (load if factors[k] > 1 else needed[top])
                            floor = trial[k] if stakes.dependent else stakes.proven[k]
                            through += shares[k] * _standing(scores, (max(floor, least[span] + shift) - start) / step)
                        rest = (going - through / stood) * slip + through / stood * waiting
                        bound = min(bound, paid + rest + stakes.tie * max(peak, least[span]))
                        budget -= len(factors)
                    budget -= 1
                    if bound < losses[-1]:
                        # The choices are kept in order, with the most promising last.
                        place = opened
                        while place and choices[depth, place - 1, 0] < bound:
                            choices[depth, place] = choices[depth, place - 1]
                            place -= 1
                        choices[depth, place] = bound, float(after), float(wait), left, paid, going, peak
                        opened += 1
            open_count[depth] = opened

        if open_count[depth] == 0 or choices[depth, open_count[depth] - 1, 0] >= losses[-1]:
            depth -= 1
            continue
        open_count[depth] -= 1
        choice, below = choices[depth, open_count[depth]], depth + 1
        after, wait = int(choice[1]), int(choice[2])
        path[depth, 0], path[depth, 1], level[below], clock[below] = after, wait, after, later[clock[depth], wait]
        excess[below], spent[below], alive[below], highest[below] = choice[3], choice[4], choice[5], choice[6]
        for stage in range(below):
            ages[below, stage] = later[ages[depth, stage] if stage < depth else 0, wait]
        for k in range(len(factors)):
            critical = (needed[after] * factors[k] - added) / scale
            worst[below, k] = max(worst[depth, k], critical) if stakes.dependent else worst[depth, k]
        depth, fresh = below, True
    return losses, plans, budget
