"""Whether the tests bear out the design's assumptions, and what in the design itself looks mistaken."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.diagnostics.verdicts import Verdict
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.staging import physics
from infrabayes.models.staging.design import SMALL, Design
from infrabayes.models.staging.ground import Evidence, borings

_LEVEL = 0.01


def _verdict(statistic: str, parameter: str, chance: float, remedy: str) -> Verdict:
    return Verdict(f"{statistic} (p)", parameter, float(chance), _LEVEL, "warn" if chance < _LEVEL else "pass", remedy)


def residuals(tests: pd.DataFrame, found: Evidence) -> Floats:
    level = (tests.initial - np.mean(found.slope - found.leverage * found.estimate) * tests.offset).to_numpy()
    return level - level.mean()


def misfit(design: Design, tests: pd.DataFrame, found: Evidence) -> Iterator[Verdict]:
    """Classical tests, in which a censored strength stands at its limit."""
    ground, count = design.ground, len(tests)
    estimate, variance = found.estimate.mean(), found.variance.mean()
    yield _verdict(
        "the tests agree with the prior",
        "mean_strength",
        2 * special.ndtr(-abs(estimate - ground.prior_mean) / np.sqrt(ground.prior_sd**2 + variance)),
        f"The tests put the mean strength near {estimate:.3g} kPa, far from the prior's {ground.prior_mean:g} ± "
        f"{ground.prior_sd:g}. Check their unit (--unit), whether they are qu (--kind), and [ground] prior_mean.",
    )
    left = residuals(tests, found)
    if count < 4 or not (sd := float(left.std(ddof=1))) > 0:
        return
    if isinstance(ground.scatter, float):
        yield _verdict(
            "the scatter is no larger than given",
            "scatter",
            special.chdtrc(count - 1, (count - 1) * (sd / ground.scatter) ** 2),
            f"The tests scatter by {sd:.3g} kPa, and the design says {ground.scatter:g}, so the plan is less safe than "
            "it seems. Remove scatter from [ground] to have it estimated.",
        )
    if ground.trend == 0 and tests.depth.notna().all() and np.ptp(tests.depth) > 0:
        rho = np.clip(np.corrcoef(tests.depth, left)[0, 1], -1 + SMALL, 1 - SMALL)
        yield _verdict(
            "no trend with depth",
            "trend",
            2 * special.stdtr(count - 2, -abs(rho) * np.sqrt((count - 2) / (1 - rho**2))),
            f"Strength changes by {rho * sd / tests.depth.std():+.2g} kPa a metre. A slip seeks the weaker depths, so "
            "the plan may be far less safe than it seems. Under [ground], give the depth_range of the soft clay, and "
            "trend = { mean = 0, sd = 3 }.",
        )
    codes, sizes = borings(tests)
    if ground.boring_correlation == 0 and 1 < len(sizes) < count - 1:
        between = np.minimum((np.bincount(codes, left) ** 2 / sizes).sum() / (left**2).sum(), 1)
        yield _verdict(
            "borings are alike",
            "boring_correlation",
            special.betaincc((len(sizes) - 1) / 2, (count - len(sizes)) / 2, between),
            "Tests in one boring resemble each other, so they say less than as many separate ones, and the plan is "
            'less safe than it seems. Give [ground] boring_correlation = { distribution = "beta", mean = 0.4, sd = '
            "0.2 }, and [plans] tests_per_boring.",
        )


def doubts(design: Design) -> Iterator[str]:
    fill, waits = design.embankment, design.plans.waits
    if fill.unit_weight < 3:
        yield f"The fill weighs {fill.unit_weight:g} kN/m³. If that is t/m³, so must every stress be in t/m²."
    if not design.in_days and waits[0] > 3:
        yield "The waits were taken as time factors, and are very long. For days, give cv and drainage_length."
    if design.in_days and physics.pending(design, waits[-1]) > 0.9:
        yield f"The longest wait, {waits[-1]:g} days, gives under 10% consolidation. cv is in m² a year."
    if design.plans.deadline is not None and sum(design.construction.waits) > design.plans.deadline:
        yield "The deadline has passed, so the plan allows no more waiting, however safe that would be. Move it."
    if fill.stability_number and fill.slope_angle:
        own = physics.stability_number(design.changed("embankment", stability_number=None), fill.height)
        if own > 1.02 * fill.stability_number:
            yield f"The given stability number was used, yet the slope needs {own:.3f} or more."
    if (shares := failure_shares(design)).max(initial=0) >= 0.8:
        yield (
            f"A measured settlement is {shares.max():.0%} of that on the failure curve. The plan takes no account of "
            "it: review the filling before any more is placed."
        )


def failure_curve(ratio: Floats) -> Floats:
    """The settlement in metres at which embankments have failed, against lateral displacement over settlement.

    Second-hand and unconfirmed. It has its minimum at a ratio of 1.33, and is held there beyond it.
    """
    ratio = np.clip(ratio, 0, 3.41 / 2.56)
    return 5.93 * np.exp(1.28 * ratio**2 - 3.41 * ratio)


def failure_shares(design: Design) -> Floats:
    settlement, ratio = design.construction.path
    return settlement / failure_curve(ratio)
