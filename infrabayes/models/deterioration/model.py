"""Declaring and fitting the deterioration model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.inspections import Inspections
from infrabayes.diagnostics.verdicts import warn_if_failed
from infrabayes.errors import InputError, choices, warn
from infrabayes.inference import nuts
from infrabayes.inference.progress import working
from infrabayes.models.deterioration import sampling, selection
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
    - `inspector_error`: a grade may be read one state too good or too bad. The two chances are estimated for each
      value of the column `inspector`, which is found if it has that name.
    - `priors`: by name. `"hazard"` is a `LogNormal` per year at mean covariates, a covariate's name a `Normal` per
      unit, `"phi"` a `Gamma`, and `"misread"` a `Beta`. `"hazard[2]"` and `"salt[2]"` are for state 2 alone.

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
        sampler: Literal["auto", "metropolis", "laplace", "nuts"] = "auto",
        progress: bool = True,
    ) -> DeteriorationFit:
        """Sample the posterior, and warn if it has not converged.

        By default it runs independence Metropolis chains of 1,000 `draws`, and if those fail their checks, longer
        ones and then NUTS. Where that would be slow it weights a Laplace approximation instead, and says so. Given
        `draws`, it makes one attempt. `tune` and `target_accept` are for NUTS, and choose it.
        """
        attempts = nuts.attempts(draws, tune, chains, target_accept, progress=False)
        if sampler not in sampling.SAMPLERS:
            raise InputError(f"There is no sampler {sampler!r}. {choices(str(sampler), sampling.SAMPLERS)}")
        method = "nuts" if sampler == "auto" and (tune, target_accept) != (None, None) else sampler
        with working("Sampling", progress):
            fit = self._sampled(self._prepare(inspections), nuts.choose_seed(seed), method, attempts, draws is not None)
        warn_if_failed(fit._convergence)
        return fit

    def _sampled(
        self, sample: Sample, seed: int, method: str, attempts: Sequence[nuts.Options], once: bool = False
    ) -> DeteriorationFit:
        tree, checks = sampling.first_converged(sample, np.random.default_rng(seed), method, attempts, once)
        fit = DeteriorationFit(self, sample, tree, seed)
        fit._convergence = checks
        return fit

    def select(
        self, inspections: Inspections, signs: Mapping[str, int] | None = None, *, seed: int | None = None
    ) -> pd.DataFrame:
        """Choose among this model's covariates, state by state, as the paper does. `signs` are 1 (faster) or -1.

        Each row drops one effect from the row before: one of the wrong sign, or else the weakest. The `chosen` row has
        the right signs, passes Geweke's test and has the least AIC. `elpd` is leave-one-asset-out cross-validation.
        `DeteriorationModel(row.covariates)` declares any of them.
        """
        sample, seed = self._prepare(inspections), nuts.choose_seed(seed)
        records, lacking = sample.inspections.records, sample.inspections.attributes[list(self.covariates)].isna()
        # Every candidate must have the same pairs, so one that lacks any covariate is lost to all.
        kept = replace(sample.inspections, records=records.assign(interval=records.interval.mask(lacking.any(axis=1))))
        with working("Selecting covariates", True):
            return selection.select(sample, signs or {}, lambda terms: self._with(terms)._quietly(kept, seed))

    def _with(self, terms: Mapping[str, Sequence[int]]) -> "DeteriorationModel":
        """With fewer effects, and without the priors of the others."""

        def applies(name: str) -> bool:
            stem, _, state = name.removesuffix("]").rpartition("[") if name[-2:-1].isdecimal() else (name, "", "")
            stem = next((own for own in self.covariates if own in (name, stem, stem.partition("=")[0])), "")
            return not stem or (stem in terms and (not state or int(state) in terms[stem]))

        priors = {name: prior for name, prior in self.priors.items() if applies(name)}
        return replace(self, covariates=terms, categorical=[n for n in self.categorical if n in terms], priors=priors)

    def _simpler(self) -> dict[str, "DeteriorationModel"]:
        """This model and those that it contains, by name."""
        priors = {name: prior for name, prior in self.priors.items() if name != "misread"}
        plain = replace(self, inspector_error=False, inspector=None, priors=priors)
        pooled = replace(plain, pooled=True, group=None, priors={n: p for n, p in priors.items() if n != "phi"})
        return {
            "pooled": pooled,
            **({} if self.pooled else {"mixed": plain}),
            **({"inspector error": self} if self.inspector_error else {}),
        }

    def _quietly(self, inspections: Inspections, seed: int) -> DeteriorationFit:
        """A fit on the way to another answer, which reports whether it converged. It does not wait for NUTS."""
        return self._sampled(prepare(self, inspections), seed, sampling.QUICK, sampling.USUAL)

    def _prepare(self, inspections: Inspections) -> Sample:
        sample = prepare(self, inspections)
        for message in sample.inspections.audit.warnings:
            if message not in inspections.audit.warnings:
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
        settings.get("improvements") != "drop",
    )
    sample = assemble(model, inspections)
    posterior = saved.idata["posterior"].to_dataset()
    terms = saved.idata["terms"].to_dataset() if "terms" in saved.idata.children else posterior
    if list(posterior["coefficient"].values) != list(sample.design.coefficients.name) or not (
        model.pooled or list(terms["term"].values) == list(sample.units.label)
    ):
        raise InputError("The draws in this file do not belong to its data. Fit the model again.")
    return DeteriorationFit(model, sample, saved.idata, settings["seed"])
