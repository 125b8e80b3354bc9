"""The posterior of `graph.build` in a form that needs no compiling per fit and that NUTS crosses easily.

A point is the scaled coefficients, then log φ, then one coordinate u for each unit that has changed state.

- A unit that never changed state has the likelihood exp(-ε S), where S is its standard hazard summed over time.
  Its ε is integrated out exactly, and drawn afterwards from Gamma(φ, φ + S).
- For a unit with d changes, ε is close to Gamma(φ + d, φ + E), where E is S plus a guess at the same sum over the
  intervals with changes. u is log ε standardised by that, so it hardly depends on β or φ. A poor guess would cost
  speed and nothing else, since this is only a change of variable.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from infrabayes.inference import nuts
from infrabayes.mechanics.compiling import Floats, Integers, kernel
from infrabayes.mechanics.markov import log_step, log_transition, log_transitions
from infrabayes.models.deterioration.sample import Sample


class _Arrays(NamedTuple):
    """A cell is one state of one distinct row of covariates. Units that changed state come first."""

    cell_x: Floats
    cell_state: Integers
    time_unit: Integers
    time_cell: Integers
    time_stayed: Floats
    time_guessed: Floats
    move_unit: Integers
    move_before: Integers
    move_after: Integers
    move_interval: Floats
    move_cells: Integers
    steps: Floats
    coefficient_column: Integers
    coefficient_state: Integers
    prior_mean: Floats
    prior_sd: Floats


@kernel
def _log_density(point: Floats, data: _Arrays, mixed: bool, gradient: Floats) -> float:
    """All but the terms that hold φ alone."""
    count, units, last = len(data.prior_mean), len(data.steps), data.move_cells.shape[1]
    cells, columns = data.cell_x.shape
    table = np.zeros((last, columns))
    for k in range(count):
        table[data.coefficient_state[k], data.coefficient_column[k]] = point[k]
    hazard = np.empty(cells)
    for cell in range(cells):
        total = 0.0
        for column in range(columns):
            total += data.cell_x[cell, column] * table[data.cell_state[cell], column]
        hazard[cell] = math.exp(total)
    stayed, guessed = np.zeros(units), np.zeros(units)
    for k in range(len(data.time_unit)):
        stayed[data.time_unit[k]] += data.time_stayed[k] * hazard[data.time_cell[k]]
        guessed[data.time_unit[k]] += data.time_guessed[k] * hazard[data.time_cell[k]]

    value, by_phi = 0.0, 0.0
    phi = math.exp(point[count]) if mixed else 0.0
    epsilon, by_log_epsilon, by_stayed, by_guessed = np.ones(units), np.zeros(units), np.empty(units), np.zeros(units)
    for unit in range(units):
        if not mixed:
            value -= stayed[unit]
        elif data.steps[unit] == 0:
            logarithm = math.log1p(stayed[unit] / phi)
            epsilon[unit] = phi / (phi + stayed[unit])
            value -= phi * logarithm
            by_phi += 1.0 - epsilon[unit] - logarithm
        else:
            shape = phi + data.steps[unit] - 0.5
            spread = 1.0 / math.sqrt(shape)
            log_epsilon = math.log(shape / (phi + guessed[unit])) + point[count + 1 + unit] * spread
            epsilon[unit] = math.exp(log_epsilon)
            value += phi * (1.0 + log_epsilon - epsilon[unit]) - epsilon[unit] * stayed[unit] + math.log(spread)
            by_phi += 1.0 + log_epsilon - epsilon[unit] - 0.5 / shape
            by_log_epsilon[unit] = phi - epsilon[unit] * (phi + stayed[unit])
        by_stayed[unit] = -epsilon[unit]

    by_log_hazard = np.zeros(cells)
    exposure, slope, scratch = np.zeros(last), np.zeros(last + 1), np.empty((4, last + 1))
    for k in range(len(data.move_unit)):
        unit, before, after = data.move_unit[k], data.move_before[k], data.move_after[k]
        for state in range(before, min(after + 1, last)):
            exposure[state] = hazard[data.move_cells[k, state]] * epsilon[unit] * data.move_interval[k]
        if after == before + 1:  # The usual case, called directly because passing arrays costs more than it does.
            entered = exposure[after] if after < last else 0.0
            logarithm, slope[before], slope[after] = log_step(exposure[before], entered)
        else:
            logarithm = log_transition(exposure, before, after, slope, scratch)
        value += logarithm
        for state in range(before, min(after + 1, last)):
            by_log_hazard[data.move_cells[k, state]] += slope[state]
            by_log_epsilon[unit] += slope[state]

    if mixed:
        for unit in range(len(point) - count - 1):
            shape, pull = phi + data.steps[unit] - 0.5, by_log_epsilon[unit]
            spread = 1.0 / math.sqrt(shape)
            gradient[count + 1 + unit] = pull * spread
            by_guessed[unit] = -pull / (phi + guessed[unit])
            by_phi += by_guessed[unit] + pull * (1.0 - 0.5 * point[count + 1 + unit] * spread) / shape
        gradient[count] = phi * by_phi
    for k in range(len(data.time_unit)):
        unit, cell = data.time_unit[k], data.time_cell[k]
        by_time = by_stayed[unit] * data.time_stayed[k] + by_guessed[unit] * data.time_guessed[k]
        by_log_hazard[cell] += by_time * hazard[cell]
    by_table = np.zeros((last, columns))
    for cell in range(cells):
        for column in range(columns):
            by_table[data.cell_state[cell], column] += by_log_hazard[cell] * data.cell_x[cell, column]
    for k in range(count):
        z = (point[k] - data.prior_mean[k]) / data.prior_sd[k]
        value -= 0.5 * z * z
        gradient[k] = by_table[data.coefficient_state[k], data.coefficient_column[k]] - z / data.prior_sd[k]
    return value


class Density:
    """Call it with a point for the log posterior, up to a constant, and its gradient."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.count = len(sample.design.coefficients)
        self.order = np.argsort(sample.steps == 0, kind="stable")
        self.moving = int(np.count_nonzero(sample.steps))

        # The guess at how an interval with changes divides among its states comes from the pooled model's mode.
        self.arrays = self._arrange(np.zeros((len(sample.pairs), sample.last)))
        pooled = nuts.find_mode(self._pooled, self.arrays.prior_mean, self.count)
        if sample.phi_prior is None:
            self.leading, self.start = self.count, pooled
            return
        hazards = np.exp(sample.x[sample.pairs.index] @ sample.design.table(pooled))
        exposure = hazards * sample.pairs.interval.to_numpy()[:, None]
        slopes = log_transitions(exposure, sample.pairs.before, sample.pairs.after)[1]
        self.arrays = self._arrange(np.nan_to_num((sample.passed - slopes) / hazards).clip(0))
        self.leading = self.count + 1
        self.start = np.r_[pooled, math.log(sample.phi_prior.mean), np.zeros(self.moving)]

    def _arrange(self, time_in_state: Floats) -> _Arrays:
        sample, pairs = self.sample, self.sample.pairs
        before, after, interval = (pairs[name].to_numpy() for name in ("before", "after", "interval"))
        unit = np.argsort(self.order)[pairs.unit]
        profiles, profile = np.unique(sample.x[pairs.index], axis=0, return_inverse=True)
        states = np.arange(sample.last)
        pair, state = np.nonzero((before[:, None] <= states) & (states <= after[:, None]))
        keys, cell = np.unique(profile[pair] * sample.last + state, return_inverse=True)
        cells = np.zeros((len(pairs), sample.last), np.int64)
        cells[pair, state] = cell

        moved = after > before
        times = pd.DataFrame({"unit": unit[pair], "cell": cell, "stayed": np.where(moved, 0, interval)[pair]})
        times = times.assign(guessed=time_in_state[pair, state]).groupby(["unit", "cell"], as_index=False).sum()
        # Moves of one kind lie together, which keeps the processor's branch prediction right.
        moves = np.flatnonzero(moved)[np.lexsort((before[moved], (after - before)[moved]))]
        coefficients = sample.design.coefficients
        arrays = (
            profiles[keys // sample.last], keys % sample.last,
            times.unit, times.cell, times.stayed, times.guessed,
            unit[moves], before[moves], after[moves], interval[moves], cells[moves],
            sample.steps[self.order],
            coefficients.column, coefficients.state - 1, coefficients["mean"], coefficients.sd,
        )  # fmt: skip
        return _Arrays(*(np.array(array, order="C") for array in arrays))

    def _pooled(self, point: Floats) -> tuple[float, Floats]:
        gradient = np.empty(len(point))
        return _log_density(point, self.arrays, False, gradient), gradient

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        prior = self.sample.phi_prior
        if prior is None:
            return self._pooled(point)
        gradient = np.zeros(len(point))
        log_phi = float(point[self.count])
        if not abs(log_phi) < 30:
            return -math.inf, gradient
        phi = math.exp(log_phi)
        value = _log_density(point, self.arrays, True, gradient)
        value += self.moving * (phi * (log_phi - 1) - math.lgamma(phi)) + prior.shape * log_phi - prior.rate * phi
        gradient[self.count] += self.moving * phi * (log_phi - special.digamma(phi)) + prior.shape - prior.rate * phi
        return value, gradient

    def epsilon(self, points: Floats, rng: np.random.Generator) -> Floats:
        """ε of every unit, in the sample's order, for points by row."""
        data, moving = self.arrays, self.moving
        table = self.sample.design.table(points[:, : self.count])
        hazards = np.exp(np.einsum("ck,dkc->cd", data.cell_x, table[:, :, data.cell_state]))
        times = sparse.csr_array((data.time_guessed, (data.time_unit, data.time_cell)), (len(data.steps), len(hazards)))
        phi = np.exp(points[:, self.count, None])
        rate, shape = phi + (times @ hazards).T, phi + data.steps[:moving] - 0.5
        epsilon = np.empty(rate.shape)
        epsilon[:, self.order[:moving]] = shape * np.exp(points[:, self.leading :] / np.sqrt(shape)) / rate[:, :moving]
        epsilon[:, self.order[moving:]] = rng.gamma(phi, 1 / rate[:, moving:])
        return epsilon
