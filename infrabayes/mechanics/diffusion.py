"""Chloride in concrete: Fick's law, and the relations for its surface value and its diffusivity.

Depths are in mm, ages in years, and diffusivities in cm² a year.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from infrabayes.mechanics.compiling import Floats

M2_PER_SECOND = 1e4 * 365.25 * 86400
DAYS_28 = 28 / 365.25
NEVER = 1e9


def log_erfc(x: Floats) -> Floats:
    """Finite however deep the slice; erfc itself is zero beyond 27."""
    return np.log(2) + special.log_ndtr(-np.sqrt(2) * x)


def slice_nodes(top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """Depths, by slice and node, and the weights that average a profile over each slice."""
    nodes, weights = np.polynomial.legendre.leggauss(5 if (bottom > top).any() else 1)
    return top[:, None] + (bottom - top)[:, None] * (nodes + 1) / 2, weights / 2


def penetration(diffusivity: ArrayLike, age: ArrayLike, ageing: ArrayLike = 0.0, reference: float = 1.0) -> Floats:
    """2 √(D t) in mm, where the apparent D falls from its value at the `reference` age as (reference / t)^ageing."""
    return 20 * np.sqrt(np.multiply(diffusivity, age) * np.divide(reference, age) ** ageing)


def initiation_age(
    cover: Floats, needed: Floats, surface: Floats, diffusivity: Floats, ageing: ArrayLike = 0.0, reference: float = 1.0
) -> Floats:
    """When the chloride that has come in reaches `needed` at the depth `cover`.

    Where it never does, the age is `NEVER` times the factor by which the surface falls short, so that a search for
    rare failures can tell a near miss from a far one.
    """
    ratio = needed / surface
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        front = np.maximum(cover, 0) / (20 * special.erfcinv(np.clip(ratio, 0, 1)))
        age = reference * (front**2 / (diffusivity * reference)) ** (1 / (1 - np.minimum(ageing, 0.999)))
    return np.where(ratio >= 1, NEVER * ratio, np.minimum(age, NEVER))


def airborne_salt(wind_speed: Any, sea_wind_share: float, distance: float) -> Any:
    """Equation 5, in mg/dm² a day, from a speed in m/s and a distance to the coast in km."""
    return 1.29 * sea_wind_share * wind_speed**0.386 * distance**-0.952


def surface_chloride(salt: Any) -> Any:
    """Equation 3, in kg/m³."""
    return 0.988 * salt**0.379


def paper_diffusivity(water_cement: float) -> float:
    """Equation 4, unconfirmed."""
    return 10 ** (-6.77 * water_cement**2 + 10.10 * water_cement - 3.14)


def jsce_diffusivity(water_cement: float, slag: bool = False) -> float:
    """The JSCE relation, for Portland cement or slag cement of type B."""
    return 10 ** float(np.polyval((-3.0, 5.4, -2.2) if slag else (-3.9, 7.2, -2.5), water_cement))


def life365_diffusivity(water_cement: float, silica_fume: float = 0.0) -> float:
    """At 28 days, with silica fume in per cent of the binder."""
    return float(10 ** (-12.06 + 2.4 * water_cement) * np.exp(-0.165 * silica_fume) * M2_PER_SECOND)


def fib_temperature_factor(celsius: float, activation: float = 4800.0) -> float:
    """fib Bulletin 34's correction of a migration test at 293 K."""
    return float(np.exp(activation * (1 / 293 - 1 / (celsius + 273.15))))
