"""Small probabilities: subset simulation finds the way into a tail, and importance sampling measures it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from infrabayes.errors import SamplingError
from infrabayes.inference.nuts import Floats
from infrabayes.inference.smc.moves import Mixture, fit_mixture, log_sum

type Evaluate = Callable[[Floats], tuple[Floats, Floats]]

_KEPT, _COMPONENTS = 0.1, 3
# With four moves the deep subsets narrow from level to level, and the weights grow a heavy tail.
_LEAST_MOVES, _MOST_MOVES, _MOST_ROUNDS = 8, 40, 6


@dataclass(frozen=True)
class Tail:
    """A weighted sample, sorted by its `response`, that is dense where the response is low.

    The weights sum to one. `blocks` label samples that share a part of their randomness, if any do.
    """

    points: Floats
    response: Floats
    weights: Floats
    evaluations: int
    blocks: np.ndarray | None = None

    def probability(self, levels: Floats) -> tuple[Floats, Floats]:
        """That of a response at or below each level, and its standard error. Zero means that no sample was there."""
        counts = np.searchsorted(self.response, levels, side="right")
        below, squares = (np.r_[0, np.cumsum(values)] for values in (self.weights, self.weights**2))
        chance = below[counts].clip(0, 1)
        variance = squares[counts] * (1 - chance) ** 2 + (squares[-1] - squares[counts]) * chance**2
        if self.blocks is not None:
            sums = np.array([np.r_[0, np.cumsum(self.weights * (self.blocks == k))] for k in np.unique(self.blocks)])
            between = ((sums[:, counts] - sums[:, -1:] * chance) ** 2).sum(axis=0) * len(sums) / max(len(sums) - 1, 1)
            variance = np.maximum(variance, between)
        return chance, np.sqrt(variance)

    def quantile(self, chance: float) -> float:
        """The response that is undercut with this probability."""
        return float(self.response[np.searchsorted(np.cumsum(self.weights[:-1]), chance)])


def explore(
    evaluate: Evaluate,
    start: Floats,
    levels: Floats,
    rng: np.random.Generator,
    *,
    smallest: float = 1e-6,
    cov: float = 0.05,
    samples: int = 3000,
) -> Tail:
    """Sample so that the probability of a response below each of the `levels` is known to `cov`, down to `smallest`.

    `evaluate` gives the log density, up to a constant, and the response of points with unbounded coordinates. `start`
    is a thousand or so draws from that density, such as those of a posterior. Each subset gets a mixture of t
    distributions, and `samples` are drawn from each in every round, so the estimate does not rest on the subsets'
    Markov chains having mixed.
    """
    mixtures, evaluations = _subsets(evaluate, start, float(np.min(levels)), smallest / 10, rng)
    # The bulk fixes the sum of the weights, and with it every probability.
    shares = np.r_[3, np.ones(len(mixtures) - 1, int)]
    rounds = []
    for _ in range(_MOST_ROUNDS):
        points = np.concatenate([part.draw(samples * n, rng) for part, n in zip(mixtures, shares, strict=True)])
        log_density, response = _finite(evaluate, points)
        proposal = log_sum(np.log(shares)[:, None] + np.array([part.log_density(points) for part in mixtures]))
        rounds.append((points, response, log_density - proposal))
        points, response, log_weights = (np.concatenate(parts) for parts in zip(*rounds, strict=True))
        order = np.argsort(response)
        tail = Tail(points[order], response[order], special.softmax(log_weights[order]), evaluations + len(points))
        chance, error = tail.probability(levels)
        if (error <= cov * chance)[chance >= smallest / 2].all():
            break
    return tail


def _finite(evaluate: Evaluate, points: Floats) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        log_density, response = evaluate(points)
    possible = np.isfinite(log_density)
    if np.isnan(response[possible & (log_density > log_density[possible].max(initial=-np.inf) - 50)]).any():
        raise SamplingError("The limit state is NaN for values that the model allows, so it has no probability.")
    return np.where(possible, log_density, -np.inf), np.where(np.isnan(response), np.inf, response)


def _subsets(
    evaluate: Evaluate, points: Floats, lowest: float, smallest: float, rng: np.random.Generator
) -> tuple[list[Mixture], int]:
    """A mixture for the whole density, and for each ever rarer tenth of it, with the evaluations spent."""
    (log_density, response), count = _finite(evaluate, points), len(points)
    mixtures, evaluations, last = [fit_mixture(points, rng, _COMPONENTS)], count, np.inf
    for _ in range(int(np.ceil(np.log(smallest) / np.log(_KEPT) - 1e-9))):
        level = max(float(np.quantile(response, _KEPT, method="lower")), lowest)
        if not level < last:
            break
        rows, last = np.resize(np.flatnonzero(response <= level), count), level
        points, log_density, response = points[rows], log_density[rows], response[rows]
        mixture, step, moved = mixtures[-1], 0.6, np.zeros(count, bool)
        for move in range(1, _MOST_MOVES + 1):
            log_joint, fresh = mixture.log_joint(points), rng.random(count) < 0.3
            proposed = mixture.propose(points, log_joint, step, fresh, rng)
            new_density, new_response = _finite(evaluate, proposed)
            gain = new_density - log_density + log_sum(log_joint) - log_sum(mixture.log_joint(proposed))
            accept = (new_response <= level) & (-rng.exponential(size=count) < gain)
            points[accept], log_density[accept], response[accept] = (
                values[accept] for values in (proposed, new_density, new_response)
            )
            moved, evaluations = moved | accept, evaluations + count
            # A thin subset needs short steps, and more of them.
            step *= 0.6 if accept[~fresh].mean() < 0.15 else 1
            if move % 2 == 0 and moved.mean() > 0.2:
                mixture = fit_mixture(points, rng, _COMPONENTS)
                if move >= _LEAST_MOVES and moved.mean() > 0.6:
                    break
        mixtures.append(mixture)
    return mixtures, evaluations
