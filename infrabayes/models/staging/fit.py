"""A staging model with the tests so far, and the decisions that follow."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes import diagnostics
from infrabayes.data import storage
from infrabayes.data.audit import Audit, copy_of, joined
from infrabayes.data.strengths import COLUMNS, Strengths
from infrabayes.diagnostics import verdicts
from infrabayes.diagnostics.comparison import Scores
from infrabayes.diagnostics.summaries import median_interval, mixture_interval
from infrabayes.errors import InputError, counted, listing, warn
from infrabayes.inference import nuts
from infrabayes.inference.priors import Normal, median
from infrabayes.models.fits import Fit
from infrabayes.models.site_files import read_settings
from infrabayes.models.staging import assessment, criticism, ground, losses, physics, sensitivity
from infrabayes.models.staging.design import Construction, Design
from infrabayes.models.staging.losses import Belief, Outlook
from infrabayes.models.staging.physics import Plan
from infrabayes.models.staging.preposterior import Preposterior, written
from infrabayes.models.staging.space import MOST_SLOW_PLANS, is_slow, space_of

if TYPE_CHECKING:
    from infrabayes.models.staging.model import StagingModel

# With more plans than this, sensitivity leaves out the sample sizes, each of which takes dozens of searches.
_MOST_PLANS_VARIED = 10**5


class Tests(NamedTuple):
    """Every test given, with the consolidated fill that was `carried` when it was made."""

    rows: pd.DataFrame
    audit: Audit


def with_tests(earlier: Tests | None, new: Strengths | None, carried: float) -> Tests:
    if earlier is None:
        kinds = dict(zip([*COLUMNS, "carried"], (str, float, float, int, str, int, float), strict=True))
        earlier = Tests(pd.DataFrame(columns=list(kinds)).astype(kinds), Audit())
    if new is None:
        return earlier
    if not isinstance(new, Strengths):
        raise InputError(f"The model takes what infrabayes.read_strengths returns, not a {type(new).__name__}.")
    if len(new.rows.merge(earlier.rows[COLUMNS].drop_duplicates())) == len(new.rows):
        raise InputError(f"The tests in {new.rows.source[0]} are in the fit already. Give only the new ones.")
    rows = pd.concat([earlier.rows, new.rows.assign(carried=carried)], ignore_index=True)
    return Tests(rows, joined(earlier.audit, new.audit))


class StagingFit(Fit):
    """What `StagingModel.fit`, `update` and `load` return.

    Answers are in m, kPa and the design's currency. Waits are days if the design has cv or drains, and otherwise time
    factors. With no tests and no fill, the plan is provisional: that for the best number of tests, should their mean
    be the prior's.
    """

    def __init__(self, model: "StagingModel", tests: Tests, idata: xr.DataTree, seed: int, draws: int | None) -> None:
        self.model, self.idata, self.seed = model, idata, seed
        self._design, self._given, self._draws = model._design, tests, draws
        self._audit = copy_of(tests.audit)
        self._tests = ground.usable(self._design, tests.rows, self._audit)

    @cached_property
    def audit(self) -> Audit:
        """What was set aside, what the model assumed, and their warnings."""
        audit, design = copy_of(self._audit), self._design
        audit.warnings += assessment.doubts(design)
        audit.warnings += list(self._misfit.query("verdict == 'warn'").remedy)
        if design.construction.lifts and (stood := losses.standing(design, self._belief(design)).item()) < 0.05:
            audit.warnings.append(
                f"The lifts placed had a probability of only {stood:.1g} to stand, so the plan rests on their having "
                "done so. Check the tests' unit and the stability number, or allow a model_error."
            )
        if design.construction.lifts and self.plan().query("not placed").safety_factor.min() < 1.2:
            audit.warnings.append(
                "The fill that has stood is taken as proof of strength, and the gain from here on as certain, so the "
                "probabilities may be far too low. Check the consolidation by new tests or by settlement readings."
            )
        return audit

    def update(
        self,
        strengths: Strengths | None = None,
        *,
        lifts: Iterable[float] | None = None,
        waits: Iterable[float] | None = None,
        progress: bool = True,
    ) -> "StagingFit":
        """A new fit, to plan again. This one is left as it is.

        `lifts` are all that have been placed, and have stood. `waits` has the time after each; the last is the time so
        far. The `strengths` are further tests, made now under that fill.
        """
        given = {name: value for name, value in (("lifts", lifts), ("waits", waits)) if value is not None}
        model = type(self.model)(self._design, construction=given)
        return fit_anew(model, self._given, strengths, self.seed, self._draws, progress, self)

    def plan(self, lifts: Iterable[float] | None = None, waits: Iterable[float] = ()) -> pd.DataFrame:
        """The best plan stage by stage or, given `lifts` and the `waits` between them, your own.

        `failure_probability` is that the ground is too weak for a stage, and `cumulative_probability` that it or an
        earlier one fails. Both are given that the lifts `placed` have stood. The table's `attrs` has the
        `expected_loss`, and whether the plan is `recommended` over the other construction method.
        """
        outlook = self._best if lifts is None else Outlook(self._design, self._best.belief, self._own(lifts, waits))
        plan, stages = outlook.plan, np.arange(1, len(outlook.plan.lifts) + 1)
        table = pd.DataFrame({"stage": stages, "lift": plan.lifts, "wait": [*plan.waits, 0.0]})
        table["failure_probability"], table["safety_factor"] = outlook.failure[0], outlook.safety_factors()
        table["cumulative_probability"], table["height"] = outlook.cumulative[0], np.cumsum(plan.lifts).round(9)
        table["placed"] = stages <= len(self._design.construction.lifts)
        loss = float(outlook.loss[0])
        table.attrs = {"expected_loss": loss, "recommended": loss <= self._design.costs.alternative}
        return table

    def plans(self, count: int = 10) -> pd.DataFrame:
        """The best plan and the runners-up, each with its `failure_probability` at any stage and `expected_loss`.

        Only plans that beat the other construction method are listed. If none does, the safest is.
        """
        nuts.require_whole("count", count, 1)
        belief, space = self._best.belief, space_of(self._design)
        outlooks = [
            Outlook(self._design, belief, plan) for plan in space.worthwhile(self._design, belief, min(count, 1000))
        ]
        rows = [(*written(one.plan), sum(one.plan.waits), one.cumulative[0, -1], one.loss[0]) for one in outlooks]
        table = pd.DataFrame(rows, columns=["lifts", "waits", "duration", "failure_probability", "expected_loss"])
        table.insert(0, "rank", table.index + 1)
        return table

    def sampling(self) -> pd.DataFrame:
        """Before any testing: each sample size's `bayes_risk`, with its `sample_cost`, and the value of its results."""
        return self._before.sizes.copy()

    def summary(self) -> pd.Series:
        """The best sample size and its Bayes risk, the value of information, and the best plan's expected loss."""
        (size, risk), untested = self._before.best, self._before.risk(0)
        figures = {
            "best_sample_size": size,
            "bayes_risk": risk,
            "risk_without_tests": untested,
            "value_of_sample_information": untested - risk + self._design.costs.sample * size,
            "value_of_perfect_information": untested - self._before.risk(math.inf),
            "failure_probability": float(self._best.cumulative[0, -1]),
            "stability_number": physics.stability_number(self._design, self._design.embankment.height),
            "provisional": self._provisional,
        }
        return pd.Series(figures | self.plan().attrs, dtype=object)

    def policy(self, sample_size: int | None = None) -> pd.DataFrame:
        """From the mean of a sample, by default of the best size, to the plan. `probability` is that of such a mean."""
        nuts.require_whole("sample_size", size := self._before.best[0] if sample_size is None else sample_size, 0)
        return self._before.policy(size)

    def sensitivity(self) -> pd.DataFrame:
        """The decisions under other assumptions, and the `regret` of keeping to the best plan if they are true."""
        rows, count = [], space_of(self._before.design).count
        for name, design, factor in sensitivity.variants(self._design, self._understated):
            if is_slow(design) and max(count, space_of(self._design).count) > MOST_SLOW_PLANS:
                continue
            before = self._before.best if name == sensitivity.AS_GIVEN else (np.nan, np.nan)
            if count <= _MOST_PLANS_VARIED and name != sensitivity.AS_GIVEN:
                before = Preposterior(design, 1e-3).best_near(self._before.best[0])
            belief, other = self._belief(design, factor), design.costs.alternative
            plan = space_of(design).worthwhile(design, belief)[0]
            loss = min(Outlook(design, belief, plan).loss[0], other)
            kept = Outlook(design, belief, self._best.plan).loss[0] if self.plan().attrs["recommended"] else other
            rows.append((name, *before, *written(plan if loss < other else None), loss, max(kept - loss, 0)))
        columns = ["change", "best_sample_size", "bayes_risk", "lifts", "waits", "expected_loss", "regret"]
        return pd.DataFrame(rows, columns=columns).astype({"best_sample_size": "Int64"})

    def parameters(self) -> pd.DataFrame:
        """The ground before filling, from the prior and the tests: each parameter's posterior beside its prior."""
        rows = []
        for name, prior in self._design.ground.priors.items():
            if isinstance(prior, float):
                continue
            before = median(prior), *prior.interval()
            band = median_interval(self.idata["posterior"][name].to_numpy().ravel())
            if name == "mean_strength" and len(self._tests):
                band = mixture_interval(*(part[:, None] for part in self._evidence.posterior(self._prior)))
            rows.append((name, *([value.item() for value in band.values()] if len(self._tests) else before), *before))
        columns = ["parameter", "median", "lower", "upper", "prior_median", "prior_lower", "prior_upper"]
        return pd.DataFrame(rows, columns=columns)

    def check(self) -> pd.DataFrame:
        """Rows of `statistic, parameter, value, threshold, verdict, remedy`."""
        return pd.concat([self._convergence, self._misfit], ignore_index=True).astype(
            {"value": float, "threshold": float}
        )

    @property
    def converged(self) -> bool:
        """Whether no row of `check` fails. The closed form always has."""
        return verdicts.passed(self._convergence)

    def save(self, path: storage.PathLike) -> None:
        """Write one netCDF file, for `infrabayes.load` or plain xarray."""
        audit = asdict(self._given.audit)
        tables = {"rows": self._given.rows, "audit": audit.pop("entries")}
        settings = {"model": self._design.to_json(), "audit": audit, "seed": self.seed, "draws": self._draws}
        storage.write(path, storage.Saved("staging", settings, tables, self.idata))

    @cached_property
    def _predictive(self) -> pd.DataFrame:
        return criticism.predictive(self._design, self._tests, self.idata, np.random.default_rng(self.seed))

    @cached_property
    def _sensitivity(self) -> pd.DataFrame:
        return criticism.sensitivity(self._design, self.idata)

    def _scored_data(self) -> pd.DataFrame:
        return criticism.scored_data(self._tests)

    def _scores(self, refits: int) -> Scores:
        def fit_to(tests: pd.DataFrame) -> tuple[xr.DataTree, bool]:
            tree = next(_runs(self._design, tests, self._draws, False, np.random.default_rng(self.seed)))
            return tree, "sample_stats" not in tree.children or verdicts.passed(diagnostics.check(tree))

        return criticism.scores(self._design, self._tests, self.idata, fit_to, refits)

    def _headline(self) -> pd.DataFrame:
        plan, strength = self.plan(), self.parameters().iloc[0]
        rows = [
            ("expected loss of the best plan", plan.attrs["expected_loss"]),
            ("its probability of a slip", plan.cumulative_probability.iloc[-1]),
            *((f"lift {row.stage} (m)", row.lift) for row in plan.itertuples()),
            ("all its waits", plan.wait.sum()),
            ("mean strength (kPa)", *strength[["median", "lower", "upper"]]),
        ]
        return pd.DataFrame(
            [(*row, np.nan, np.nan)[:4] for row in rows], columns=["quantity", "value", "lower", "upper"]
        )

    @property
    def _provisional(self) -> bool:
        return self._tests.empty and not self._design.construction.lifts and self._before.best[0] > 0

    @property
    def _prior(self) -> Normal:
        return Normal(self._design.ground.prior_mean, self._design.ground.prior_sd)

    @property
    def _understated(self) -> float | None:
        """The tests' scatter over the design's, if a check finds it larger."""
        if self._misfit.query("parameter == 'scatter' and verdict == 'warn'").empty:
            return None
        return float(assessment.residuals(self._tests, self._evidence).std(ddof=1) / self._design.ground.scatter)

    @property
    def _slip_as_measured(self) -> str:
        """What the tests' own scatter makes of the best plan, if it matters."""
        if factor := self._understated:
            chance = Outlook(self._design, self._belief(self._design, factor), self._best.plan).cumulative[0, -1]
            if chance > max(1e-3, 1.5 * self._best.cumulative[0, -1]):
                return f" But the tests scatter more than the design says, and by that a slip has {chance:.1%}."
        return ""

    @cached_property
    def _before(self) -> Preposterior:
        return Preposterior(self._design)

    @cached_property
    def _evidence(self) -> ground.Evidence:
        sampled = "sample_stats" in self.idata.children
        return ground.evidence(self._design, self._tests, ground.flat_draws(self.idata) if sampled else {})

    def _belief(self, design: Design, scatter_factor: float = 1.0) -> Belief:
        if self._provisional:
            before, scatter = Preposterior(design), median(design.ground.priors["scatter"])
            return before.belief(self._before.best[0], scatter, np.array([self._prior.mean]))
        if self._tests.empty:
            return ground.prior_belief(design)
        found = self._evidence
        found = found._replace(variance=found.variance * scatter_factor**2, scatter=found.scatter * scatter_factor)
        return ground.belief(design, found, self._prior)

    @cached_property
    def _best(self) -> Outlook:
        design, belief = self._design, self._belief(self._design)
        return Outlook(design, belief, space_of(design).worthwhile(design, belief)[0])

    def _own(self, lifts: Iterable[float], waits: Iterable[float]) -> Plan:
        built, top, between = self._design.construction, self._design.embankment.height, list(waits)
        if len(between) != len(lifts := list(lifts)) - 1:
            raise InputError(f"{counted(len(lifts), 'lift')} need {counted(len(lifts) - 1, 'wait')} between them.")
        own = read_settings(Construction, {"lifts": lifts, "waits": [*between, 0]}, "The plan")
        if not math.isclose(sum(own.lifts), top, rel_tol=1e-6):
            raise InputError(f"The lifts add up to {sum(own.lifts):g} m, and the embankment is {top:g} m high.")
        count = len(built.lifts)
        same = own.lifts[:count] == built.lifts and own.waits[:count][:-1] == built.waits[:-1]
        if not same or own.waits[:count] < built.waits:
            raise InputError(f"The plan must begin with the lifts placed, {listing(built.lifts)} m, and their waits.")
        return Plan(own.lifts, own.waits[:-1])

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.check(self.idata) if "sample_stats" in self.idata.children else verdicts.table([])

    @cached_property
    def _misfit(self) -> pd.DataFrame:
        return verdicts.table(assessment.misfit(self._design, self._tests, self._evidence) if len(self._tests) else [])

    def __repr__(self) -> str:
        state = "" if self.converged else ": NOT CONVERGED, see check()"
        best = f"The best {'provisional ' * self._provisional}plan is"
        if not self.plan().attrs["recommended"]:
            best = "The other construction method is cheaper than any plan. The safest is"
        lines = [
            f"Staging fit to {counted(len(self._tests), 'test')}{state}",
            f"{best} {self._best.plan}.{self._slip_as_measured}",
        ]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.audit.warnings)])


def _runs(
    design: Design, tests: pd.DataFrame, draws: int | None, progress: bool, rng: np.random.Generator
) -> Iterator[xr.DataTree]:
    attempts = nuts.attempts(draws, None, 4, None, progress)
    if not ground.needs_sampling(design, tests):
        return iter([ground.independent_draws(design, tests, rng)])
    from infrabayes.models.staging import graph

    return graph.runs(design, tests, attempts, rng)


def fit_anew(
    model: "StagingModel",
    earlier: Tests,
    new: Strengths | None,
    seed: int,
    draws: int | None,
    progress: bool,
    previous: StagingFit | None = None,
) -> StagingFit:
    design, built, rng = model._design, model._design.construction, np.random.default_rng(seed)
    given = with_tests(earlier, new, float(np.r_[0, physics.consolidated(design, built.lifts, built.waits)][-1]))
    tests = ground.usable(design, given.rows, Audit())
    runs = [previous.idata] if previous and new is None else _runs(design, tests, draws, progress, rng)
    for idata in runs:
        if (fit := StagingFit(model, given, idata, seed, draws)).converged:
            break
    for message in fit.audit.warnings[len(given.audit.warnings) :]:
        warn(message)
    verdicts.warn_if_failed(fit._convergence)
    return fit
