"""Declaring and fitting the deterioration model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.inspections import Inspections
from infrabayes.diagnostics.verdicts import warn_if_failed
from infrabayes.errors import InputError, warn
from infrabayes.inference import nuts
from infrabayes.models.deterioration import sampling
from infrabayes.models.deterioration.fit import DeteriorationFit
from infrabayes.models.deterioration.sample import Sample, assemble, prepare
from infrabayes.models.deterioration.settings import Settings

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, repr=False, eq=False)
class DeteriorationModel(Settings):
    """The mixed Markov hazard model: state i is left at the rate ε exp(x β_i), with ε ~ Gamma(φ, φ).

    - `covariates`: columns in their own units, or a mapping to the states on which each acts, as in
      `{"length": [1], "salt": [2, 3, 4]}`. Text is categorical, and so are the columns in `categorical`.
    - `group`: the column whose assets share an ε in each repair term. By default each asset has its own.
    - `pooled`: no ε.
    - `priors`: by name. `"hazard"` is a `LogNormal` per year at mean covariates, a covariate's name a `Normal` per
      unit, and `"phi"` a `Gamma`. `"hazard[2]"` and `"salt[2]"` are for state 2 alone.

    It cannot be changed once made. Printing it shows every prior.
    """

    def build(self, inspections: Inspections) -> "pm.Model":
        """The plain PyMC model, to sample or extend."""
        from infrabayes.models.deterioration import graph

        return graph.build(self._prepare(inspections))

    def fit(
        self,
        inspections: Inspections,
        *,
        seed: int | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> DeteriorationFit:
        """Sample the posterior with NUTS, and warn if it has not converged.

        Unless `draws` per chain is given, it takes 1,000, and tries once more with 2,000 smaller steps if need be.
        """
        attempts = nuts.attempts(draws, tune, chains, target_accept, progress)
        seed = nuts.choose_seed(seed)
        sample, rng = self._prepare(inspections), np.random.default_rng(seed)
        for options in attempts:
            fit = DeteriorationFit(self, sample, sampling.draw(sample, options, rng), seed)
            if fit.converged:
                return fit
        warn_if_failed(fit._convergence)
        return fit

    def _prepare(self, inspections: Inspections) -> Sample:
        sample = prepare(self, inspections)
        for message in sample.inspections.audit.warnings[len(inspections.audit.warnings) :]:
            warn(message)
        return sample


def restore(saved: storage.Saved) -> DeteriorationFit:
    """The inverse of `DeteriorationFit.save`."""
    settings, tables = saved.settings, saved.tables
    model, records = DeteriorationModel._from_json(settings["model"]), tables["records"]
    inspections = Inspections(
        records,
        tables["attributes"].reindex(records.index),
        tables["repairs"],
        tuple(settings["states"]),
        Audit(tables["audit"], **settings["audit"]),
        {},
    )
    sample = assemble(model, inspections)
    posterior = saved.idata["posterior"].to_dataset()
    if list(posterior["coefficient"].values) != list(sample.design.coefficients.name) or not (
        model.pooled or list(posterior["term"].values) == list(sample.units.label)
    ):
        raise InputError("The draws in this file do not belong to its data. Fit the model again.")
    return DeteriorationFit(model, sample, saved.idata, settings["seed"])
