"""How much of a soil property's variance is left in its average, if correlation is exp(-distance / length)."""

import math
from functools import lru_cache

import numpy as np

_ARC_POINTS = 1500


def line_variance_ratio(thickness: float, length: float) -> float:
    """Vanmarcke's variance function, Γ²."""
    ratio = thickness / length
    return 2 * (ratio + math.expm1(-ratio)) / ratio**2 if ratio > 1e-6 else 1.0


@lru_cache(maxsize=16)
def arc_variance_ratio(radius: float, half_angle: float, tilt: float, horizontal: float, vertical: float) -> float:
    """Along an arc whose chord is inclined at `tilt`, with a length for each direction."""
    angles = tilt + half_angle * ((2 * np.arange(_ARC_POINTS) + 1) / _ARC_POINTS - 1)
    x, y = radius * np.sin(angles) / horizontal, radius * np.cos(angles) / vertical
    return float(np.exp(-np.hypot(x[:, None] - x, y[:, None] - y)).mean())
