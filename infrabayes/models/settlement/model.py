"""Declaring and fitting the settlement model."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.plates import Plates
from infrabayes.errors import InputError, listing
from infrabayes.inference.nuts import choose_seed
from infrabayes.inference.smc.step import Options
from infrabayes.models.settlement import single
from infrabayes.models.settlement.analyses import Analyses
from infrabayes.models.settlement.costly import Analysed, CostlyTarget
from infrabayes.models.settlement.fit import SettlementFit, fit_anew
from infrabayes.models.settlement.fitting import Work, target_of
from infrabayes.models.settlement.plate import Plate
from infrabayes.models.settlement.settings import Settings

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False, eq=False)
class SettlementModel(Settings):
    """Consolidation and creep under the whole fill history.

    - `site`: a TOML file, or a dictionary, of layers and drains; with a `[mesh]`, of finite elements. Without it the
      ground is one equivalent layer with weak priors.
    - `errors`: `"persistent"` has survey noise of unknown size, bad readings, unrecorded lifts and a model error that
      lasts. `"independent"` is the paper's fixed normal error, whose size is `priors={"noise": 0.01}`, in metres.
    - `priors`: by name, a prior, or a number that fixes the parameter.
    - `solver`: your own model, as `solver(parameters, days, fill)`, which returns the settlement on each day. Its
      parameters are the `priors`. For a run that fails, return NaN or raise `RuntimeError` or `ArithmeticError`.

    It cannot be changed once made. Printing it shows every prior.
    """

    def build(self, plates: Plates) -> "pm.Model":
        """The PyMC model of a single plate, for `infrabayes.SMC` or a sampler that needs no gradient."""
        from infrabayes.models.settlement import graph

        if len(names := _checked(plates).rows.plate.unique()) > 1:
            raise InputError(f"A PyMC model is for one plate, and these are several: {listing(names)}. Read only one.")
        if self._costly:
            raise InputError("For a costly model in PyMC, wrap its `analyse` or your solver in infrabayes.black_box.")
        return graph.build(target_of(self, plates, names[0]))

    def fit(
        self,
        plates: Plates,
        *,
        seed: int | None = None,
        particles: int | None = None,
        method: Literal["tempered", "plain"] = "tempered",
        analyses: Analyses | int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> SettlementFit:
        """Take each plate's readings in one by one, by SMC. A plate that cannot be fitted does not stop the rest.

        Unless `particles` is given, it takes 2,000, and tries a plate once more with 8,000 if need be. `analyses`
        is for finite elements or a solver. A Dask `scheduler`, an address or a client, runs those or else the plates.
        """
        if analyses is not None and not self._costly:
            raise InputError("Analyses (--analyses, --direct) are of a site with a [mesh], or of your own solver.")
        options = Options(particles, method)
        if self._costly and not isinstance(analyses, Analyses):
            analyses = Analyses() if analyses is None else Analyses(analyses)
        assert not isinstance(analyses, int)
        if analyses and analyses.direct:
            if particles not in (None, analyses.count):
                raise InputError(
                    "A direct filter has one particle for each analysis. Give only their number (--analyses)."
                )
            options = Options(analyses.count, "plain")
        return fit_anew(self, _checked(plates), Work(options, choose_seed(seed), analyses, scheduler, progress), {})

    def analyse(
        self, plates: Plates | None = None, at: Iterable[tuple[str, float, float]] = (), **values: float
    ) -> pd.DataFrame:
        """One finite-element analysis: the `settlement` at the centre by `time`, under the site's or a plate's fill.

        `at` adds places, as `("lateral", x, depth)`, `"settlement"` or excess `"pore pressure"`. Each parameter is at
        its prior's median unless `values` gives it. A run that fails warns, and is blank from then on.
        """
        return single.analyse(self, None if plates is None else _checked(plates), list(at), values)


def _checked(plates: Plates) -> Plates:
    if not isinstance(plates, Plates):
        raise InputError(f"The model takes what infrabayes.read_plates returns, not a {type(plates).__name__}.")
    return plates


def restore(saved: storage.Saved) -> SettlementFit:
    """The inverse of `SettlementFit.save`."""
    settings, origin = saved.settings, saved.settings["origin"]
    model, audit = SettlementModel._from_json(settings["model"]), Audit(saved.tables["audit"], **settings["audit"])
    plates = Plates(saved.tables["rows"], origin and dt.date.fromisoformat(origin), audit, settings["conventions"])
    fitted = {}
    for number, name in enumerate(settings["plates"], 1):
        tree = saved.idata if len(settings["plates"]) == 1 else saved.idata.children[f"plate_{number}"].copy()
        target = target_of(model, plates, name)
        if "analyses" in tree.children:
            done = tree["analyses"].to_dataset()
            target = CostlyTarget(model, target.rows, Analysed.from_dataset(done), done["time"].to_numpy())
        fitted[name] = Plate(target, tree)
        if set(tree["posterior"].data_vars) != set(fitted[name].target.priors):
            raise InputError("The draws in this file do not belong to its model. Fit the model again.")
    failures = {name: (reason, diverged) for name, reason, diverged in settings["failures"]}
    analyses = Analyses(**settings["analyses"]) if settings.get("analyses") else None
    return SettlementFit(
        model, plates, fitted, failures, Work(Options(**settings["options"]), settings["seed"], analyses)
    )
