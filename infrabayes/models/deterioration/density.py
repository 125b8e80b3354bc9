"""The posterior of `graph.build` with every ε integrated out, in a form that needs no compiling per fit.

A point is the scaled coefficients, then log φ, then the logits of `misreading`. Given a point, the ε of a unit with D
changes of state is close to Gamma(φ + D, φ + E), where E is its standard hazard summed over time. So a few nodes of
that gamma's quadrature integrate it. D and E are those expected near the mode; poor ones only call for more nodes.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from infrabayes.inference.workers import on_cores
from infrabayes.mechanics.compiling import Floats, Integers, kernel
from infrabayes.mechanics.quadrature import gamma_rule
from infrabayes.models.deterioration.likelihood import Likelihood, Parameters, standard_hazards
from infrabayes.models.deterioration.misreading import confusion
from infrabayes.models.deterioration.sample import Sample

_MANY = 12


@kernel
def _integrate(values: Floats, epsilon: Floats, offsets: Floats, kinds: Integers, phi: Floats) -> Floats:
    """By draw and unit, the log integral against ε's prior. `values` become the posterior weights of the nodes."""
    totals = np.empty(values.shape[:2])
    for draw in range(len(phi)):
        for row in range(len(kinds)):
            top, total = -np.inf, 0.0
            for node in range(values.shape[2]):
                values[draw, row, node] += offsets[draw, kinds[row], node] + phi[draw] * (1 - epsilon[draw, row, node])
                top = max(top, values[draw, row, node])
            for node in range(values.shape[2]):
                values[draw, row, node] = math.exp(values[draw, row, node] - top)
                total += values[draw, row, node]
            for node in range(values.shape[2]):
                values[draw, row, node] /= total
            totals[draw, row] = top + np.log(total)
    return totals


class Density:
    """Call it with a point for the log posterior, up to a constant, and its gradient. Like units are done once."""

    def __init__(self, sample: Sample, order: int = 8) -> None:
        self.sample, self.order, self.likelihood = sample, order, Likelihood(sample)
        self.mixed, self.count = sample.phi_prior is not None, len(sample.design.coefficients)
        self.kinds, pairs, coefficients = self.likelihood.kinds, sample.pairs, sample.design.coefficients
        _, self.units, self.repeats = np.unique(self.kinds, return_index=True, return_counts=True)
        self.places = coefficients.column.to_numpy(), coefficients.state.to_numpy() - 1
        self.prior_mean, self.prior_sd = coefficients[["mean", "sd"]].to_numpy().T

        def summed(values: np.ndarray) -> Floats:
            return np.bincount(pairs.unit, values, len(self.kinds))[self.units]

        self.x = np.column_stack([summed(x[pairs.index] * pairs.interval) for x in sample.x.T])
        self.x /= summed(pairs.interval)[:, None].clip(1e-300)
        low, high = np.minimum(pairs.before, pairs.after), np.maximum(pairs.before, pairs.after)
        spent = pairs.interval / (high - low + 1)
        self.time = np.column_stack([summed(spent * ((low <= k) & (k <= high))) for k in range(sample.last)])
        # Misreadings at the two ends of a chain may account for two of its changes.
        changes, chains = summed(pairs.after - pairs.before), summed(~pairs.index.isin(pairs.index + 1))
        self.least = (changes - 2 * chains * bool(sample.misreading)).clip(0)
        self._centre(changes.clip(0))
        self.narrowing = np.ones(len(self.units))

        crude = np.log((sample.passed.sum(axis=0) + 0.5) / (self.repeats @ self.time + 1))
        self.start = np.where(self.places[0] == 0, crude[self.places[1]], self.prior_mean)
        if sample.phi_prior:
            self.start = np.r_[self.start, math.log(sample.phi_prior.mean)]
        if sample.misreading:
            self.start = np.r_[self.start, np.log(sample.misreading.shapes) @ [1, -1]]

    @property
    def work(self) -> float:
        """Roughly the nanoseconds of one evaluation, but the same on every machine."""
        entries = np.diff(self.likelihood.first)[self.units].sum() * (90 if self.sample.misreading else 12)
        return entries * (self.order if self.mixed else 1) + 20 * self.likelihood.profiles.size

    def parameters(self, point: Floats) -> Parameters:
        """Of one point, or of several by row."""
        table = np.zeros((*point.shape[:-1], self.x.shape[1], self.sample.last))
        table[..., *self.places] = point[..., : self.count]
        if not self.sample.misreading:
            return Parameters(table)
        good, bad, initial = self.sample.misreading.chances(point[..., self.count + self.mixed :])
        return Parameters(table, confusion(good, bad, self.sample.last), initial)

    def phi(self, point: Floats) -> Any:
        return np.exp(point[..., self.count] if self.mixed else np.full(point.shape[:-1], np.inf))

    def batches(self, points: Floats) -> list[Floats]:
        """Each is enough work to keep a thread busy, in little memory."""
        size = int(np.clip(2e5 // (len(self.kinds) * self.order + len(self.likelihood.profiles)), 1, 100))
        return np.array_split(points, max(2, -(-len(points) // size)) if len(points) > 1 else 1)

    def _centre(self, changes: Floats) -> None:
        # The likelihood is a polynomial in ε from the least number of changes up, which suits a rule of that shape.
        self.changes = changes
        self.powers, self.power_of = np.unique(
            np.where(changes > _MANY, changes.round(), self.least), return_inverse=True
        )

    def _rates(self, parameters: Parameters, phi: Floats) -> Floats:
        """φ + E, by draw and distinct unit."""
        return phi[:, None] + np.einsum("dus,us->du", standard_hazards(self.x, parameters.table), self.time)

    def integrate(self, parameters: Parameters, phi: float, order: int | None = None) -> tuple[Floats, ...]:
        """Each distinct unit's log likelihood; and values of its ε, with their posterior weights."""
        return tuple(part[0] for part in self._integrate(parameters.as_draws(), np.array([phi]), order))

    def _integrate(self, parameters: Parameters, phi: Floats, order: int | None) -> tuple[Floats, Floats, Floats]:
        if not self.mixed:
            ones = np.ones((len(phi), len(self.units), 1))
            return self.likelihood.values(parameters, self.units, ones)[..., 0], ones, ones
        column = phi[:, None]
        shapes, rates = column + self.powers, self._rates(parameters, phi)
        nodes, weights = (part.reshape(*shapes.shape, -1) for part in gamma_rule(shapes.ravel(), order or self.order))
        epsilon = np.take(nodes, self.power_of, axis=1) / rates[..., None]
        offsets = np.log(weights.clip(1e-300)) + nodes - self.powers[:, None] * np.log(nodes)
        offsets += (special.gammaln(shapes) - special.gammaln(column) - column)[..., None]
        values = self.likelihood.values(parameters, self.units, epsilon)
        return (
            _integrate(values, epsilon, offsets, self.power_of, phi) - column * np.log(rates / column),
            epsilon,
            values,
        )

    def log_prior(self, point: Floats) -> Any:
        scores, prior = (point[..., : self.count] - self.prior_mean) / self.prior_sd, self.sample.phi_prior
        value, misreading = -0.5 * (scores**2).sum(axis=-1), self.sample.misreading
        value += prior.shape * point[..., self.count] - prior.rate * self.phi(point) if prior else 0
        return value + (misreading.log_prior(point[..., self.count + self.mixed :]) if misreading else 0)

    def _absurd(self, point: Floats) -> Any:
        return ~np.isfinite(point).all(axis=-1) | (self.mixed and abs(point[..., self.count]) > 16)

    def values(self, points: Floats, order: int | None = None) -> Floats:
        """The log posterior of points by row, on every core."""

        def some(batch: Floats) -> Floats:
            terms = self._integrate(self.parameters(batch), self.phi(batch), order)[0]
            return (terms * self.repeats).sum(axis=1) + self.log_prior(batch)

        absurd = self._absurd(points)
        values = np.concatenate(on_cores(some, self.batches(np.where(absurd[:, None], self.start, points))))
        return np.where(absurd | ~np.isfinite(values), -np.inf, values)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        if self._absurd(point):
            return -math.inf, np.zeros(len(point))
        parameters, phi, sample = self.parameters(point), self.phi(point), self.sample
        terms, epsilon, weights = self.integrate(parameters, phi)
        if not np.isfinite(terms).all():
            return -math.inf, np.zeros(len(point))
        tallies = self.likelihood.tallies(parameters, self.units, epsilon, weights * self.repeats[:, None])
        slopes = np.einsum("pc,ps->cs", self.likelihood.profiles, tallies.profile_slopes)[self.places]
        gradient = [slopes - (point[: self.count] - self.prior_mean) / self.prior_sd**2]
        if sample.phi_prior:
            # The nodes move with φ, and a difference follows them.
            step = 1e-5
            slope = ((self.integrate(parameters, phi * math.exp(step))[0] - terms) * self.repeats).sum() / step
            gradient.append([slope + sample.phi_prior.shape - sample.phi_prior.rate * phi])
        if sample.misreading:
            logits = point[self.count + self.mixed :]
            gradient.append(sample.misreading.gradient(logits, tallies.readings, tallies.starts))
        return float((terms * self.repeats).sum()) + self.log_prior(point), np.concatenate(gradient)

    def adapt(self, parameters: Parameters, phi: float) -> None:
        """Take each unit's changes, and its time in each state, as they are expected to be with these parameters."""
        for _ in range((6 if self.changes.max() > _MANY else 2) * self.mixed):
            _, epsilon, weights = self.integrate(parameters, phi, max(self.order, 8))
            tallies = self.likelihood.tallies(parameters, self.units, epsilon, weights)
            mean = (epsilon * weights).sum(axis=1, keepdims=True)
            self.time = (tallies.row_changes - tallies.row_slopes).clip(0) / mean / np.exp(self.x @ parameters.table)
            self._centre(tallies.row_changes.sum(axis=1))
            shape = 1 / ((epsilon / mean - 1) ** 2 * weights).sum(axis=1).clip(1e-12)
            self.narrowing = (shape / (phi + self.changes)).clip(0.1, 1.5)

    def epsilon(self, points: Floats, rng: np.random.Generator) -> Floats:
        """By point and unit: from the gamma that is nearest, corrected by Metropolis steps."""
        parameters, phi = self.parameters(points), self.phi(points)
        shape = ((phi[:, None] + self.changes) * self.narrowing)[:, self.kinds, None]
        rate = (self._rates(parameters, phi) * self.narrowing)[:, self.kinds, None]
        size = (*shape.shape[:2], 2 + (self.order > 3 or bool(self.sample.misreading)))
        tries = (rng.standard_gamma(shape, size) / rate).clip(1e-30)
        logs, prior = self.likelihood.values(parameters, np.arange(size[1]), tries), phi[:, None, None]
        logs += (rate - prior) * tries - (shape - prior) * np.log(tries)
        held, weight = tries[..., 0], logs[..., 0]
        for k in range(1, size[2]):
            accepted = logs[..., k] + rng.standard_exponential(size[:2]) > weight
            held, weight = np.where(accepted, tries[..., k], held), np.where(accepted, logs[..., k], weight)
        return held
