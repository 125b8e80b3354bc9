"""Uneven displacement along a wall of caissons, each of which responds to its own soil: Figure 5.1 of the paper."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrabayes.errors import InputError
from infrabayes.inference.nuts import require_whole
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate.responses import Response, Uncertain

_CHUNK_CELLS = 1_000_000


@dataclass(frozen=True)
class Wall:
    caissons: int
    caisson_length: float
    correlation_length: float

    def __post_init__(self) -> None:
        require_whole("caissons", self.caissons, 2, 5000)
        if not (0 < self.caisson_length < np.inf and self.correlation_length > 0):
            raise InputError("caisson_length and correlation_length are positive, and in one unit.")

    def scores(self, samples: int, size: int, rng: np.random.Generator) -> Floats:
        """By sample, caisson and input."""
        scores, rho = (
            rng.standard_normal((samples, self.caissons, size)),
            np.exp(-self.caisson_length / self.correlation_length),
        )
        for k in range(1, self.caissons):
            scores[:, k] = rho * scores[:, k - 1] + np.sqrt(1 - rho**2) * scores[:, k]
        return scores


def each_caisson(response: Response, points: Floats) -> pd.DataFrame:
    (mean, sd), (steps, errors) = response.predict(points), response.steps(points)
    return pd.DataFrame(
        {"mean": mean[:, -1], "sd": sd[:, -1], "step": np.r_[np.nan, steps], "step_sd": np.r_[np.nan, errors]}
    )


def largest_steps(
    response: Response, uncertain: Uncertain, wall: Wall, samples: int, rng: np.random.Generator
) -> pd.DataFrame:
    require_whole("samples", samples, 1, 10**7)
    size, found = len(uncertain.space.names), []
    chunk = max(1, _CHUNK_CELLS // (wall.caissons * size * len(response.values)))
    for start in range(0, samples, chunk):
        steps, errors = response.steps(uncertain.points(wall.scores(min(chunk, samples - start), size, rng)))
        found.append(abs(np.array([steps + errors * rng.standard_normal(steps.shape), steps])).max(axis=-1).T)
    return pd.DataFrame(np.vstack(found), columns=["largest_step", "inputs_only"])
