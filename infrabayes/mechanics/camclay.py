"""Stress from strain at one point: linear elasticity, and original and modified Cam-clay, integrated implicitly.

Compression is positive. A state is (σx, σy, σz, τxy, pc), with z out of the plane. A soil is its law, and then
(E, ν) if it is elastic or else (κ / (1 + e0), ν, λ / (1 + e0), M). The shear modulus is that at the start of the step.
"""

import math

from infrabayes.mechanics.compiling import Floats, kernel

ELASTIC, ORIGINAL, MODIFIED = 0, 1, 2
_ROOT_6, _ROOT_2_3 = math.sqrt(6), math.sqrt(2 / 3)


@kernel
def yield_size(law: float, critical_ratio: float, p: float, q: float) -> float:
    """The pc of the yield surface through a stress."""
    ratio = q / (critical_ratio * p)
    return p * (math.exp(ratio) if law == ORIGINAL else 1 + ratio**2)


@kernel
def _plastic(
    law: float, m: float, swelling: float, hardening: float, shear: float, p_trial: float, q_trial: float, gap: float,
    guess: float,
) -> tuple[float, float, float, float, float, float, float]:  # fmt: skip
    """p, q, the plastic volume strain, and the slopes of p and of q against ln `p_trial` and against `q_trial`.

    `gap` is ln(pc / p_trial). The one unknown is the stress ratio, which lies between M and that on the old surface.
    """
    original, pace = law == ORIGINAL, 1 / (1 / swelling + 1 / hardening)
    if original and gap < 0 and -3 * shear * gap * pace >= q_trial * m:
        p = p_trial * math.exp(gap * pace / swelling)  # The vertex.
        return p, 0.0, -gap * pace, p * (1 - pace / swelling), 0.0, 0.0, 0.0
    start = m * (max(gap, 0.0) if original else math.sqrt(max(math.expm1(gap), 0.0)))
    low, high = min(start, m), max(start, m)
    ratio = min(max(guess, low), high)
    for _ in range(60):
        if original:
            size, size_slope, a, a_slope, b, b_slope = ratio / m, 1 / m, 1.0, 0.0, m - ratio, -1.0
        else:
            size, size_slope = math.log1p((ratio / m) ** 2), 2 * ratio / (m * m + ratio * ratio)
            a, a_slope, b, b_slope = 2 * ratio, 2.0, m * m - ratio * ratio, -2 * ratio
        strain = (size - gap) * pace
        p = p_trial * math.exp(-strain / swelling)
        p_slope, excess = -p * size_slope * pace / swelling, q_trial - ratio * p
        flow = 3 * shear * strain * a - excess * b
        slope = 3 * shear * (size_slope * pace * a + strain * a_slope) + (p + ratio * p_slope) * b - excess * b_slope
        low, high = (low, ratio) if flow > 0 else (ratio, high)
        step = flow / slope
        if abs(step) < 1e-9 or high - low < 1e-12:
            break
        ratio = ratio - step if low < ratio - step < high else (low + high) / 2
    p_own = p * (1 - pace / swelling)
    by_p, by_q = -(3 * shear * a * pace + ratio * p_own * b) / slope, b / slope
    p_p, p_q = p_own + p_slope * by_p, p_slope * by_q
    return p, ratio * p, strain, p_p, p_q, ratio * p_p + p * by_p, ratio * p_q + p * by_q


@kernel
def advance(
    soil: Floats, old: Floats, ex: float, ey: float, ez: float, slip: float, new: Floats, tangent: Floats
) -> bool:
    """Fill in the `new` state after a step of strain; false if the step is too large to take.

    `tangent` gets the upper triangle of the consistent in-plane stiffness, made symmetric.
    """
    law, poisson, volume = soil[0], soil[2], ex + ey + ez
    p_old = (old[0] + old[1] + old[2]) / 3
    if law == ELASTIC:
        bulk = soil[1] / (3 * (1 - 2 * poisson))
        p = p_old + bulk * volume
    elif abs(volume) < 8 * soil[1]:
        bulk, p = p_old / soil[1], p_old * math.exp(volume / soil[1])
    else:
        return False
    shear = 1.5 * bulk * (1 - 2 * poisson) / (1 + poisson)
    dx, dy, dz, dxy = old[0] - p_old, old[1] - p_old, old[2] - p_old, old[3]
    sx, sy, sz = (
        dx + 2 * shear * (ex - volume / 3),
        dy + 2 * shear * (ey - volume / 3),
        dz + 2 * shear * (ez - volume / 3),
    )
    sxy = dxy + shear * slip
    length = math.sqrt(sx * sx + sy * sy + sz * sz + 2 * sxy * sxy) + 1e-300
    q_trial, shrink, cross, along, new[4] = length / _ROOT_2_3, 1.0, 0.0, 0.0, old[4]
    if law != ELASTIC:
        bulk = p / soil[1]
        if yield_size(law, soil[4], p, q_trial) > old[4] * (1 - 1e-12):
            guess = math.sqrt(1.5 * (dx * dx + dy * dy + dz * dz + 2 * dxy * dxy)) / p_old
            hardening, gap = soil[3] - soil[1], math.log(old[4] / p)
            p, q, strain, p_p, p_q, q_p, q_q = _plastic(law, soil[4], soil[1], hardening, shear, p, q_trial, gap, guess)
            new[4], bulk, shrink = old[4] * math.exp(strain / hardening), p_p / soil[1], min(q / q_trial, 1.0)
            cross, along = (p_q * _ROOT_6 * shear + _ROOT_2_3 * q_p / soil[1]) / 2, 2 * shear * (q_q - shrink)
    new[0], new[1], new[2], new[3] = p + shrink * sx, p + shrink * sy, p + shrink * sz, shrink * sxy
    # At the vertex there is no stiffness in shear. A little keeps the equations solvable, and changes no solution.
    nx, ny, nxy, shear = sx / length, sy / length, sxy / length, shear * (shrink + 1e-4 * (shrink < 1))
    tangent[0] = bulk + 4 / 3 * shear + 2 * cross * nx + along * nx * nx
    tangent[1] = bulk - 2 / 3 * shear + cross * (nx + ny) + along * nx * ny
    tangent[2] = (cross + along * nx) * nxy
    tangent[3] = bulk + 4 / 3 * shear + 2 * cross * ny + along * ny * ny
    tangent[4] = (cross + along * ny) * nxy
    tangent[5] = shear + along * nxy * nxy
    return math.isfinite(p)


def from_plasticity(index: float) -> dict[str, float]:
    """Table 1 of Shuku and Yoshida, whose "sin φ²" is sin φ′ and whose logarithm is to base 10."""
    sine, compression = 0.81 - 0.233 * math.log10(index), 0.015 + 0.007 * index
    ratio = 6 * sine / (3 - sine)
    return {
        "lambda_index": compression,
        "kappa_index": (1 - ratio / 1.75) * compression,
        "void_ratio": 0.517 + 0.019 * index,
        "critical_ratio": ratio,
        "permeability_index": 0.073 + 0.019 * index,
        "k0": 1 - sine,
        "poisson": (1 - sine) / (2 - sine),
    }
