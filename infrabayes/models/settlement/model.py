"""Declaring and fitting the settlement model."""

import datetime as dt
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.plates import Plates
from infrabayes.errors import InputError, listing
from infrabayes.inference.nuts import choose_seed
from infrabayes.inference.smc.step import Options
from infrabayes.models.settlement.fit import SettlementFit, fit_anew
from infrabayes.models.settlement.fitting import target_of
from infrabayes.models.settlement.plate import Plate
from infrabayes.models.settlement.settings import Settings

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False, eq=False)
class SettlementModel(Settings):
    """Consolidation and creep under the whole fill history.

    - `site`: a TOML file, or a dictionary, of layers and drains. Without it the ground is one equivalent layer with
      weak priors.
    - `errors`: `"persistent"` has survey noise of unknown size, bad readings, unrecorded lifts and a model error that
      lasts. `"independent"` is the paper's fixed normal error, whose size is `priors={"noise": 0.01}`, in metres.
    - `priors`: by name, a prior, or a number that fixes the parameter.

    It cannot be changed once made. Printing it shows every prior.
    """

    def build(self, plates: Plates) -> "pm.Model":
        """The PyMC model of a single plate, for `infrabayes.SMC` or a sampler that needs no gradient."""
        from infrabayes.models.settlement import graph

        if len(names := _checked(plates).rows.plate.unique()) > 1:
            raise InputError(f"A PyMC model is for one plate, and these are several: {listing(names)}. Read only one.")
        return graph.build(target_of(self, plates, names[0]))

    def fit(
        self,
        plates: Plates,
        *,
        seed: int | None = None,
        particles: int | None = None,
        method: Literal["tempered", "plain"] = "tempered",
        progress: bool = True,
    ) -> SettlementFit:
        """Take each plate's readings in one by one, by SMC. A plate that cannot be fitted does not stop the rest.

        Unless `particles` is given, it takes 2,000, and tries a plate once more with 8,000 if need be.
        """
        return fit_anew(self, _checked(plates), Options(particles, method), choose_seed(seed), {}, progress)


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
        fitted[name] = Plate(target_of(model, plates, name), tree)
        if set(tree["posterior"].data_vars) != set(fitted[name].target.priors):
            raise InputError("The draws in this file do not belong to its model. Fit the model again.")
    failures = {name: (reason, diverged) for name, reason, diverged in settings["failures"]}
    return SettlementFit(model, plates, fitted, failures, Options(**settings["options"]), settings["seed"])
