"""A fitted chloride model, and the questions that it answers."""

from collections.abc import Iterable
from dataclasses import asdict
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.data import storage
from infrabayes.data.audit import Audit
from infrabayes.data.cores import Cores, join, read_cores
from infrabayes.data.tables import Source
from infrabayes.diagnostics.comparison import Scores
from infrabayes.diagnostics.summaries import median_interval
from infrabayes.diagnostics.validation import leave_one_out
from infrabayes.diagnostics.verdicts import passed, warn_if_failed
from infrabayes.errors import InputError, counted, warn
from infrabayes.models.chloride import assessment, classical, comparison, criticism, predictions, sampling
from infrabayes.models.chloride.classical import Replicates
from infrabayes.models.chloride.draws import Draws
from infrabayes.models.chloride.limits import LIMIT_STATES
from infrabayes.models.chloride.parameters import PAPERS_SKIN
from infrabayes.models.chloride.places import Exposed
from infrabayes.models.chloride.reliability import Reliability, bound, chances
from infrabayes.models.chloride.sample import Ratings, Sample, prepare, read_ratings
from infrabayes.models.fits import Fit

if TYPE_CHECKING:
    from infrabayes.models.chloride.model import ChlorideModel

type Numbers = float | Iterable[float]

USUAL_BETA = 1.3


class ChlorideFit(Fit):
    """What `ChlorideModel.fit`, `update` and `load` return.

    Answers are tables in years, mm and the unit of the cores; diffusivities are in cm² a year. `lower` and `upper`
    bound a central 90% interval. The limit states are 1, corrosion starts; 2, the cover cracks; and 3, a fifth of the
    steel is lost. Their probabilities are for one place in a group: the expected share of its steel.
    """

    _SAME_DATA = "Fit each model to the same cores and ratings, in one unit, and with one --skin."

    def __init__(
        self, model: "ChlorideModel", sample: Sample, idata: xr.DataTree, options: sampling.Options, seed: int
    ) -> None:
        self.model, self.cores, self.idata, self.seed = model, sample.cores, idata, seed
        self._sample, self._options = sample, options

    @cached_property
    def audit(self) -> Audit:
        """What was set aside, what the model assumed, and their warnings."""
        return assessment.audit(self._draws)

    @property
    def threshold(self) -> float:
        """The nominal chloride at which corrosion starts, in the unit of the cores."""
        return self._sample.threshold

    def update(
        self,
        cores: Cores | Source | None = None,
        *,
        ratings: Ratings | None = None,
        density: float | None = None,
        cement_content: float | None = None,
        progress: bool = True,
        **columns: Any,
    ) -> "ChlorideFit":
        """A new fit with another campaign's cores, or with ratings. This one is left as it is.

        A file is read as the first was, unless `read_cores` keywords say otherwise. A slice given again counts once.
        Answers stay in the first campaign's units; `density` and `cement_content` serve to convert to them.
        The SMC step goes on from its particles where the news is of a later age; otherwise all is fitted again.
        """
        site, merged = self._sample.site, self.cores
        if cores is not None:
            earlier = {name: value for name, value in merged._conventions["keywords"].items() if name != "years"}
            new = cores if isinstance(cores, Cores) else read_cores(cores, **earlier | columns)
            merged = join(merged, new, density or site.density, cement_content or site.cement_content)
            if len(merged.rows) == len(self.cores.rows) and np.isclose(
                merged.rows.chloride.sum(), self.cores.rows.chloride.sum()
            ):
                warn("These cores are all in the fit already.")
        rated = pd.concat([self._sample.ratings, read_ratings(ratings, site, list(merged.rows.group.unique()))])
        rated = rated.drop_duplicates(["group", "age"], keep="last").sort_values("age", ignore_index=True)
        previous = self.idata if self._options.sampler == "smc" else None
        return fit_anew(self.model, prepare(site, merged, rated), self._options, self.seed, progress, previous)

    def reliability(self, at: Numbers | None = None) -> pd.DataFrame:
        """The probability of each limit state by each age, `prior` and `posterior`, with its `mcse` and `beta`.

        By default the ages are every year to 100. Where `bound` says so, the figure is only a bound.
        """
        return self._labelled(self._reliability.table(None if at is None else ages_of(at)))

    def service_life(self, beta: float = USUAL_BETA) -> pd.DataFrame:
        """The `life` at which each limit state's β falls to `beta`, and what is `remaining` of it since the last
        inspection's `age`. A life over 1,000 years is infinite. 1.3 is a probability of about 10%.
        """
        return self._labelled(self._reliability.lives(target_beta(beta)))

    def importance(self, limit_state: int = 1, at: float | None = None) -> pd.DataFrame:
        """Each variable's `share` in a limit state by an age, by default 30 years after the last inspection.

        `shift` is how many standard deviations from its median the variable lies, on average, in a failure.
        """
        if limit_state not in LIMIT_STATES:
            raise InputError(f"The limit state is 1, 2 or 3, not {limit_state!r}.")
        return self._reliability.importance(limit_state, None if at is None else float(ages_of(at)[0]))

    def predicted(self) -> pd.DataFrame:
        """The interval for a reading on each row that has none. Its `depth` is in the unit of the input."""
        return self._labelled(predictions.blanks(self._draws, np.random.default_rng(self.seed)))

    def profiles(self, at: Numbers | None = None, depths: Numbers | None = None) -> pd.DataFrame:
        """The true chloride at a place in each group, by default at its last inspection and 20 and 50 years later."""
        sample, tables = self._sample, []
        deepest = max(sample.cores.rows.bottom.max(), 0 if sample.site.cover is None else 1.3 * max(self._covers))
        where = np.linspace(0, 10 * np.ceil(deepest / 10), 101) if depths is None else np.array(depths, float).ravel()
        if not (where >= 0).all():
            raise InputError(f"Depths are mm from the face, not {depths!r}.")
        for group in sample.groups:
            for age in sample.age(group) + np.array([0, 20, 50]) if at is None else ages_of(at):
                tables.append(predictions.profiles(self._draws, group, age, where, np.random.default_rng(self.seed)))
        return self._labelled(pd.concat(tables, ignore_index=True))

    def fitted(self) -> pd.DataFrame:
        """Each reading beside the interval about its core's curve, and the `quantile` at which it lies."""
        return self._labelled(self._fitted.copy())

    def core_parameters(self) -> pd.DataFrame:
        """Each core's `surface` chloride, above the background, and its apparent `diffusivity` at its own age."""
        return self._labelled(predictions.by_core(self._draws))

    def parameters(self) -> pd.DataFrame:
        """Each uncertain parameter's posterior, beside its prior. `group` is blank where all groups share it."""
        return self._labelled(assessment.parameters(self._draws).reset_index(drop=True))

    def classical(self, background: float | None = None) -> pd.DataFrame:
        """A least-squares curve through each core, as in ASTM C1556, whose `surface` includes the `background`.

        The background is fitted unless given. A first slice that is below the second is left out.
        """
        return self._labelled(classical.least_squares(self.cores, background))

    def replicates(self) -> Replicates:
        """The error's size and correlation from cores of one group and age, sliced alike, as in the paper."""
        skin = self._sample.site.skin
        return classical.replicates(self.cores, PAPERS_SKIN if skin is None else skin)

    def compare_errors(self, progress: bool = True) -> pd.DataFrame:
        """Lognormal and normal errors, correlated and independent, best first. It fits the three others.

        `elpd` is the log density of each whole core's readings given the other cores, summed. `unreliable_cores`
        counts those for which importance sampling failed (Pareto k over 0.7).
        """
        if len(self._sample.units) < 3:
            raise InputError("Error models are compared by leaving out whole cores, which takes three or more.")
        scores = {}
        for changes in comparison.error_models(self._sample.site):
            fit = self._variant(changes, progress)
            pointwise = comparison.core_log_likelihood(Draws(fit._sample, fit.idata, 4000 if fit._exposed else 500))
            kind = "independent" if changes["correlation"] == "independent" else "correlated"
            scores[changes["errors"], kind] = *leave_one_out(pointwise), fit.converged
        return comparison.ranking(scores)

    def error_cases(self, at: Numbers | None = None, sizes: Numbers | None = None) -> pd.DataFrame:
        """What the error model does to each probability in the paper's model: the eight cases of its Table 3 or, with
        `sizes`, case 1 with each as the standard deviation of the logarithm (Figure 12). `ratio` is to the prior.
        """
        if not self._exposed:
            raise InputError("These cases are of the paper's model, which needs an exposure. See compare_errors.")
        ages = ages_of(self._sample.age(self._sample.groups[0]) if at is None else at)
        swept = [] if sizes is None else [(1, ("lognormal", size, "measured")) for size in np.array(sizes, float).flat]
        tables = []
        for number, case in swept or comparison.TABLE_3.items():
            fit = self._variant(comparison.paper_case(self._sample, *case), False)
            for (_, state), before in self._reliability.before.items():
                posterior, error = chances(Exposed(fit._sample, fit.idata).tail(state, ages, self.seed), ages)
                columns = dict(zip(("case", "errors", "error_size", "correlation"), (number, *case), strict=True))
                columns |= {"age": ages, "limit_state": state, "prior": chances(before, ages)[0]}
                tables.append(
                    pd.DataFrame(columns | {"posterior": posterior, "mcse": error, "bound": bound(posterior)})
                )
        return pd.concat(tables, ignore_index=True).assign(ratio=lambda table: table.posterior / table.prior)

    def check(self) -> pd.DataFrame:
        """Rows of `statistic, parameter, value, threshold, verdict, remedy`."""
        return pd.concat([self._convergence, assessment.misfit(self._sample, self._fitted)], ignore_index=True)

    @property
    def converged(self) -> bool:
        """Whether no row of `check` fails."""
        return passed(self._convergence)

    def save(self, path: storage.PathLike) -> None:
        """Write one netCDF file, for `infrabayes.load`, `--resume` or plain xarray."""
        cores, audit = self.cores, asdict(self.cores.audit)
        tables = {"rows": cores.rows, "ratings": self._sample.ratings, "audit": audit.pop("entries")}
        settings = {
            "model": self._sample.site.to_json(),
            "unit": cores.unit,
            "conventions": dict(cores._conventions),
            "audit": audit,
            "options": asdict(self._options),
            "seed": self.seed,
        }
        storage.write(path, storage.Saved("chloride", settings, tables, self.idata))

    @cached_property
    def _predictive(self) -> pd.DataFrame:
        return self._labelled(criticism.predictive(self._sample, self.idata, np.random.default_rng(self.seed)))

    @cached_property
    def _sensitivity(self) -> pd.DataFrame:
        return criticism.sensitivity(Draws(self._sample, self.idata))

    def _scored_data(self) -> pd.DataFrame:
        return criticism.scored_data(self._sample)

    def _scores(self, refits: int) -> Scores:
        def fit_to(sample: Sample) -> tuple[xr.DataTree, bool]:
            fit = _first_converged(self.model, sample, self._options, self.seed, False, None)
            return fit.idata, fit.converged

        return criticism.scores(self._sample, self.idata, fit_to, refits)

    def _headline(self) -> pd.DataFrame:
        sample, ahead = self._sample, criticism.ahead(self._draws)
        table = pd.DataFrame({"quantity": list(ahead), **median_interval(np.column_stack([*ahead.values()]), "value")})
        if sample.site.cover is None:
            return table
        ages = {group: sample.age(group) + criticism.YEARS_AHEAD for group in sample.groups}
        rows = self.reliability(sorted(set(ages.values()))).query("limit_state == 1")
        chances = [
            (f"{criticism.label(sample, row.group)}probability of corrosion by {row.age:.3g} years", row.posterior)
            for row in rows[rows.age == rows.group.map(ages)].itertuples()
        ]
        return pd.concat([pd.DataFrame(chances, columns=["quantity", "value"]), table])

    def _variant(self, changes: dict[str, Any], progress: bool) -> "ChlorideFit":
        model = type(self.model)(self._sample.site, **changes)
        if model == self.model:
            return self
        sample = prepare(model._site, self.cores, self._sample.ratings)
        return _first_converged(model, sample, self._options, self.seed, progress, None)

    @property
    def _exposed(self) -> bool:
        return self._sample.site.exposure is not None

    @property
    def _covers(self) -> list[float]:
        return [self._sample.cover(group) for group in self._sample.groups]

    @cached_property
    def _draws(self) -> Draws:
        return Draws(self._sample, self.idata, 4000)

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return predictions.fitted(Draws(self._sample, self.idata, 1000))

    @cached_property
    def _reliability(self) -> Reliability:
        return Reliability(self._sample, self.idata, self.seed)

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return assessment.convergence(self.idata)

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["units"] = f"years; mm; {self.cores.unit}; cm² a year"
        if self._sample.site.cover is not None:
            table.attrs["threshold"] = f"{self.threshold:.3g} {self.cores.unit}"
        return table

    def __repr__(self) -> str:
        sample, state = self._sample, "converged" if self.converged else "NOT CONVERGED, see check()"
        readings, cores = counted(len(sample.readings), "reading"), counted(len(sample.units), "core")
        lines = [f"Chloride fit to {readings} of {cores}: {state}"]
        if sample.site.cover is not None:
            lines.append(f"Corrosion starts at a threshold of {self.threshold:.3g} {self.cores.unit}")
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.audit.warnings)])


def ages_of(at: Numbers) -> np.ndarray:
    try:
        ages = np.array(list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at], float)
    except (TypeError, ValueError):
        ages = np.array([np.nan])
    if not (len(ages) and ((ages > 0) & (ages <= 500)).all()):
        raise InputError(f"An age (--at) is the years since exposure began, up to 500; not {at!r}.")
    return ages


def target_beta(beta: float) -> float:
    if not isinstance(beta, Real) or not -2 <= beta <= 4.75:
        raise InputError(f"The target β (--beta) is from -2 to 4.75, a probability of 1e-6; not {beta!r}.")
    return float(beta)


def _first_converged(
    model: "ChlorideModel",
    sample: Sample,
    options: sampling.Options,
    seed: int,
    progress: bool,
    previous: xr.DataTree | None,
) -> ChlorideFit:
    rng = np.random.default_rng([seed, len(sample.units), len(sample.ratings)])
    for idata in sampling.runs(sample, options, rng, previous, progress):
        if (fit := ChlorideFit(model, sample, idata, options, seed)).converged:
            break
    return fit


def fit_anew(
    model: "ChlorideModel",
    sample: Sample,
    options: sampling.Options,
    seed: int,
    progress: bool,
    previous: xr.DataTree | None = None,
) -> ChlorideFit:
    fit = _first_converged(model, sample, options, seed, progress, previous)
    for message in fit.audit.warnings[len(sample.cores.audit.warnings) :]:
        warn(message)
    for message in fit.check().iloc[len(fit._convergence) :].query("verdict == 'warn'").remedy:
        warn(message)
    warn_if_failed(fit._convergence)
    return fit
