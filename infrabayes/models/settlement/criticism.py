"""Predictive checks, the prior's part in a forecast, and scores for comparing models."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from infrabayes.diagnostics import criticism
from infrabayes.diagnostics.comparison import Scores
from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.settlement.plate import Plate

_REPLICATES = 500


def predictive(plate: Plate, seed: int) -> pd.DataFrame:
    """Whole records are simulated from the first reading, with none of the later ones to steer them."""
    target, timeline, rng = plate.target, plate.target.timeline, np.random.default_rng(seed)
    at = timeline.read[np.unique(np.ceil(np.array([0.25, 0.5, 1]) * (len(timeline.read) - 1)).astype(int))]
    blind = replace(
        timeline, reading=np.where(np.arange(len(timeline.time)) > timeline.read[0], np.nan, timeline.reading)
    )

    def replicates(points: Floats) -> Floats:
        track, noise = target.track(points, blind), target.values(points)["noise"][:, None]
        found = rng.normal(track.mean[:, at], np.sqrt(track.variance[:, at].clip(0) + noise**2))
        return found[np.isfinite(found).all(axis=1)]

    observed = {f"reading on day {timeline.time[k]:g} (m)": timeline.reading[k] for k in at}
    some = plate.points[:: max(1, len(plate.points) // _REPLICATES)]
    return criticism.predictive(observed, replicates(some), replicates(target.draw_prior(_REPLICATES, rng)))


def sensitivity(plate: Plate) -> pd.DataFrame:
    """Of the expected settlement, which leaves out the errors still to come."""
    first, end = plate.readings.time.iloc[0], plate.horizon()
    days = np.unique([min(plate.last_day + max(plate.last_day - first, 30), end), end]).tolist()
    track, at = plate.run(days)
    answers = {f"expected settlement on day {day:,.0f} (m)": track.mean[:, k] for day, k in zip(days, at, strict=True)}
    return criticism.sensitivity(answers, plate.points)


def scored_data(plates: Mapping[str, Plate]) -> pd.DataFrame:
    """A single plate's name may be only that of its file."""
    tables = [plate.readings[["plate", "time", "settlement"]] for plate in plates.values()]
    return pd.concat(tables) if len(tables) > 1 else tables[0].drop(columns="plate")


def scores(plates: Mapping[str, Plate]) -> Scores:
    """Each reading is forecast from those before it. The first may serve as a datum, so it is taken as given."""
    steps = {name if len(plates) > 1 else "": pd.Series(np.diff(plate.evidence())) for name, plate in plates.items()}
    if (found := pd.concat(steps)).empty:
        raise InputError("Settlement models are ranked by forecasting each reading, which takes two or more.")
    error = np.linalg.norm([plate.idata["stages"].attrs["log_evidence_error"] for plate in plates.values()])
    criteria = {"log_evidence": found.sum(), "log_evidence_mcse": float(error)}
    return Scores.given("one-step-ahead log score", "reading", scored_data(plates), found, **criteria)
