"""How the ground departs from the model, and the readings from the ground.

A Kalman filter integrates out four hidden quantities: the offset of the ground from the model; the relative error of
the model's rate, which persists; and the quick and slow parts of settlement still to come from load that nobody
recorded. Each reading is ordinary, or bad, or follows an unrecorded lift, or confirms that the last one was no
mistake but a shift of the datum. These cases are merged after each reading, by matching mean and covariance.
"""

import math
from typing import NamedTuple

import numpy as np

from infrabayes.mechanics.compiling import Floats, kernel

_BAD = 0.02
_SLOW_PART = 0.25
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Record(NamedTuple):
    """By time: the reading or NaN, the days since the time before, and what those count for in each kind of error."""

    reading: Floats
    days: Floats
    walk_days: Floats
    memory: Floats
    robust: bool


class Errors(NamedTuple):
    """By particle. `datum` is the offset at the first reading, and `loading_days` are by particle and time."""

    noise: Floats
    walk: Floats
    rate_error: Floats
    load_walk: Floats
    lift_rate: Floats
    lift_size: Floats
    time_constant: Floats
    datum: Floats
    loading_days: Floats


class Track(NamedTuple):
    """By particle and time, given the readings up to then: the mean and variance of the settlement, of that at the
    last time, and of the difference; the degree of consolidation; and for a reading, the chance that it is bad.
    """

    mean: Floats
    variance: Floats
    final_mean: Floats
    final_variance: Floats
    rest_variance: Floats
    degree: Floats
    bad: Floats


@kernel
def run_filter(model: Floats, pending: Floats, record: Record, errors: Errors, track: Track) -> Floats:
    """The log-likelihood by particle and time. It fills `track` too, unless that is empty."""
    count, times = model.shape
    log_likelihood, tracking = np.zeros((count, times)), track.mean.size > 0
    x, p = np.empty(4), np.empty((4, 4))
    weight, jump, spread, surprise, total = np.empty(3), np.empty(3), np.empty(3), np.empty(3), np.empty(3)
    direction, gain, moved, mean = np.zeros((3, 4)), np.empty((3, 4)), np.empty((3, 4)), np.empty(4)
    states, covariances = np.zeros((times if tracking else 0, 4)), np.zeros((times if tracking else 0, 4, 4))
    steps = np.zeros((len(states), 7))
    for row in range(count):
        noise = errors.noise[row] ** 2
        x[:], p[:] = 0.0, 0.0
        x[0], p[0, 0], p[1, 1] = errors.datum[row], noise * record.robust, errors.rate_error[row] ** 2
        # A lift is taken to show some ten days after it is placed.
        quick = math.exp(-10.0 / errors.time_constant[row])
        direction[1, 0], direction[2, 0], direction[2, 2], direction[2, 3] = 1.0, 1.1 - quick, quick, _SLOW_PART
        started, doubt, doubted, waited = False, 0.0, 0.0, 0.0
        for k in range(times):
            if started and record.robust:
                quick = math.exp(-record.days[k] / errors.time_constant[row])
                slow = math.sqrt(math.sqrt(math.sqrt(quick)))  # Eight times slower.
                a, b, c, kept = model[row, k] - model[row, k - 1], 1.0 - quick, 1.0 - slow, record.memory[k]
                x[0] += a * x[1] + b * x[2] + c * x[3]
                x[1], x[2], x[3] = kept * x[1], quick * x[2], slow * x[3]
                for j in range(4):
                    p[0, j] += a * p[1, j] + b * p[2, j] + c * p[3, j]
                    p[1, j], p[2, j], p[3, j] = kept * p[1, j], quick * p[2, j], slow * p[3, j]
                for i in range(4):
                    p[i, 0] += a * p[i, 1] + b * p[i, 2] + c * p[i, 3]
                    p[i, 1], p[i, 2], p[i, 3] = kept * p[i, 1], quick * p[i, 2], slow * p[i, 3]
                load = (errors.load_walk[row] * (abs(model[row, k]) + 0.02)) ** 2 * errors.loading_days[row, k]
                walked = errors.walk[row] ** 2 * record.walk_days[k]
                renewed = errors.rate_error[row] ** 2 * (1.0 - kept * kept)
                p[0, 0] += walked
                p[1, 1] += renewed
                p[2, 2] += load
                p[2, 3] += _SLOW_PART * load
                p[3, 2] += _SLOW_PART * load
                p[3, 3] += _SLOW_PART**2 * load
                waited += record.days[k]
                if tracking:
                    steps[k] = a, kept, quick, slow, walked, renewed, load

            residual, bad = record.reading[k] - model[row, k] - x[0], 0.0
            if math.isnan(record.reading[k]):
                pass
            elif not record.robust:
                log_likelihood[row, k] = -0.5 * residual**2 / noise - math.log(_ROOT_TWO_PI * errors.noise[row])
            elif started:
                size = errors.lift_size[row] * (abs(model[row, k]) + 0.02)
                lifted = min(errors.lift_rate[row] * waited, 0.3)
                weight[1], weight[2] = 0.25 * doubt, lifted + 0.25 * doubt
                weight[0] = 1.0 - _BAD - weight[1] - weight[2]
                jump[0], jump[1], jump[2] = 0.0, doubted, 0.5 * size
                spread[0], spread[1], spread[2] = 0.0, noise + (0.2 * doubted) ** 2, size**2
                width = 0.03 + 5.0 * math.sqrt(p[0, 0] + noise)
                density = bad = _BAD * width / (math.pi * (width**2 + residual**2))
                for h in range(3):
                    surprise[h] = residual - jump[h] * direction[h, 0]
                    total[h] = p[0, 0] + noise + spread[h] * direction[h, 0] ** 2
                    weight[h] *= math.exp(-0.5 * surprise[h] ** 2 / total[h]) / (_ROOT_TWO_PI * math.sqrt(total[h]))
                    density += weight[h]
                log_likelihood[row, k], bad = math.log(density), bad / density
                mean[:] = 0.0
                for h in range(3):
                    weight[h] /= density
                    for i in range(4):
                        gain[h, i] = (p[i, 0] + spread[h] * direction[h, i] * direction[h, 0]) / total[h]
                        moved[h, i] = jump[h] * direction[h, i] + gain[h, i] * surprise[h]
                        mean[i] += weight[h] * moved[h, i]
                for i in range(4):
                    x[i] += mean[i]
                    for j in range(i + 1):
                        change = -mean[i] * mean[j]
                        for h in range(3):
                            change += weight[h] * (
                                spread[h] * direction[h, i] * direction[h, j]
                                - total[h] * gain[h, i] * gain[h, j]
                                + moved[h, i] * moved[h, j]
                            )
                        p[j, i] = p[i, j] = p[i, j] + change
                doubt, doubted, waited = bad, residual - mean[0], 0.0
            started = started or not math.isnan(record.reading[k])

            if tracking:
                track.mean[row, k], track.variance[row, k], track.bad[row, k] = model[row, k] + x[0], p[0, 0], bad
                so_far = max(model[row, k] + x[0] - errors.datum[row], 1e-9)
                track.degree[row, k] = so_far / (so_far + max(0.0, pending[row, k] * (1.0 + x[1]) + x[2]))
                for i in range(4):
                    states[k, i] = x[i]
                    for j in range(4):
                        covariances[k, i, j] = p[i, j]

        # Backwards: `mean` holds what the last offset gains from each quantity now, and `later` the variance to come.
        mean[:], later = 0.0, 0.0
        mean[0] = 1.0
        for k in range(len(states) - 1, -1, -1):
            final, rest, both = model[row, -1] + states[k, 0], later, 0.0
            for i in range(1, 4):
                final, both = final + mean[i] * states[k, i], both + mean[i] * covariances[k, i, 0]
                for j in range(1, 4):
                    rest += mean[i] * covariances[k, i, j] * mean[j]
            track.final_mean[row, k], track.rest_variance[row, k] = final, rest
            track.final_variance[row, k] = rest + 2 * both + covariances[k, 0, 0]
            a, kept, quick, slow, walked, renewed, load = steps[k]
            later += walked + mean[1] ** 2 * renewed + (mean[2] + _SLOW_PART * mean[3]) ** 2 * load
            if record.robust:
                mean[1], mean[2], mean[3] = a + kept * mean[1], 1 - quick + quick * mean[2], 1 - slow + slow * mean[3]
    return log_likelihood
