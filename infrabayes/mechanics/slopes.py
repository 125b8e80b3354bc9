"""Undrained (φ = 0) slip circles through a slope.

The toe is at the origin, and the slope rises to the right.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from infrabayes.mechanics.compiling import Floats

# Half the angle of the critical circle over a deep base.
DEEP_HALF_ANGLE = math.radians(66.8)
_GRID, _ZOOMS = 13, 14


class Circle(NamedTuple):
    """Its radius is in heights of the slope. `tilt` is the chord's inclination, in radians like `half_angle`."""

    stability_number: float
    radius: float
    half_angle: float
    tilt: float


def _circles(
    exits: Floats, entries: Floats, shares: Floats, run: float, depth: float, gradient: float
) -> tuple[Floats, ...]:
    """From the surface at `exits` to the crest at `entries`, with a share of the largest angle that clears the base."""
    rise = np.clip(exits / run, 0, 1)
    half_chord, tilt = np.hypot(entries - exits, 1 - rise) / 2, np.arctan2(1 - rise, entries - exits)
    room = ((1 + rise) / 2 + depth) / half_chord
    touching = np.arctan2(room, np.cos(tilt)) + np.arccos(np.minimum(1 / np.hypot(room, np.cos(tilt)), 1))
    half_angle = shares * np.minimum(touching, np.pi / 2 - tilt)
    radius, offset = half_chord / np.sin(half_angle), half_chord / np.tan(half_angle)
    x, y = (exits + entries) / 2 - offset * np.sin(tilt), (1 + rise) / 2 + offset * np.cos(tilt)
    # The sliding mass is the segment under the chord, and the signed polygon between the chord and the surface.
    moment = 2 / 3 * half_chord**3 * np.sin(tilt)
    corners = [(exits - x, rise), (entries - x, 1), (run - x, 1), (np.maximum(exits, 0) - x, rise)]
    for (x1, y1), (x2, y2) in zip(corners, corners[1:] + corners[:1], strict=True):
        moment = moment + (x1 + x2) * (x1 * y2 - x2 * y1) / 6
    underground = (exits >= 0) | (np.hypot(x, y) <= radius)
    below = np.arccos(np.clip(y / radius, -1, 1))
    first, last = np.clip(tilt - half_angle, -below, below), np.clip(tilt + half_angle, -below, below)
    mean_depth = (radius * (np.sin(last) - np.sin(first)) - y * (last - first)) / (2 * half_angle)
    resistance = 2 * half_angle * radius**2 * np.maximum(1 + gradient * mean_depth, 0.05)
    return np.where(underground, moment / resistance, 0), radius, half_angle, tilt


@lru_cache(maxsize=1024)
def critical_circle(slope_angle: float, depth: float, gradient: float = 0.0) -> Circle:
    """The circle that needs the most strength, c / (γ H), with a firm base `depth` heights below the toe.

    c is the strength of the slope. Below the toe it grows by `gradient` times c for each height of depth.
    """
    run, reach = max(1 / math.tan(math.radians(slope_angle)), 1e-9), 4 * (1 + min(depth, 200))
    found = []
    # Circles that come out beyond the toe, and those that come out at it or above it, have separate maxima.
    for first, last in ((-reach, 0.0), (0.0, 0.9 * run if slope_angle < 50 else 0.0)):
        bounds = box = np.array([(first, last), (run + 0.01, run + (reach if first else 4 + run)), (0.05, 1)])
        for _ in range(_ZOOMS):
            exits, entries, shares = (axis.ravel() for axis in np.meshgrid(*np.linspace(box[:, 0], box[:, 1], _GRID).T))
            circles = _circles(exits, entries, shares, run, depth, gradient)
            best = int(np.argmax(circles[0]))
            centre, half = np.array([exits[best], entries[best], shares[best]]), np.ptp(box, axis=1) / 4
            box = np.column_stack([centre - half, centre + half]).clip(bounds[:, :1], bounds[:, 1:])
        found.append(Circle(*(float(values[best]) for values in circles)))
    return max(found)
