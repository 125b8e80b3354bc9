"""One-dimensional consolidation: Terzaghi, Hansbo's drains, stress under a fill, and compression with creep."""

import math

import numpy as np
from numpy.typing import ArrayLike

from infrabayes.mechanics.compiling import Floats, kernel

WATER = 9.81  # kN/m³
# That of the cylinder which one drain serves, over the spacing.
DRAINED_DIAMETER = {"triangular": math.sqrt(2 * math.sqrt(3) / math.pi), "square": 2 / math.sqrt(math.pi)}


def terzaghi(time_factor: ArrayLike) -> Floats:
    """The average degree of consolidation after a sudden uniform load, at T = cv t / H²."""
    factor = np.asarray(time_factor, float)
    modes = np.pi * (np.arange(12) + 0.5)
    series = 1 - (2 / modes**2 * np.exp(-(modes**2) * factor[..., None])).sum(axis=-1)
    return np.where(factor < 0.025, 2 * np.sqrt(factor / np.pi), series)


def hansbo(spacing: ArrayLike, smear: ArrayLike = 1.0, slowing: ArrayLike = 1.0) -> Floats:
    """μ of a drain, by the full formula rather than that for large n.

    `spacing` (n) and `smear` (s) are the diameters of the drained and the smeared zone over the drain's, and
    `slowing` is kh / ks. Radial flow dissipates excess pressure at the rate 8 ch / (μ D²).
    """
    n, s, ratio = (np.asarray(value, float) for value in (spacing, smear, slowing))
    return (
        n**2 / (n**2 - 1) * (np.log(n / s) + ratio * np.log(s) - 0.75)
        + s**2 / (n**2 - 1) * (1 - s**2 / (4 * n**2))
        + ratio / (n**2 - 1) * ((s**4 - 1) / (4 * n**2) - s**2 + 1)
    )


def well_resistance(depth: Floats, length: Floats, permeability: Floats, discharge: Floats, spacing: Floats) -> Floats:
    """What a drain of limited discharge, open at the top only, adds to μ at a depth."""
    return np.pi * depth * (2 * length - depth) * permeability / discharge * (1 - spacing**-2.0)


def embankment_influence(depth: Floats, crest_width: ArrayLike, slope_width: ArrayLike) -> Floats:
    """Vertical stress under the centre of a long trapezoidal fill over that at its crest (Osterberg)."""
    crest, slope = np.asarray(crest_width) / 2, np.maximum(slope_width, 1e-6)
    return 2 / np.pi * ((crest + slope) * np.arctan2(crest + slope, depth) - crest * np.arctan2(crest, depth)) / slope


@kernel
def lasting_strain(strain: float, before: float, after: float, creep: float, days: float) -> float:
    """The irreversible strain after a step, by the isotache law with a reference time of one day:

        strain = creep · ln(1 + ∫ exp(x / creep) dt),   x = (compression - swelling) · ln(σ' / σp),

    where x runs evenly from `before` to `after`. With no creep this is the largest x so far.
    """
    high = max(before, after) - strain
    if creep < 1e-9:
        return strain + max(high, 0.0)
    high /= creep
    if high < -30:
        return strain
    gap = abs(after - before) / creep
    span = days * (-math.expm1(-gap) / gap if gap > 1e-8 else 1.0)
    return strain + creep * (math.log1p(span * math.exp(high)) if high < 200 else high + math.log(span))


@kernel
def still_to_come(rise: float, elastic: float, plastic: float, shortfall: float, creep: float) -> float:
    """The primary strain from a further `rise` in ln stress, for soil whose x is `shortfall` from its lasting strain.

    Up to three years' creep is not counted as preloading, or soil that is yielding would seem to be reloading.
    """
    return elastic * rise + max(0.0, plastic * rise + min(0.0, shortfall + 7 * creep)) if rise > 0 else 0.0


@kernel
def _relax(excess: float, lift: float, exponent: float, decay: float) -> float:
    """One mode of excess pressure after a step in which the load changes evenly."""
    return excess * decay + lift * ((1.0 - decay) / exponent if exponent > 1e-6 else 1.0)


@kernel
def lumped(soil: Floats, steps: Floats, load: Floats, pending: Floats) -> Floats:
    """Settlement of one equivalent layer by particle and time. Unless empty, `pending` gets the primary to come.

    `steps` are the days before each time, and `load` is the fill then. Stresses are in metres of fill. The columns
    of `soil` are compression (m per unit of ln stress), swelling and creep as shares of it, initial stress, preload,
    time constant (days), the shares of flow that are vertical, immediate and slow, and buoyancy.
    """
    settlement = np.empty(load.shape)
    for row in range(len(soil)):
        compression, swelling, creep, initial, preload, constant, vertical, immediate, slow, buoyancy = soil[row, :10]
        elastic, plastic = swelling * compression, (1.0 - swelling) * compression
        yielding = math.log1p(preload / initial)
        # Terzaghi's first two modes and the rest as one, each also drained sideways; then a slower stratum.
        first = second = rest = deep = applied = sunk = strain = 0.0
        x, days = -plastic * yielding, -1.0
        radial = upward = decay_1 = decay_2 = decay_3 = decay_deep = 0.0
        for k in range(load.shape[1]):
            if steps[row, k] != days:
                days = steps[row, k]
                radial, upward = days * (1.0 - vertical) / constant, days * vertical / constant
                decay_1, decay_2 = math.exp(-radial - upward), math.exp(-radial - 9 * upward)
                decay_3, decay_deep = math.exp(-radial - 50 * upward), math.exp(-days / (10 * constant))
            lift = load[row, k] - buoyancy * min(max(sunk, 0.0), load[row, k]) - applied
            applied += lift
            first = _relax(first, lift, radial + upward, decay_1)
            second = _relax(second, lift, radial + 9 * upward, decay_2)
            rest = _relax(rest, lift, radial + 50 * upward, decay_3)
            deep = _relax(deep, lift, days / (10 * constant), decay_deep)
            excess = (1.0 - immediate) * (
                (1.0 - slow) * (0.8106 * first + 0.0901 * second + 0.0993 * rest) + slow * deep
            )
            stress = math.log1p(max(applied - excess, 0.0) / initial)
            strain = lasting_strain(strain, x, plastic * (stress - yielding), creep * compression, days)
            x = plastic * (stress - yielding)
            settlement[row, k] = sunk = elastic * stress + strain
            if pending.size:
                rise = math.log1p(applied / initial) - stress
                pending[row, k] = still_to_come(rise, elastic, plastic, x - strain, creep * compression)
    return settlement
