"""From the start of corrosion to a crack and to the loss of steel. Lengths are in mm, and steel lost in mg/cm²."""

import math

import numpy as np

from infrabayes.mechanics.compiling import Floats

STEEL = 785.0  # mg/cm² for each mm of depth
RATE_UNCRACKED, RATE_CRACKED = 6.1, 79.3  # mg/cm² a year
LOSS_LIMIT = 0.2
_EXPANSION, _CRACK_WIDTH = 3.0, 0.1


def paper_cracking_loss(cover: float, bar: float, water_cement: float) -> float:
    """Equations 7 and 8. The first is unconfirmed."""
    strength = -20.5 + 21 / water_cement
    modulus = (2.2 + (strength - 18) / 20) * 1e4
    first = ((0.028 - 0.0005 * bar) * cover - 0.0292 * bar + 1.27) * (1.07 - 0.0055 * strength)
    second = ((0.0007 * bar - 0.04) * cover + 0.0663 * bar + 5.92) * (1.04 - 0.0016 * strength)
    to_split = 0.22 * ((2 * cover + bar) ** 2 + bar**2) * strength ** (2 / 3) / (modulus * (cover + bar))
    to_open = _CRACK_WIDTH * (cover + bar) / (5 * cover + 3 * bar)
    return STEEL / (math.pi * (_EXPANSION - 1)) * (first * to_split + second * to_open)


def florida_cracking_loss(cover: float, bar: float, corroding_length: float) -> float:
    """Sagüés, Kranc and others, Florida DOT report BA502."""
    return STEEL * 0.011 * cover / bar * (cover / corroding_length + 1) ** 1.8


def limit_ages(initiation: Floats, cracking_loss: Floats, rate_factor: Floats, bar: float) -> Floats:
    """The ages at which corrosion starts, the cover cracks and a fifth of the steel is lost, along the last axis."""
    limit, cracking_loss = LOSS_LIMIT * STEEL * bar / 4, np.maximum(cracking_loss, 0)
    to_limit = np.minimum(cracking_loss, limit) / RATE_UNCRACKED + np.maximum(limit - cracking_loss, 0) / RATE_CRACKED
    rate_factor = np.maximum(rate_factor, 1e-12)
    ages = initiation, initiation + cracking_loss / RATE_UNCRACKED / rate_factor, initiation + to_limit / rate_factor
    return np.stack(np.broadcast_arrays(*ages), axis=-1)
