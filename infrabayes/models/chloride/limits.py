"""The three limit states at one place in a structure, and what a visual rating says of them."""

import numpy as np

from infrabayes.mechanics import corrosion, diffusion
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import parameters
from infrabayes.models.chloride.observation import Values
from infrabayes.models.chloride.sample import Sample

LIMIT_STATES = {1: "corrosion starts", 2: "the cover cracks", 3: "20% of the steel is lost"}


def ages(sample: Sample, group: str, values: Values) -> Floats:
    """When each limit state is reached, along the last axis."""
    site, cover = sample.site, sample.cover(group)
    initiation = diffusion.initiation_age(
        cover + values["cover_error"],
        sample.threshold * values["threshold_factor"] - values["background"],
        values["surface"],
        values["diffusivity"],
        values.get("ageing", 0.0),
        parameters.reference_age(site),
    )
    loss = parameters.cracking_loss(site, cover) * values["cracking_factor"]
    return corrosion.limit_ages(initiation, loss, values["rate_factor"], site.bar_diameter or parameters.USUAL_BAR)


def rating_log_likelihood(sample: Sample, group: str, limit_ages: Floats) -> Floats:
    """By point and by each of the group's ratings."""
    ratings = sample.ratings[sample.ratings.group == group]
    table = np.array([sample.site.rating_table[rating] for rating in ratings.rating]).reshape(-1, 4)
    states = (limit_ages[:, None, :] <= ratings.age.to_numpy()[:, None]).sum(axis=-1)
    with np.errstate(divide="ignore"):
        return np.log(table)[np.arange(len(table)), states]
