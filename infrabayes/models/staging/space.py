"""Every plan that a design allows, and the best of them under a belief."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats, Integers
from infrabayes.models.staging import branching, losses, physics
from infrabayes.models.staging.design import SMALL, Design
from infrabayes.models.staging.losses import Belief, Outlook
from infrabayes.models.staging.physics import Plan

_MOST_PLANS, MOST_SLOW_PLANS = 10**11, 3 * 10**6
_MOST_STAGES, _MOST_LEVELS, _MOST_WAITS, _MOST_AGES = 12, 200, 12, 100_000
_MOST_SPANS, _MOST_CELLS, _MOST_WORK = 48, 6_000_000, 2 * 10**9
_BUDGET, _SCORES, _TIE = 10**9, 257, 1e-10
_COARSER = "Under [plans], raise lift_step or min_lift, or allow fewer stages or waits."


def _limit(count: float, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"The design has {count:,.0f} {what}, and the limit is {most:,}. {_COARSER}")


def is_slow(design: Design) -> bool:
    """Whether the model error needs an integral of its own at every step of the search."""
    return bool(design.ground.model_error) and design.ground.gain == "additive"


class Space:
    def __init__(self, design: Design) -> None:
        plans, built, top = design.plans, sum(design.construction.lifts), design.embankment.height
        self.design, steps = design, math.ceil((top - built) / plans.lift_step - SMALL)
        _limit(steps, _MOST_LEVELS, "steps of height")
        _limit(len(plans.waits), _MOST_WAITS, "waits")
        self.heights = np.r_[built + plans.lift_step * np.arange(steps), top]
        self._first_next = np.searchsorted(self.heights, self.heights + design.least_lift - SMALL)
        # By the number of stages, how many ways there are to the top. What remains can always go on in one lift.
        reach, ways = np.arange(steps + 1) >= self._first_next[:, None], np.eye(1, steps + 1)[0]
        routes = [
            (ways := ways @ reach)[-1] for _ in range(min(plans.max_stages - len(design.construction.lifts), steps))
        ]
        routes = np.trim_zeros([1.0, *routes[1:]], "b")
        self.stages = len(routes)
        _limit(self.stages, _MOST_STAGES, "stages")
        self.count = sum(int(ways) * len(plans.waits) ** k for k, ways in enumerate(routes)) * len(self._first_waits)
        _limit(self.count, _MOST_PLANS, "plans")
        if is_slow(design):
            _limit(self.count, MOST_SLOW_PLANS, "plans with both an additive gain and a model_error")
        _limit(math.comb(self.stages - 1 + len(plans.waits), len(plans.waits)), _MOST_AGES, "ways to add up its waits")

    @property
    def _first_waits(self) -> tuple[float, ...]:
        """During construction, the work may go on at once or wait longer."""
        return (0.0, *self.design.plans.waits) if self.design.construction.lifts else (0.0,)

    def _ages(self) -> tuple[Floats, Integers]:
        waits, ages = np.array(self.design.plans.waits), np.zeros(1)
        for _ in range(max(self.stages - 1, 1)):
            ages = np.union1d(ages, (ages[:, None] + waits).round(9))
        return ages, np.searchsorted(ages, ages[:, None] + waits - 1e-8).clip(max=len(ages) - 1)

    @cached_property
    def _bounds(self) -> tuple[branching.Grid, Floats]:
        design, waits, (ages, later) = self.design, np.array(self.design.plans.waits), self._ages()
        parts = next((k for k in range(1, 5) if np.allclose(waits / waits[0] * k, np.round(waits / waits[0] * k))), 4)
        unit = max(waits[0] / parts, (self.stages - 1) * waits[-1] / _MOST_SPANS)
        units = np.floor(waits / unit + SMALL).astype(np.int64)
        spans, levels = max(self.stages - 2, 0) * int(units[-1]) + 1, len(self.heights)
        cells = self.stages * levels * spans
        bins = int(max(4, min(self.count**0.25, _MOST_CELLS / cells, _MOST_WORK / (cells * levels * len(waits)))))
        # 1 - U is log-convex, so the youngest of the older lifts dissipates fastest.
        youngest = max(float(physics.pending(design, waits[0])), 1e-12)
        lingering = physics.pending(design, waits[0] + waits) / youngest
        size = self.heights[-1] * youngest / bins
        grid = branching.Grid(
            self.heights, np.r_[0, physics.needed(design, self.heights[1:])], self._first_next, *physics.gain(design),
            waits, units, unit, ages, later, physics.pending(design, ages), lingering, size,
        )  # fmt: skip
        return grid, branching.least_critical(grid, self.stages - 1, bins, spans)

    def best(self, design: Design, belief: Belief, count: int = 1, cutoff: float = math.inf) -> list[Plan]:
        """For one outcome, those whose loss is below `cutoff`. `design` may have other costs than the space's own."""
        (grid, table), built, found = self._bounds, design.construction, []
        if built.lifts:
            losses.standing(design, belief)
        stakes = _stakes(design, belief, self.heights)
        deadline = math.inf if design.plans.deadline is None else max(design.plans.deadline - sum(built.waits), 0)
        for first in (wait for wait in self._first_waits if wait <= deadline + SMALL):
            ages = np.cumsum(built.waits[::-1])[::-1] + first + grid.ages[:, None]
            older = physics.pending(design, ages) @ np.array(built.lifts)
            time_left, rest = deadline - first + 1e-7, cutoff - first * design.costs.delay
            _, rows, budget = branching.search(grid, table, stakes, older, time_left, rest, count, _BUDGET)
            if budget <= 0:
                raise InputError(f"The search has passed its limit of {_BUDGET:,} steps. {_COARSER}")
            waited = (*built.waits[:-1], round(built.waits[-1] + first, 9)) if built.lifts else ()
            for levels, waits in (row[row[:, 0] >= 0].T for row in rows if row[0, 0] >= 0):
                lifts = np.diff(self.heights[np.r_[0, levels]]).round(9).tolist()
                found.append(Plan((*built.lifts, *lifts), (*waited, *grid.waits[waits[:-1]].tolist())))
        if len(found) < 2:
            return found
        scale = 1e-9 * design.costs.alternative
        return sorted(found, key=lambda plan: round(Outlook(design, belief, plan).loss[0] / scale))[:count]

    def worthwhile(self, design: Design, belief: Belief, count: int = 1) -> list[Plan]:
        """The best that beat the other method. If none does, the safest: the cheapest would be one that slips early."""
        free = design.changed("costs", failure=0, delay=0, finishing=0)
        return self.best(design, belief, count, design.costs.alternative) or self.best(free, belief)


def space_of(design: Design) -> Space:
    """Designs that differ only in their costs and beliefs share one."""
    design = design.changed("costs", failure=0, delay=0, sample=0)
    return _space(design.changed("ground", prior_mean=1, prior_sd=1, scatter=None))


_space = lru_cache(maxsize=2)(Space)


def _stakes(design: Design, belief: Belief, heights: Floats) -> branching.Stakes:
    # Without an added gain, the model error simply scales the strength, and one table holds both.
    folded = physics.gain(design)[1] == 0
    factors, shares = (np.ones(1), np.ones(1)) if folded else (belief.factors, belief.shares)
    inner = (belief.factors, belief.shares) if folded else (np.ones(1), np.ones(1))
    means, sds = belief.means[0], belief.sds
    if len(means) == len(inner[0]) == 1:
        strengths, scores = means[0] + sds[0] * np.arange(2), np.arange(2.0)
    else:
        ends = np.outer([np.min(means - 7 * sds), np.max(means + 7 * sds)], 1 / inner[0][[0, -1]] ** 0.8)
        strengths = np.linspace(ends.min(), ends.max(), _SCORES)
        whole = Belief(belief.means, sds, belief.weights, *inner)
        below, above = (whole.tail(np.outer(strengths, inner[0]), sign)[0].clip(1e-300) for sign in (1, -1))
        scores = np.where(below < 0.5, special.ndtri(below.clip(max=0.5)), -special.ndtri(above.clip(max=0.5)))
    return branching.Stakes(
        scores, strengths[0], strengths[1] - strengths[0], factors, shares, losses.proven(design, factors),
        physics.slip_cost(design, heights), float(design.costs.delay), design.exact,
        _TIE * design.costs.alternative / design.ground.prior_mean,
    )  # fmt: skip
