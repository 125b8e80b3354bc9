"""The SMC step: from the particles of one posterior to those of the next."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from infrabayes.errors import InputError, SamplingError
from infrabayes.inference.nuts import Floats, require_whole
from infrabayes.inference.smc.moves import fit_mixture, log_sum
from infrabayes.inference.smc.particles import (
    LAGS,
    Particles,
    Target,
    distinct_rows,
    effective_size,
    on_all_cores,
    systematic,
)

_KEPT = 0.5
_MOST_STAGES, _MOST_MOVES = 200, 40
# In a single batch the tempering stages need only carry particles to the right place. The rest join at the last.
_PILOT = 3000


@dataclass(frozen=True)
class Options:
    """With no number of `particles`, the caller may try more than the usual 2,000."""

    particles: int | None = None
    method: Literal["tempered", "plain"] = "tempered"

    def __post_init__(self) -> None:
        if self.particles is not None:
            require_whole("particles", self.particles, 50, 1_000_000)
        if self.method not in ("tempered", "plain"):
            raise InputError(f"The method is 'tempered' or 'plain', not {self.method!r}.")

    @property
    def count(self) -> int:
        return int(self.particles or 2000)

    def allows(self, particles: int | None, method: str | None) -> bool:
        return particles in (None, self.count) and method in (None, self.method)


class Stage(NamedTuple):
    """One resampling. `observations` counts the tempered part of a batch; `ess` is that of the weights before it."""

    observations: float
    ess: float
    distinct: int
    moves: int
    acceptance: float
    correlation: float
    invalid: int
    log_evidence_gain: float
    log_evidence_variance: float


@dataclass
class Run:
    """Takes `particles` through the batches of observations that end at `edges[1:]`, having seen `edges[0]`.

    `clouds` keeps the points after the last stage within each batch, by `Stage.observations`.
    """

    target: Target
    edges: Sequence[int]
    options: Options
    rng: np.random.Generator
    stages: list[Stage] = field(default_factory=list)
    clouds: dict[int, tuple[float, Floats]] = field(default_factory=dict)
    _invalid: int = 0
    _step: float = 0.6
    _fresh: float = 0.5

    def from_prior(self) -> Particles:
        count = self.options.count
        if self.options.method == "tempered" and len(self.edges) == 2:
            count = min(count, max(_PILOT, count // 5))
        points = self.target.draw_prior(count, self.rng)
        return self.start(points, np.arange(count).repeat(LAGS).reshape(count, LAGS))

    def start(self, points: Floats, ancestors: np.ndarray) -> Particles:
        return Particles(points, *self._evaluate(points, len(self.edges) - 1), ancestors)

    def through(self, particles: Particles) -> Particles:
        log_weights, last = np.zeros(len(particles.points)), len(self.edges) - 1
        for batch in range(1, last + 1):
            if particles.log_likelihood.shape[1] <= batch:
                particles = self.start(particles.points, particles.ancestors)
            heat = 0.0
            for _ in range(_MOST_STAGES):
                gain = particles.log_likelihood[:, batch]
                step = self._longest_step(log_weights, gain, 1 - heat, batch)
                log_weights = log_weights + _scaled(gain, step)
                heat = 1.0 if step == 1 - heat else heat + step
                if heat < 1 or batch == last or self.options.method == "plain":
                    count = self.options.count if heat == 1 and batch == last else len(log_weights)
                    particles = self._renew(particles, log_weights, count, batch, heat)
                    log_weights = np.zeros(count)
                if heat == 1:
                    break
            else:
                raise SamplingError(
                    f"No particle can explain {self._name(batch)}: {_MOST_STAGES} stages took in only {heat:.2g} of "
                    "it. Check its value and unit, or widen the errors or the priors."
                )
        return particles

    def _name(self, batch: int) -> str:
        first, last = self.edges[batch - 1] + 1, self.edges[batch]
        return f"observation {last}" if first == last else f"observations {first} to {last}"

    def _evaluate(self, points: Floats, batch: int) -> tuple[Floats, Floats]:
        """Batches beyond the one asked for come too if the target gives them anyway."""

        def by_batch(piece: Floats) -> tuple[Floats, Floats]:
            log_prior, pointwise = self.target.evaluate(piece, self.edges[batch])
            known = [edge for edge in self.edges if edge <= pointwise.shape[1]]
            sums = (
                np.add.reduceat(pointwise[:, : known[-1]], known[:-1], axis=1) if len(known) > 1 else pointwise[:, :0]
            )
            return log_prior, np.column_stack([pointwise[:, : known[0]].sum(axis=1), sums])

        log_prior, log_likelihood = on_all_cores(by_batch, points)
        finite = np.isfinite(log_likelihood)
        self._invalid += int((~finite[:, : batch + 1].all(axis=1)).sum())
        return np.where(np.isfinite(log_prior), log_prior, -np.inf), np.where(finite, log_likelihood, -np.inf)

    def _longest_step(self, log_weights: Floats, gain: Floats, most: float, batch: int) -> float:
        """As much of a batch as keeps half the particles effective."""

        def kept(step: float) -> float:
            return effective_size(log_weights + _scaled(gain, step)) / len(gain)

        if kept(0) == 0:
            raise SamplingError(
                f"No particle can explain {self._name(batch)}: every likelihood is zero, NaN or infinite. "
                "Check its value and unit, and that the model runs for values that the priors allow."
            )
        if self.options.method == "plain" or kept(most) >= _KEPT:
            return most
        if kept(0) <= _KEPT:
            return 0.0
        low, high = -700.0, float(np.log(most))
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (middle, high) if kept(np.exp(middle)) >= _KEPT else (low, middle)
        return float(np.exp(low))

    def _renew(self, particles: Particles, log_weights: Floats, count: int, batch: int, heat: float) -> Particles:
        ess, rows = effective_size(log_weights), systematic(log_weights, count, self.rng)
        particles = particles.take(rows)
        moves, acceptance, correlation = 0, np.nan, 1.0
        if self.options.method == "tempered":
            particles.ancestors = np.column_stack([rows, particles.ancestors[:, :-1]])
            moves, acceptance, correlation = self._move(particles, batch, heat, np.bincount(rows)[rows].mean() - 1)
        seen = self.edges[batch - 1] + heat * (self.edges[batch] - self.edges[batch - 1])
        distinct = len(distinct_rows(particles.points)[0])
        gain = float(special.logsumexp(log_weights) - np.log(len(log_weights)))
        variance = 1 / ess - 1 / len(log_weights)
        self.stages.append(Stage(seen, ess, distinct, moves, acceptance, correlation, self._invalid, gain, variance))
        self.clouds[batch], self._invalid = (seen, particles.points[:: -(-count // 500)].copy()), 0
        return particles

    def _move(self, particles: Particles, batch: int, heat: float, twins: float) -> tuple[int, float, float]:
        """Move the particles in place until copies of one have forgotten each other, or the moves run out."""

        def log_target(log_prior: Floats, log_likelihood: Floats) -> Floats:
            return log_prior + log_likelihood[:, :batch].sum(axis=1) + _scaled(log_likelihood[:, batch], heat)

        count, rng = len(particles.points), self.rng
        # Each half moves by a mixture fitted to the other, or a particle would help to choose its own proposal.
        halves = slice(0, count // 2), slice(count // 2, count)
        current = log_target(particles.log_prior, particles.log_likelihood)
        start, accepted = np.column_stack([particles.points, current]), 0.0
        for move in range(_MOST_MOVES):
            if move in (0, 2, 5, 10, 20, 30):
                mixtures = [(fit_mixture(particles.points[halves[1 - k]], rng), halves[k]) for k in (0, 1)]
            fresh = rng.random(count) < self._fresh
            proposed, log_ratio = np.empty_like(particles.points), np.empty(count)
            for mixture, half in mixtures:
                log_joint = mixture.log_joint(particles.points[half])
                proposed[half] = mixture.propose(particles.points[half], log_joint, self._step, fresh[half], rng)
                log_ratio[half] = log_sum(log_joint) - log_sum(mixture.log_joint(proposed[half]))
            log_prior, log_likelihood = self._evaluate(proposed, batch)
            value = log_target(log_prior, log_likelihood)
            accept = -rng.exponential(size=count) < value - current + log_ratio

            particles.log_likelihood = particles.log_likelihood[:, : log_likelihood.shape[1]]
            particles.log_likelihood[accept] = log_likelihood[accept, : particles.log_likelihood.shape[1]]
            particles.points[accept], particles.log_prior[accept] = proposed[accept], log_prior[accept]
            current[accept] = value[accept]
            accepted += float(accept.mean())
            self._tune(accept, fresh)
            correlation = _memory(start, np.column_stack([particles.points, current]))
            if correlation**2 * max(twins, 0.2) < 0.1:
                break
        return move + 1, accepted / (move + 1), correlation

    def _tune(self, accept: np.ndarray, fresh: np.ndarray) -> None:
        local, independent = (accept[rows].sum() / max(rows.sum(), 1) for rows in (~fresh, fresh))
        self._step = float(np.clip(self._step * np.exp(1.5 * (local - 0.33)), 1e-4, 1))
        self._fresh = 0.9 if independent > 0.4 else 0.5 if independent > 0.15 else 0.1


def _scaled(log_likelihood: Floats, heat: float) -> Floats:
    """What is impossible stays so at any heat."""
    return np.where(log_likelihood > -np.inf, heat * np.maximum(log_likelihood, -1e308), -np.inf)


def _memory(start: Floats, now: Floats) -> float:
    """The largest correlation of a coordinate with its own start."""
    start, now = start - start.mean(axis=0), now - now.mean(axis=0)
    scale = np.sqrt((start**2).sum(axis=0) * (now**2).sum(axis=0))
    return float(((start * now).sum(axis=0) / np.maximum(scale, 1e-300)).max())
