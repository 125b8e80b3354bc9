"""The paper's model: one structure, whose chloride follows from the wind, the coast and the mix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from infrabayes.mechanics import diffusion
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import limits, observation
from infrabayes.models.chloride.parameters import nominal_diffusivity
from infrabayes.models.chloride.sample import Sample


def concrete(sample: Sample, values: Mapping[str, Any]) -> dict[str, Any]:
    """Equations 3 to 5, on arrays or on PyMC variables."""
    exposure = sample.site.exposure
    assert exposure is not None
    salt = diffusion.airborne_salt(
        values["wind_factor"] * exposure.wind_speed, exposure.sea_wind_share, exposure.distance
    )
    surface = values["surface_factor"] * diffusion.surface_chloride(values["salt_factor"] * salt)
    return {
        "surface": values["model_factor"] * surface * sample.per_kg,
        "diffusivity": values["diffusivity_factor"] * nominal_diffusivity(sample.site),
    }


class ExposureTarget:
    """The posterior for the SMC step, over normal scores. Each core and each rating is an observation, oldest first."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.priors = {name: prior for name, prior in sample.parameters.items() if not isinstance(prior, float)}
        ages = np.r_[sample.units.age, sample.ratings.age]
        self._order = np.argsort(ages, kind="stable")
        self.observations = len(ages)

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, len(self.priors)))

    def values(self, points: Floats) -> dict[str, Floats]:
        values = {name: np.array(prior) for name, prior in self.sample.parameters.items() if isinstance(prior, float)}
        values |= {name: prior.at_score(points[:, k]) for k, (name, prior) in enumerate(self.priors.items())}
        derived = concrete(self.sample, values)
        return values | {name: np.broadcast_to(value, len(points)) for name, value in derived.items()}

    def evaluate(self, points: Floats, observations: int) -> tuple[Floats, Floats]:
        sample, values = self.sample, self.values(points)
        terms = [
            observation.log_likelihood(sample, observation.at_age(sample, values, rows.age.iloc[0]), rows)
            for rows in sample.by_core
        ]
        if len(sample.ratings):
            ages = limits.ages(sample, sample.groups[0], values)
            terms += list(limits.rating_log_likelihood(sample, sample.groups[0], ages).T)
        return -0.5 * (points**2).sum(axis=1), np.column_stack(terms)[:, self._order]

    def variables(self, points: Floats) -> xr.Dataset:
        values = self.values(points)
        return xr.Dataset({name: ("draw", values[name].copy()) for name in (*self.priors, "surface", "diffusivity")})

    def points(self, posterior: xr.Dataset) -> Floats:
        """The inverse of `variables`, whichever sampler made the draws."""
        return np.column_stack([prior.score(posterior[name].to_numpy().ravel()) for name, prior in self.priors.items()])
