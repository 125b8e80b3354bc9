"""A fitted deterioration model, and the questions that it answers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from infrabayes import diagnostics
from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.inspections import Inspections
from infrabayes.diagnostics.comparison import Scores
from infrabayes.diagnostics.spectral import LEAST_DRAWS
from infrabayes.diagnostics.summaries import mean_interval
from infrabayes.diagnostics.verdicts import passed
from infrabayes.errors import counted
from infrabayes.inference.progress import working
from infrabayes.models.deterioration import (
    assessment,
    backtest,
    benchmarking,
    criticism,
    effects,
    forecasts,
    population,
)
from infrabayes.models.deterioration.backtest import Backtest
from infrabayes.models.deterioration.forecasts import When
from infrabayes.models.deterioration.population import Covariates
from infrabayes.models.deterioration.posterior import Posterior
from infrabayes.models.deterioration.sample import Sample
from infrabayes.models.deterioration.sampling import MOST_TERMS_DRAWN
from infrabayes.models.fits import Fit

if TYPE_CHECKING:
    from infrabayes.models.deterioration.model import DeteriorationModel


class DeteriorationFit(Fit):
    """What `DeteriorationModel.fit` and `load` return.

    `lower` and `upper` bound a central 90% interval. States count from 1, best first. The *standard asset* has
    ε = 1 and the mean covariates of the pairs; `covariates={"salt": 0.9}` changes some of them. `to_state` ends a
    life, and is the last state unless given.
    """

    _SAME_DATA = (
        "Read one file in one way, and take out any asset that lacks a covariate. If only one has inspector error, it "
        "keeps pairs that the other cannot; set them side by side with --backtest."
    )

    def __init__(self, model: "DeteriorationModel", sample: Sample, idata: xr.DataTree, seed: int) -> None:
        self.model, self.idata, self.seed = model, idata, seed
        self._sample, self._posterior = sample, Posterior(sample, idata, seed)
        # Answers for each asset of a large network use fewer draws.
        most = int(np.clip(1e7 // len(sample.units), 200, 1000)) if len(sample.units) > MOST_TERMS_DRAWN else None
        self._each = Posterior(sample, idata, seed, most) if most else self._posterior
        self._answers: dict[tuple, pd.DataFrame] = {}
        self._backtests: dict[When | None, Backtest] = {}

    @property
    def inspections(self) -> Inspections:
        """The data, with the columns that the model uses."""
        return self._sample.inspections

    @property
    def audit(self) -> Audit:
        """What the reader and the model set aside, and their warnings."""
        return self.inspections.audit

    def hazards(self, covariates: Covariates = None) -> pd.DataFrame:
        """The standard asset's rate of leaving each state, per year (equation 15)."""
        return population.hazards(self._posterior, covariates)

    def coefficients(self) -> pd.DataFrame:
        """β in the user's units, then φ, each with Geweke's z of the first chain: the paper's Table 2."""
        table = population.coefficients(self._posterior).astype({"state": "Int64"})
        names = ["beta"] if self.model.pooled else ["beta", "phi"]
        if not self.model.pooled:
            phi = pd.DataFrame({"covariate": "phi", **mean_interval(self._posterior.phi[:, None])})
            table = pd.concat([table, phi], ignore_index=True)
        if self.idata["posterior"].sizes["draw"] < LEAST_DRAWS or "importance" in self.sampler:
            return table.assign(geweke_z=float("nan"))
        scores = diagnostics.geweke(self.idata, names).isel(chain=0)
        return table.assign(geweke_z=[z for name in names for z in scores[name].to_numpy().ravel()])

    def parameters(self) -> pd.DataFrame:
        """The standard hazards, the other coefficients and φ: each one's posterior, beside its prior."""
        return population.parameters(self._posterior)

    def hazard_ratios(self, per: Mapping[str, float] | None = None) -> pd.DataFrame:
        """How each covariate multiplies each hazard: `per` step (1 unless given), or `against` the commonest level."""
        return population.hazard_ratios(self._posterior, per)

    def time_in_state(self, covariates: Covariates = None) -> pd.DataFrame:
        """The standard asset's expected years in each state."""
        return population.time_in_state(self._posterior, covariates)

    def life(self, to_state: int | None = None, covariates: Covariates = None) -> pd.DataFrame:
        """The standard asset's expected years from state 1 to each later state, or to the one given."""
        return population.life(self._posterior, to_state, covariates)

    def transition_matrix(
        self, interval: float = 1.0, covariates: Covariates = None, *, average: bool = False
    ) -> xr.Dataset:
        """`mean`, `lower` and `upper` by `before` and `after`, over `interval` years.

        It is the standard asset's or, with `average`, the mean over assets of unknown ε (equation 13).
        """
        return population.transition_matrix(self._posterior, interval, covariates, average)

    def curves(self, ages: ArrayLike | None = None, covariates: Covariates = None) -> pd.DataFrame:
        """The expected state of the standard asset at each age since it was in state 1; by default 0 to 100 years."""
        return population.curves(self._posterior, ages, covariates)

    def remaining_life(self, to_state: int | None = None) -> pd.DataFrame:
        """Each asset's years from its last inspection to `to_state`, without repair.

        The interval is for that one asset, so it includes chance, and is much wider than that of `life`.
        """
        return forecasts.remaining_life(self._each, to_state)

    def forecast(self, at: When | Iterable[When]) -> pd.DataFrame:
        """Each asset's probability of each state at each year or date, from its last inspection, without repair."""
        return forecasts.forecast(self._each, at)

    def state_shares(self, at: When | Iterable[When]) -> pd.DataFrame:
        """The fraction of all assets in each state at each year or date, without repair, chance included."""
        return forecasts.state_shares(self._each, at)

    def groups(self, *, state: int | None = None, level: float = 0.95) -> pd.DataFrame:
        """ε of each group and term, and its `speed`: ε times the standard hazard relative to the mean.

        `watch` marks speeds above the `level` quantile. `p_watch` is the probability of truly being among those.
        The hazard is that of `state`, as in the paper, or by default a mean weighted by the changes seen in each.
        """
        return self._once(benchmarking.groups, state, level)

    def watch_list(self, *, state: int | None = None, level: float = 0.95) -> pd.DataFrame:
        """The rows of `groups` that are marked `watch` and have not been repaired since, fastest first."""
        table = self.groups(state=state, level=level)
        return table[table.watch & table.current].sort_values("rank", kind="stable", ignore_index=True)

    def repair_effects(self, to_state: int | None = None) -> pd.DataFrame:
        """For each repair, ε after over ε before, the probability that it is below 1, and the years gained.

        `verdict` rests on `p_slower`, not on the paper's `wilcoxon_z`, which grows with the number of draws. A repair
        with no pair of inspections on one side is listed with blanks.
        """
        return self._once(effects.repair_effects, self._each.target(to_state) + 1)

    def repair_summary(self, by: Literal["state", "method"] = "state", to_state: int | None = None) -> pd.DataFrame:
        """The geometric mean ratio and the median years gained, by the state before repair or by method.

        Assets are picked for repair because they did badly, which flatters `ratio`. The `corrected_` columns allow for
        that, and `p_best` is the probability that a row's corrected ratio is the least.
        """
        return self._once(effects.repair_summary, by, self._each.target(to_state) + 1)

    def inspector_errors(self) -> pd.DataFrame:
        """Each inspector's probability of reading one state `too good`, and `too bad`, where the scale allows it."""
        return population.inspector_errors(self._posterior)

    def backtest(self, since: When | None = None) -> pd.DataFrame:
        """Withhold each asset's last inspection, or all `since` a time, fit again, and score the forecasts of them.

        This model is set against its simpler forms and a matrix of counted transitions. A higher `log_score` is better,
        and a lower `ranked_score`. Only inspections that follow no repair or improvement are scored. Where most
        assets have only two, only every third asset's last is withheld.
        """
        return self._backtest(since).scores.copy()

    def _backtest(self, since: When | None) -> Backtest:
        if since in self._backtests:
            return self._backtests[since]
        earlier, cases = backtest.withhold(self.inspections, since)
        found = {"counted transitions": (backtest.counted_transitions(earlier, cases), True)}
        for name, model in self.model._simpler().items():
            with working(f"Backtest: {name}", True):
                fit = model._quietly(earlier, self.seed)
            chances = forecasts.chances(fit._each, fit._sample.records.loc[cases.origin], cases.years.to_numpy())
            found[name] = fit._each.as_read(chances), fit.converged
        self._backtests[since] = backtest.score(found, earlier.records.state[cases.origin].to_numpy(), cases)
        return self._backtests[since]

    @property
    def sampler(self) -> str:
        """The method that gave the draws."""
        return str(self.idata["sample_stats"].attrs.get("method", "NUTS"))

    def check(self) -> pd.DataFrame:
        """Rows of `statistic, parameter, value, threshold, verdict, remedy`. Only convergence can `fail`."""
        return pd.concat([self._convergence, assessment.predictive_verdict(self._counts)], ignore_index=True)

    @property
    def converged(self) -> bool:
        """Whether no row of `check` fails."""
        return passed(self._convergence)

    def transition_counts(self) -> pd.DataFrame:
        """The posterior predictive check: pairs observed between each two states, against the model's replicates."""
        return self._counts.copy()

    def information_criteria(self) -> pd.DataFrame:
        """Log-likelihood and AIC at the posterior means.

        The `conditional` row is the paper's Table 2: given every ε, while counting none. The `marginal` row
        integrates ε out, and is the one to compare with a pooled fit.
        """
        return assessment.information_criteria(self._each)

    def save(self, path: storage.PathLike) -> None:
        """Write one netCDF file, for `infrabayes.load` or plain xarray."""
        data, audit = self.inspections, asdict(self.audit)
        tables = {"records": data.records, "attributes": data.attributes, "repairs": data.repairs}
        tables["audit"] = audit.pop("entries")
        settings = {"model": self.model._to_json(), "states": data.states, "audit": audit, "seed": self.seed}
        settings["improvements"] = "repair" if data._infers_repairs else "drop"
        storage.write(path, storage.Saved("deterioration", settings, tables, self.idata))

    def _once(self, answer: Callable[..., pd.DataFrame], *question: object) -> pd.DataFrame:
        """Plots and reports ask for the same tables again and again."""
        if (key := (answer.__name__, repr(question))) not in self._answers:
            self._answers[key] = answer(self._each, *question)
        return self._answers[key].copy()

    @property
    def _nodes(self) -> int:
        return int(self.idata["sample_stats"].attrs.get("quadrature_nodes", 8))

    @cached_property
    def _replicates(self) -> np.ndarray:
        return assessment.replicate_counts(self._each)

    @cached_property
    def _predictive(self) -> pd.DataFrame:
        return criticism.predictive(self._each, self._replicates)

    @cached_property
    def _sensitivity(self) -> pd.DataFrame:
        return criticism.sensitivity(self._posterior)

    def _scored_data(self) -> pd.DataFrame:
        return criticism.scored_data(self._sample)

    def _scores(self, refits: int) -> Scores:
        return criticism.scores(self._each, self._nodes, self.information_criteria().aic["marginal"], refits)

    def _headline(self) -> pd.DataFrame:
        lives, year = self.life()[::-1], np.ceil(self.inspections.records.time.max()) + 20
        lives = lives.assign(quantity="years to state " + lives.to_state.astype(str), value=lives["median"])
        share = self.state_shares(year).tail(1).eval("value = mean")
        share["quantity"] = f"share of assets in the last state by {year:g}"
        return pd.concat([lives, share])[["quantity", "value", "lower", "upper"]]

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return assessment.convergence(self.idata)

    @cached_property
    def _counts(self) -> pd.DataFrame:
        return assessment.transition_counts(self._sample, self._replicates)

    def __repr__(self) -> str:
        life = self.life().iloc[-1]
        return (
            f"Deterioration fit to {counted(len(self._sample.pairs), 'pair')}: "
            f"{'converged' if self.converged else 'NOT CONVERGED, see check()'}\n"
            f"Expected life to state {life.to_state}: {life['median']:.1f} years "
            f"(90%: {life.lower:.1f} to {life.upper:.1f})"
        ) + "".join(f"\nWarning: {text}" for text in self.audit.warnings)
