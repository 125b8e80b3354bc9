"""Before testing: the Bayes risk of each sample size, and the plan that each result would lead to."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.inference.decisions import Rule, best_rule
from infrabayes.inference.priors import median
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.staging import ground, physics
from infrabayes.models.staging.design import Construction, Design
from infrabayes.models.staging.losses import Belief, Outlook, believe
from infrabayes.models.staging.physics import Plan
from infrabayes.models.staging.space import space_of

_PAPERS_SCORES = np.array([-1.64, -1.04, -0.67, -0.38, 0, 0.38, 0.67, 1.04, 1.64])
_REACH, _MOST_OUTCOMES, _SCATTERS = 5.0, 4001, 3
TOLERANCE = 1e-4


@dataclass(frozen=True)
class Outcomes:
    """The results that a campaign of tests may have, in order of their mean. An action of None is the other method."""

    sample_means: Floats
    chances: Floats
    belief: Belief
    rule: Rule[Plan | None]


class Preposterior:
    def __init__(self, design: Design, tolerance: float = TOLERANCE) -> None:
        self.design, self._tolerance = design.model_copy(update={"construction": Construction()}), tolerance
        self._priors, self._space = design.ground.priors, space_of(self.design)
        self._share = physics.spatial_share(design)
        self._outcomes: dict[tuple[float, float], Outcomes] = {}

    def _worth(self, size: float) -> float:
        """As independent tests."""
        each, rho = self.design.plans.tests_per_boring or 1, median(self._priors["boring_correlation"])
        if math.isinf(size):
            return size
        return sum(n * k / (1 + (k - 1) * rho) for n, k in ((size // each, each), (1, size % each)) if k)

    def belief(self, size: float, scatter: float, sample_means: Floats) -> Belief:
        prior, error = self.design.ground, scatter**2 / self._worth(size)
        shrinkage = prior.prior_sd**2 / (prior.prior_sd**2 + error)
        means = prior.prior_mean + shrinkage * (sample_means[:, None] - prior.prior_mean)
        return believe(self.design, means, np.sqrt([shrinkage * error + self._share * scatter**2]), np.ones(1))

    def _sample_means(self, size: float, scatter: float) -> tuple[Floats, Floats]:
        """With their probabilities: the paper's nine, or enough for the trapezoidal rule."""
        prior = self.design.ground
        spread = math.sqrt(prior.prior_sd**2 + scatter**2 / self._worth(size))
        if not self.design.exact:
            return prior.prior_mean + spread * _PAPERS_SCORES, np.where(_PAPERS_SCORES == 0, 0.2, 0.1)
        blur = math.hypot(self.belief(size, scatter, np.zeros(1)).sds[0], 0.5 * prior.model_error * prior.prior_mean)
        half = int(np.clip(10 * _REACH * prior.prior_sd / blur, 200, _MOST_OUTCOMES // 2))
        scores = np.linspace(-_REACH, _REACH, 2 * half + 1)
        return prior.prior_mean + spread * scores, special.softmax(-0.5 * scores**2)

    def outcomes(self, size: float, scatter: float) -> Outcomes:
        if (size, scatter) not in self._outcomes:
            design = self.design
            if size:
                sample_means, chances = self._sample_means(size, scatter)
                belief = self.belief(size, scatter, sample_means)
            else:
                sample_means, chances, belief = np.full(1, np.nan), np.ones(1), ground.prior_belief(design)

            def losses(plan: Plan | None) -> Floats:
                return Outlook(design, belief, plan).loss if plan else np.full(len(chances), design.costs.alternative)

            def improve(index: int, cutoff: float) -> Plan | None:
                return next(iter(self._space.best(design, belief.outcome(index), cutoff=cutoff)), None)

            rule = best_rule([None], losses, improve, self._tolerance if design.exact else 1e-12)
            self._outcomes[size, scatter] = Outcomes(sample_means, chances, belief, rule)
        return self._outcomes[size, scatter]

    def risk(self, size: float) -> float:
        """Less the cost of the tests. An unknown scatter is taken as known once they are in."""
        prior, (scores, weights) = self._priors["scatter"], np.polynomial.hermite_e.hermegauss(_SCATTERS)
        if isinstance(prior, float) or size == 0 or (math.isinf(size) and not self._share):
            scatters, weights = np.array([median(prior)]), np.ones(1)
        else:
            scatters = prior.at_score(scores)
        risks = [(found := self.outcomes(size, scatter)).chances @ found.rule.losses for scatter in scatters.tolist()]
        return float(np.average(risks, weights=weights))

    @cached_property
    def sizes(self) -> pd.DataFrame:
        sizes = np.array(self.design.plans.sample_sizes)
        risks, cost = np.array([self.risk(size) for size in sizes.tolist()]), self.design.costs.sample * sizes
        table = {"sample_size": sizes, "bayes_risk": risks + cost, "sample_cost": cost}
        return pd.DataFrame(table | {"value_of_information": self.risk(0) - risks})

    @property
    def best(self) -> tuple[int, float]:
        row = self.sizes.loc[self.sizes.bayes_risk.idxmin()]
        return int(row.sample_size), float(row.bayes_risk)

    def best_near(self, size: int) -> tuple[int, float]:
        """As `best`, by walking downhill from a size."""
        sizes = self.design.plans.sample_sizes
        while True:
            near = sizes[max(sizes.index(size) - 1, 0) : sizes.index(size) + 2]
            risk, least = min((self.risk(other) + self.design.costs.sample * other, other) for other in near)
            if least == size:
                return size, risk
            size = least

    def policy(self, size: int) -> pd.DataFrame:
        """With an unknown scatter, for its median."""
        found, rows = self.outcomes(size, median(self._priors["scatter"])), []
        means, ranged = found.sample_means, self.design.exact and size > 0
        edges = np.r_[-np.inf, (means[1:] + means[:-1]) / 2, np.inf] if ranged else np.full(len(means) + 1, np.nan)
        for (plan, _), alike in groupby(range(len(means)), lambda k: (found.rule.actions[k], 0 if ranged else k)):
            run = list(alike)
            mean, loss = (np.average(values[run], weights=found.chances[run]) for values in (means, found.rule.losses))
            failure = Outlook(self.design, found.belief, plan).cumulative[run, -1] if plan else np.nan * means[run]
            chance, slip = found.chances[run].sum(), np.average(failure, weights=found.chances[run])
            rows.append((size, edges[run[0]], edges[run[-1] + 1], mean, chance, *written(plan), slip, loss))
        columns = "sample_size from_mean to_mean sample_mean probability lifts waits failure_probability expected_loss"
        return pd.DataFrame(rows, columns=columns.split())


def written(plan: Plan | None) -> tuple[str, str]:
    """Its lifts and waits, for a table."""
    lifts, waits = (" ".join(f"{value:g}" for value in values) for values in plan or ((), ()))
    return lifts or "alternative", waits
