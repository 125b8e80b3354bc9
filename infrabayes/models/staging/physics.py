"""What a design implies: how fast the clay consolidates, how much it gains, and how much strength a height needs."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from infrabayes.mechanics import averaging, consolidation, slopes
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.staging.design import Design

_YEAR = 365.25
USUAL_SLOPE = 26.6


class Plan(NamedTuple):
    """Every lift from the ground up, and the wait after each but the last."""

    lifts: tuple[float, ...]
    waits: tuple[float, ...]

    def __str__(self) -> str:
        lifts, waits = (", ".join(f"{value:g}" for value in values) for values in self)
        if not self.waits:
            return f"one lift of {lifts} m"
        return f"lifts of {lifts} m with {'waits' if self.waits[1:] else 'a wait'} of {waits}"


def pending(design: Design, wait: ArrayLike) -> Floats:
    """1 - U after a wait: Terzaghi's vertical flow, times Hansbo's radial flow where there are drains."""
    ground, drains, wait = design.ground, design.drains, np.asarray(wait, float)
    if not design.in_days:
        return 1 - consolidation.terzaghi(wait)
    left = 1 - consolidation.terzaghi((ground.cv or 0) / _YEAR * wait / (ground.drainage_length or math.inf) ** 2)
    if drains is None:
        return left
    diameter = consolidation.DRAINED_DIAMETER[drains.pattern] * drains.spacing
    mu = consolidation.hansbo(diameter / drains.diameter, drains.smear_ratio, drains.permeability_ratio)
    return left * np.exp(-8 * (drains.ch or ground.cv or 0) / _YEAR * wait / (mu * diameter**2))


@lru_cache(maxsize=64)
def recovery(design: Design) -> float:
    """The delay after a slip. The paper's is a time factor of 2."""
    if design.costs.recovery is not None:
        return design.costs.recovery
    if not design.in_days:
        return 2.0
    left = 1 - consolidation.terzaghi(2.0)
    return math.exp(optimize.brentq(lambda x: pending(design, math.exp(x)) - left, -100, 100))


def slip_cost(design: Design, height: ArrayLike) -> Floats:
    """The paper goes on building after a slip at no further cost. The exact method must pay to finish the work."""
    costs = design.costs
    finishing = costs.alternative if costs.finishing is None else costs.finishing
    return costs.failure * np.asarray(height) + costs.delay * recovery(design) + finishing * design.exact


def gain(design: Design, share: float | None = None) -> tuple[float, float]:
    """Under q metres of consolidated fill, a strength c becomes c (1 + first q) + second q: equations 18 and 19."""
    ground = design.ground
    stress = design.embankment.unit_weight * (ground.consolidated_share if share is None else share)
    if ground.gain == "proportional":
        return stress / (ground.effective_stress or math.nan), 0.0
    return 0.0, stress * (ground.strength_ratio or 0.0)


def consolidated(design: Design, lifts: ArrayLike, waits: ArrayLike) -> Floats:
    """The metres of fill that the clay carries at the end of each wait."""
    ends = np.cumsum(waits)
    ages = np.maximum(ends[:, None] - (ends - np.asarray(waits)), 0)
    return (1 - pending(design, ages)) @ np.asarray(lifts)[: len(ends)]


def _circle(design: Design, height: float) -> slopes.Circle:
    return slopes.critical_circle(
        design.embankment.slope_angle or 0, round((design.ground.clay_depth or 0) / height, 9)
    )


def stability_number(design: Design, height: float) -> float:
    return design.embankment.stability_number or _circle(design, height).stability_number


def needed(design: Design, heights: Floats) -> Floats:
    """The strength at which the safety factor is 1."""
    return np.array([stability_number(design, height) for height in heights]) * design.embankment.unit_weight * heights


def governing_depth(design: Design, surface: float, trend: float) -> float:
    """Where strength is `surface + trend * depth`: the depth whose strength, if uniform, gives the same safety factor.

    The fill is as strong as the surface. Lower lifts have shallower circles, so half the height is tried too.
    """
    (top, bottom), angle, depths = design.ground.layer or (0, 0), design.embankment.slope_angle or USUAL_SLOPE, []
    trend, surface = trend or 1e-6, max(surface, 0.02 * abs(trend) * bottom, 1e-6)
    for height in design.embankment.height * np.array([0.5, 1]):
        base = (design.ground.clay_depth or bottom) / height
        uniform, true = (slopes.critical_circle(angle, base, rise) for rise in (0.0, trend * height / surface))
        depths.append(surface * (uniform.stability_number / true.stability_number - 1) / trend)
    return float(np.clip(min(depths) if trend > 0 else max(depths), top, bottom))


def spatial_share(design: Design) -> float:
    """The share of a test's variance that is left in the average along the slip circle of the whole embankment."""
    ground, height = design.ground, design.embankment.height
    if not (vertical := ground.correlation_length):
        return float(ground.correlation == "full")
    if ground.slip_radius:
        arc = ground.slip_radius, slopes.DEEP_HALF_ANGLE, 0.0
    else:
        circle = _circle(design, height)
        arc = circle.radius * height, circle.half_angle, circle.tilt
    return averaging.arc_variance_ratio(*arc, ground.horizontal_length or vertical, vertical)
