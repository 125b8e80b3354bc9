"""Settlement plates whose physics differs from the model's. They share no code with the package."""

import numpy as np
import pandas as pd

LAWS = ["koppejan", "hyperbolic", "two strata", "clogging"]


def _terzaghi(factor):
    return (factor**3 / (factor**3 + 0.5)) ** (1 / 6)


def _response(law, load, rng):
    """Daily settlement under a daily load, to any scale."""
    days, pace = np.arange(len(load), dtype=float), np.exp(rng.uniform(np.log(30), np.log(400)))
    stress = np.log1p(load / rng.uniform(0.7, 6))
    # Unloading gives back a tenth.
    lifts = np.diff(stress, prepend=0)
    lifts = np.where(lifts < 0, 0.1 * lifts, lifts)
    if law == "clogging":
        # The permeability falls as the soil compresses.
        target, settled, slowing = lifts.cumsum(), np.zeros(len(load)), rng.uniform(0.5, 2)
        for day in range(1, len(load)):
            rate = 2 / pace * np.exp(-slowing * settled[day - 1] / target.max())
            settled[day] = settled[day - 1] + rate * (target[day] - settled[day - 1])
        return settled * (1 + rng.uniform(0.02, 0.1) * np.log10(1 + days))
    if law == "koppejan":
        kernel = _terzaghi(days / pace / 2) * (1 + rng.uniform(0.05, 0.3) * np.log10(1 + days))
    elif law == "hyperbolic":
        kernel = days / (pace + days)
    else:
        share = rng.uniform(0.4, 0.9)
        kernel = share * (1 - np.exp(-2 * days / pace)) + (1 - share) * _terzaghi(days / pace / rng.uniform(5, 40))
    return np.convolve(lifts, kernel)[: len(load)]


def plate(seed, *, count=None):
    """100 to 400 readings over up to 900 days, of 5 cm to 8 m. Half start with fill in place, and a third have a lift
    that nobody recorded. `attrs` say which, and when the last recorded lift ended.
    """
    rng, law = np.random.default_rng(seed), LAWS[seed % len(LAWS)]
    length, lead = int(rng.uniform(400, 900)), int(rng.uniform(10, 90)) * (rng.random() < 0.5)
    days = np.arange(length + lead + 1)
    starts = np.sort(np.r_[0, rng.uniform(0, lead + rng.uniform(0.15, 0.45) * length, rng.integers(1, 6))])
    ends = starts + rng.uniform(2, 20, len(starts))
    fill = sum(rng.uniform(0.5, 1.8) * ((days - a) / (b - a)).clip(0, 1) for a, b in zip(starts, ends, strict=True))
    hidden_day = lead + rng.uniform(0.1, 0.9) * length if rng.random() < 1 / 3 else np.inf
    truth = _response(law, fill + rng.uniform(0.2, 0.8) * ((days - hidden_day) / 4).clip(0, 1), rng)
    truth = (truth - truth[lead])[lead:]
    truth *= np.exp(rng.uniform(np.log(0.05), np.log(8))) / truth[-1]

    count = count or int(rng.uniform(100, 400))
    read = np.sort(np.r_[0, rng.choice(np.arange(1, length + 1), count - 1, replace=False)])
    noise = min(rng.uniform(0.002, 0.012), truth[-1] / 30)
    season = noise * rng.uniform(0, 1.5) * np.sin(2 * np.pi * (read / 365 + rng.random()))
    errors = noise * rng.normal(size=count) * np.where(rng.random(count) < 0.01, 12, 1) + season
    table = pd.DataFrame({"time": read, "settlement": truth[read] + errors - errors[0], "fill": fill[lead:][read]})
    table.attrs = {"law": law, "filled": max(ends.max() - lead, 0), "hidden": hidden_day - lead, "noise": noise}
    return table.round(4)
