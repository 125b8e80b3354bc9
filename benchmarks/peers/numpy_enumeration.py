"""Every staged plan's loss at once, in NumPy, for a normal strength. It shares no code with infrabayes."""

import itertools

import numpy as np
from scipy import special


def degree(time_factor: np.ndarray) -> np.ndarray:
    modes = np.pi * (np.arange(200) + 0.5)
    return 1 - (2 / modes**2 * np.exp(-(modes**2) * time_factor[..., None])).sum(axis=-1)


def losses(design: dict, mean: float, sd: float) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each number of stages: the lifts, the waits, and the loss by lifts and waits."""
    fill, ground, plans, costs = (design[name] for name in ("embankment", "ground", "plans", "costs"))
    steps, least = (round(length / plans["lift_step"]) for length in (fill["height"], plans["min_lift"]))
    exact, found = design["analysis"]["method"] == "exact", []
    for stages in range(1, min(plans["max_stages"], steps // least) + 1):
        cuts = np.array(list(itertools.combinations(range(1, steps - stages * (least - 1)), stages - 1)), int)
        heights = np.c_[cuts + (least - 1) * np.arange(1, stages), np.full(len(cuts), steps)] * plans["lift_step"]
        lifts = np.diff(heights, prepend=0)
        waits = np.array([(*some, 0) for some in itertools.product(plans["waits"], repeat=stages - 1)])
        starts, loss, before = np.cumsum(waits, axis=1) - waits, 0.0, 0.0
        for stage in range(stages):
            ages, which = np.unique(starts[:, stage, None] - starts[:, :stage], return_inverse=True)
            carried = lifts[:, :stage] @ degree(ages)[which].reshape(len(waits), stage).T
            stress = ground["consolidated_share"] * fill["unit_weight"] * carried
            needed = fill["stability_number"] * fill["unit_weight"] * heights[:, stage, None]
            if ground["gain"] == "proportional":
                chance = special.ndtr((needed / (1 + stress / ground["effective_stress"]) - mean) / sd)
            else:
                chance = special.ndtr((needed - ground["strength_ratio"] * stress - mean) / sd)
            chance = np.maximum(chance, before)
            slip = costs["failure"] * heights[:, stage, None] + 2 * costs["delay"] + exact * costs["alternative"]
            loss = loss + (chance - before) * slip + (1 - chance) * (costs["delay"] * waits[:, stage])
            before = chance if exact else 0.0
        late = waits.sum(axis=1) > plans.get("deadline", np.inf) + 1e-9
        found.append((lifts, waits[:, :-1], np.where(late, np.inf, loss) if late.any() else loss))
    return found
