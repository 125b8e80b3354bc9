"""Declaring and fitting the staging model."""

import json
from typing import TYPE_CHECKING, Any

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.strengths import Strengths
from infrabayes.inference.nuts import choose_seed
from infrabayes.inference.priors import describe
from infrabayes.models.site_files import SettingsSource, read_settings
from infrabayes.models.staging import ground
from infrabayes.models.staging.design import Design
from infrabayes.models.staging.fit import StagingFit, Tests, fit_anew, with_tests
from infrabayes.models.staging.space import space_of

if TYPE_CHECKING:
    import pymc as pm


class StagingModel:
    """An embankment filled in stages on soft clay, with the plans that are allowed and their costs.

    `design` is a TOML file or a dictionary of its sections; the manual lists the keys. A keyword changes keys of one
    section, as in `StagingModel("design.toml", plans={"deadline": 180})`. It cannot be changed once made. Printing it
    shows every prior.
    """

    __slots__ = ("_design",)

    def __init__(self, design: Design | SettingsSource | None = None, **sections: Any) -> None:
        source = design.to_json() if isinstance(design, Design) else {} if design is None else design
        self._design = read_settings(Design, source, "The design", within=True, **sections)
        # A design that is too large is refused now, both as it stands and as it was before any filling.
        space_of(self._design.changed("construction", lifts=(), waits=(), settlement=(), lateral=()))
        space_of(self._design)

    def build(self, strengths: Strengths | None = None) -> "pm.Model":
        """The plain PyMC model of the ground."""
        from infrabayes.models.staging import graph

        return graph.build(self._design, ground.usable(self._design, with_tests(None, strengths, 0.0).rows, Audit()))

    def fit(
        self,
        strengths: Strengths | None = None,
        *,
        new_strengths: Strengths | None = None,
        seed: int | None = None,
        draws: int | None = None,
        progress: bool = True,
    ) -> StagingFit:
        """`strengths` were tested before any filling, and `new_strengths` now, under the lifts of `[construction]`.

        The posterior is in closed form unless the scatter or the correlation is unknown, or a test is censored. Then
        NUTS takes 1,000 draws a chain, and unless `draws` is given tries once more with a longer run if need be.
        """
        return fit_anew(self, with_tests(None, strengths, 0.0), new_strengths, choose_seed(seed), draws, progress)

    def __repr__(self) -> str:
        design = self._design
        priors = {name: describe(prior) for name, prior in design.ground.priors.items()}
        lines = [
            f"[{name}] " + ", ".join(f"{key} {value}" for key, value in shown.items())
            for name, keys in design.model_dump(mode="json").items()
            if (shown := {k: v for k, v in (keys or {}).items() if v not in (None, []) and k not in priors})
        ]
        body = "".join(f"\n  {line}" for line in [*(f"{name}: {text}" for name, text in priors.items()), *lines])
        waits = "days" if design.in_days else "time factors"
        return f"Staged filling, with {space_of(design).count:,} plans{body}\nUnits are m and kPa. Waits are {waits}."

    def __eq__(self, other: object) -> bool:
        return isinstance(other, StagingModel) and self._design == other._design

    def __hash__(self) -> int:
        return hash(json.dumps(self._design.to_json(), sort_keys=True))


def restore(saved: storage.Saved) -> StagingFit:
    """The inverse of `StagingFit.save`."""
    settings, tables = saved.settings, saved.tables
    tests = Tests(tables["rows"], Audit(tables["audit"], **settings["audit"]))
    return StagingFit(StagingModel(settings["model"]), tests, saved.idata, settings["seed"], settings["draws"])
