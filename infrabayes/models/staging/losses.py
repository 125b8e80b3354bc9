"""What is believed of the strength along the slip circle, and what a plan is then expected to lose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from infrabayes.errors import InputError
from infrabayes.inference.priors import LogNormal
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.staging import physics
from infrabayes.models.staging.design import Design
from infrabayes.models.staging.physics import Plan

_MOST_NODES, _REACH = 161, 6.0


@dataclass(frozen=True)
class Belief:
    """A mixture of normal distributions for each outcome of the tests: `means` are by outcome and component.

    The model error is a set of `factors` on the strength needed, with their `shares`.
    """

    means: Floats
    sds: Floats
    weights: Floats
    factors: Floats
    shares: Floats

    def outcome(self, index: int) -> "Belief":
        return Belief(self.means[index : index + 1], self.sds, self.weights, self.factors, self.shares)

    def tail(self, strengths: Floats, sign: float = 1.0) -> Floats:
        """The probability below (or, with a sign of -1, above) `strengths`, which are by row and factor."""
        scores = (strengths[..., None] - self.means[:, None, None]) / self.sds
        return special.ndtr(sign * scores) @ self.weights @ self.shares


def believe(design: Design, means: Floats, sds: Floats, weights: Floats) -> Belief:
    if not (cov := design.ground.model_error):
        return Belief(means, np.maximum(sds, 1e-9 * design.ground.prior_mean), weights, np.ones(1), np.ones(1))
    # The trapezoidal rule converges fast once its nodes are as close as the strength is sure.
    spread = cov * physics.needed(design, np.array([design.embankment.height]))[0]
    count = int(np.clip(2 * _REACH * spread / max(sds.min(), 1e-12), 17, _MOST_NODES))
    scores = np.linspace(-_REACH, _REACH, count)
    sds = np.maximum(sds, spread * _REACH / _MOST_NODES)
    return Belief(means, sds, weights, 1 / LogNormal(1, cov).at_score(scores), special.softmax(-0.5 * scores**2))


def critical(design: Design, plan: Plan, factors: Floats) -> Floats:
    """The initial strength below which each stage fails, by stage and factor."""
    (times, plus), carried = physics.gain(design), np.r_[0, physics.consolidated(design, *plan)][:, None]
    return (physics.needed(design, np.cumsum(plan.lifts))[:, None] * factors - plus * carried) / (1 + times * carried)


def proven(design: Design, factors: Floats) -> Floats:
    """What the initial strength must exceed, by factor, for the lifts that were placed to have stood."""
    built = design.construction
    if not built.lifts:
        return np.full(len(factors), -1e6 * design.ground.prior_mean)
    return critical(design, Plan(built.lifts, built.waits[:-1]), factors).max(axis=0)


def standing(design: Design, belief: Belief) -> Floats:
    """The probability that the lifts placed would stand."""
    stood = belief.tail(proven(design, belief.factors)[None], -1)
    if stood.min() < 1e-200:
        raise InputError(
            "By the tests and the prior, the lifts under [construction] cannot have stood. Check the units and the "
            "stability number, or allow a model_error under [ground]."
        )
    return stood


@dataclass(frozen=True)
class Outlook:
    """A plan under a belief, given that the lifts already placed have stood. Arrays are by outcome and stage."""

    design: Design
    belief: Belief
    plan: Plan

    @cached_property
    def _critical(self) -> Floats:
        return critical(self.design, self.plan, self.belief.factors)

    def _chance(self, strengths: Floats) -> Floats:
        floor = proven(self.design, self.belief.factors)
        stood = standing(self.design, self.belief)
        sign = 1.0 if stood.min() > 0.5 else -1.0
        tails = self.belief.tail(np.vstack([floor, np.maximum(strengths, floor)]), sign)
        return (sign * (tails[:, 1:] - tails[:, :1]) / stood).clip(0, 1) + 0.0

    @cached_property
    def failure(self) -> Floats:
        """That the ground is too weak for a stage, whatever befell the earlier ones."""
        return self._chance(self._critical)

    @cached_property
    def cumulative(self) -> Floats:
        """That a stage or an earlier one fails."""
        return self._chance(np.maximum.accumulate(self._critical))

    @cached_property
    def loss(self) -> Floats:
        """By outcome. Waits that are already over are not counted."""
        design, past = self.design, self.design.construction.waits
        waits = np.r_[self.plan.waits, 0] - np.r_[past, np.zeros(len(self.plan.lifts) - len(past))]
        stopped = self.cumulative if design.exact else self.failure
        slips = np.diff(stopped, prepend=0) if design.exact else stopped
        return (
            slips @ physics.slip_cost(design, np.cumsum(self.plan.lifts)) + (1 - stopped) @ waits * design.costs.delay
        )

    def safety_factors(self) -> Floats:
        """At the expected strength, for the first outcome."""
        belief, (times, plus) = self.belief, physics.gain(self.design)
        scores = (proven(self.design, belief.factors)[:, None] - belief.means[0]) / belief.sds
        above, density = special.ndtr(-scores), np.exp(-0.5 * scores.clip(-40, 40) ** 2) / np.sqrt(2 * np.pi)
        total = belief.shares @ (above * belief.means[0] + density * belief.sds) @ belief.weights
        strength = total / (belief.shares @ above @ belief.weights)
        carried = np.r_[0, physics.consolidated(self.design, *self.plan)]
        needed = physics.needed(self.design, np.cumsum(self.plan.lifts))
        return (strength * (1 + times * carried) + plus * carried) / needed
