"""Declaring and fitting the chloride model."""

import json
from typing import TYPE_CHECKING, Any, Literal

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.cores import Cores
from infrabayes.errors import InputError
from infrabayes.inference.nuts import choose_seed
from infrabayes.inference.priors import describe
from infrabayes.models.chloride import parameters
from infrabayes.models.chloride.fit import ChlorideFit, fit_anew
from infrabayes.models.chloride.sample import Ratings, Sample, prepare, read_ratings
from infrabayes.models.chloride.sampling import Options
from infrabayes.models.chloride.settings import TABLE_1, Site
from infrabayes.models.site_files import SettingsSource, read_settings

if TYPE_CHECKING:
    import pymc as pm


class ChlorideModel:
    """Diffusion of chloride, and the corrosion that follows.

    `site` is a TOML file or a dictionary, and each keyword takes the place of one of its keys. The manual lists them
    all; the usual ones are:

    - `cover` and `bar_diameter`, in mm. Without a cover there are profiles, and no limit states.
    - `threshold`, in `threshold_unit` or else in the unit of the cores. By default 2.03 kg/m³.
    - `background`, the chloride in the mix, in the unit of the cores. A survey estimates it unless it is given.
    - `errors`, `"lognormal"` or `"normal"`; `correlation`, `"exponential"`, `"independent"` or a matrix.
    - `exposure`, with `water_cement`: the paper's model of one structure, in place of the model of a survey.
    - `priors`: by name, a prior, or a number that fixes the parameter.

    It cannot be changed once made. Printing it shows every prior.
    """

    __slots__ = ("_site",)

    def __init__(self, site: Site | SettingsSource | None = None, **settings: Any) -> None:
        self._site = read_settings(Site, {} if site is None else site, "The site", **settings)
        parameters.parameters(self._site)

    def build(self, cores: Cores) -> "pm.Model":
        """The plain PyMC model."""
        from infrabayes.models.chloride import graph

        return graph.build(self._prepare(cores, None))

    def fit(
        self,
        cores: Cores,
        *,
        ratings: Ratings | None = None,
        seed: int | None = None,
        sampler: Literal["nuts", "smc"] | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float | None = None,
        particles: int | None = None,
        method: Literal["tempered", "plain"] = "tempered",
        progress: bool = True,
    ) -> ChlorideFit:
        """A survey is fitted by NUTS. The paper's model is by default updated core by core with the SMC step.

        `ratings` are rows of the `rating_table`, by age or by group and age: `{30: "no cracks"}`. Unless `draws` per
        chain is given, NUTS takes 2,000, and tries once more with a longer run if need be.
        """
        sampler = sampler or ("smc" if self._site.exposure else "nuts")
        options = Options(sampler, draws, tune, chains, target_accept, particles, method)
        return fit_anew(self, self._prepare(cores, ratings), options, choose_seed(seed), progress)

    def _prepare(self, cores: Cores, ratings: Ratings | None) -> Sample:
        if not isinstance(cores, Cores):
            raise InputError(f"The model takes what infrabayes.read_cores returns, not a {type(cores).__name__}.")
        return prepare(self._site, cores, read_ratings(ratings, self._site, list(cores.rows.group.unique())))

    def _describe(self, per_kg: float, unit: str) -> str:
        site, symbols = self._site, {name: f" ({symbol})" for symbol, name in TABLE_1.items()}
        lines = {key: str(value) for key, value in site.to_json().items() if key != "priors"}
        for name, prior in parameters.parameters(site, per_kg).items():
            lines[name + (symbols.get(name, "") if site.exposure else "")] = describe(prior)
        kind = "The paper's model of one structure" if site.exposure else "A survey whose cores differ"
        correlation = "independent" if site.correlation == "independent" else "correlated"
        units = f"Units are mm and {unit}."
        if not site.exposure:
            units += f" Diffusivity is in cm² a year, at an age of {parameters.reference_age(site):.3g} years."
        body = "".join(f"\n  {name:<{max(map(len, lines))}}  {text}" for name, text in lines.items())
        return f"{kind}, with {correlation} {site.errors} errors{body}\n{units}"

    def __repr__(self) -> str:
        return self._describe(1.0, "kg/m3; a concentration that you gave is in the unit of the cores")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ChlorideModel) and self._site == other._site

    def __hash__(self) -> int:
        return hash(json.dumps(self._site.to_json(), sort_keys=True))


def restore(saved: storage.Saved) -> ChlorideFit:
    """The inverse of `ChlorideFit.save`."""
    settings, tables = saved.settings, saved.tables
    model, audit = ChlorideModel(settings["model"]), Audit(tables["audit"], **settings["audit"])
    cores = Cores(tables["rows"], settings["unit"], audit, settings["conventions"])
    sample = prepare(model._site, cores, tables["ratings"].astype({"group": str, "rating": str}))
    if not model._site.exposure and list(saved.idata["posterior"]["core"].data) != list(sample.units.label):
        raise InputError("The draws in this file do not belong to its data. Fit the model again.")
    return ChlorideFit(model, sample, saved.idata, Options(**settings["options"]), settings["seed"])
