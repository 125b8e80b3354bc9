"""The posterior as flat arrays: a group's values, a fitted core's, and those of a place that was not cored."""

import numpy as np
import xarray as xr

from infrabayes.mechanics import diffusion
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import observation
from infrabayes.models.chloride.observation import Values
from infrabayes.models.chloride.sample import Sample


def place(values: Values, scores: Floats) -> dict[str, Floats]:
    """One place in a group, from two standard normal scores along the last axis. The paper's model has only one."""
    varied = {
        name: values[name] * np.exp(values[f"{name}_spread"] * scores[..., k])
        for k, name in enumerate(("surface", "diffusivity"))
        if f"{name}_spread" in values
    }
    return {**values, **varied}


class Draws:
    def __init__(self, sample: Sample, idata: xr.DataTree, most: int | None = None) -> None:
        posterior = idata["posterior"].to_dataset()
        total = posterior.sizes["chain"] * posterior.sizes["draw"]
        rows = np.arange(0, total, -(-total // (most or total)))
        self.sample, self.count = sample, len(rows)
        self._flat = {
            str(name): variable.to_numpy().reshape(total, *variable.shape[2:])[rows]
            for name, variable in posterior.items()
        }

    def group(self, group: str) -> dict[str, Floats]:
        column, parameters = self.sample.groups.index(group), self.sample.parameters
        values = {name: np.full(self.count, prior) for name, prior in parameters.items() if isinstance(prior, float)}
        return values | {
            name: draws if draws.ndim == 1 else draws[:, column]
            for name, draws in self._flat.items()
            if not name.startswith("core_")
        }

    def own(self, unit: int) -> Floats:
        """A surveyed core's log surface, log diffusivity at its own age and skin score, by draw."""
        surface, diffusivity, skin = (
            self._flat[f"core_{name}"][:, unit].astype(float) for name in ("surface", "diffusivity", "skin_score")
        )
        return np.column_stack([np.log(surface), np.log(diffusivity), skin])

    def core(self, unit: int) -> dict[str, Floats]:
        group, age = self.sample.units.loc[unit, ["group", "age"]]
        if self.sample.site.exposure:
            return observation.at_age(self.sample, self.group(group), age)
        return with_own(self.group(group), self.own(unit), age)

    def new_core(self, group: str, age: float, rng: np.random.Generator) -> dict[str, Floats]:
        values = observation.at_age(self.sample, place(self.group(group), rng.standard_normal((self.count, 2))), age)
        if "skin_loss" in values:
            values["skin_loss"] = values["skin_loss"] * np.exp(rng.standard_normal(self.count))
        return values


def with_own(values: Values, own: Floats, age: float) -> dict[str, Floats]:
    return {
        **values,
        "surface": np.exp(own[..., 0]),
        "diffusivity": np.exp(own[..., 1]),
        "penetration": diffusion.penetration(np.exp(own[..., 1]), age),
        "skin_loss": values["skin_loss"] * np.exp(own[..., 2]),
    }
