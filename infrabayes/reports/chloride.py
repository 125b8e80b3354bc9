"""What the chloride report and its result files say."""

import json
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.errors import InputError, counted, listing
from infrabayes.models.chloride import ChlorideFit, parameters
from infrabayes.models.chloride.classical import Replicates
from infrabayes.models.chloride.fit import USUAL_BETA, Numbers, ages_of, target_beta
from infrabayes.models.chloride.limits import LIMIT_STATES
from infrabayes.models.chloride.reliability import LEAST
from infrabayes.reports import plots
from infrabayes.reports.page import (
    Block,
    Listing,
    Page,
    audit_blocks,
    check_blocks,
    grid,
    number,
    picture,
    ranges,
    small_probability,
)

_GROUPS_SHOWN, _ROWS_SHOWN = 10, 100
_SWEEP = (0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 5)


class Findings:
    """The answers that the report and the result files share, each worked out once."""

    def __init__(
        self, fit: ChlorideFit, *, at: Numbers | None = None, beta: float = USUAL_BETA, compare_errors: bool = False
    ) -> None:
        self.fit, self.sample, self.beta = fit, fit._sample, target_beta(beta)
        self.at = None if at is None else ages_of(at)
        self.covered = self.sample.site.cover is not None
        self.comparison = fit.compare_errors() if compare_errors and len(self.sample.units) >= 3 else None
        self.cases = fit.error_cases() if compare_errors and fit._exposed and self.covered else None
        if compare_errors and self.comparison is None and self.cases is None:
            fit.compare_errors()

    def ages(self, group: str) -> list[float]:
        now = self.sample.age(group)
        return sorted({now, *(now + np.array([20, 50]) if self.at is None else self.at)})

    @cached_property
    def reliability(self) -> pd.DataFrame:
        extra = self.fit.reliability(sorted({age for group in self.sample.groups for age in self.ages(group)}))
        extra = extra[[row.age in self.ages(row.group) for row in extra.itertuples()]]
        table = pd.concat([self.fit.reliability(), extra]).drop_duplicates(["group", "limit_state", "age"])
        return table.sort_values(["group", "limit_state", "age"], ignore_index=True)

    @cached_property
    def lives(self) -> pd.DataFrame:
        return self.fit.service_life(self.beta)

    @cached_property
    def predicted(self) -> pd.DataFrame:
        return self.fit.predicted()

    @cached_property
    def replicates(self) -> Replicates | None:
        try:
            return self.fit.replicates()
        except InputError:
            return None

    def chance(self, group: str, age: float, state: int) -> Any:
        table = self.reliability
        return table[(table.group == group) & (table.age == age) & (table.limit_state == state)].iloc[0]


def _with_cover(answer: Callable[[Findings], pd.DataFrame], columns: str) -> Callable[[Findings], pd.DataFrame]:
    return lambda found: answer(found) if found.covered else pd.DataFrame(columns=columns.split())


def _or_header(table: pd.DataFrame | None, columns: str) -> pd.DataFrame:
    return pd.DataFrame(columns=columns.split()) if table is None else table


TABLES: dict[str, Callable[[Findings], pd.DataFrame]] = {
    "predicted": lambda found: found.predicted,
    "reliability": _with_cover(
        lambda found: found.reliability, "group age limit_state prior posterior mcse beta prior_mcse bound"
    ),
    "life": _with_cover(lambda found: found.lives, "group limit_state beta age life remaining mcse prior_life"),
    "importance": _with_cover(lambda found: found.fit.importance(), "group age variable share shift"),
    "profiles": lambda found: found.fit.profiles(found.at),
    "fitted": lambda found: found.fit.fitted(),
    "core_parameters": lambda found: found.fit.core_parameters(),
    "parameters": lambda found: found.fit.parameters(),
    "classical": lambda found: found.fit.classical(),
    "error_models": lambda found: _or_header(
        found.comparison, "errors correlation elpd difference difference_se unreliable_cores converged"
    ),
    "error_cases": lambda found: _or_header(
        found.cases, "case errors error_size correlation age limit_state prior posterior mcse bound ratio"
    ),
}


def summary(found: Findings) -> dict[str, Any]:
    return {
        "unit": found.fit.cores.unit,
        "threshold": found.fit.threshold if found.covered else None,
        "cover": found.sample.site.cover,
        "service_life": json.loads(found.lives.to_json(orient="records")) if found.covered else [],
    }


def page(found: Findings, title: str | None) -> Page:
    fit, sample, checks = found.fit, found.sample, found.fit.check()
    single, groups = len(sample.groups) == 1, _worst_first(found)
    sections = {} if single or not found.covered else {"All groups": _overview(found)}
    for group in groups[:_GROUPS_SHOWN]:
        sections["Profiles and limit states" if single else f"Group {group}"] = _group(found, group, single)
    if len(predicted := found.predicted.head(_ROWS_SHOWN)):
        table = {"Core": predicted.core, "Depth (mm)": predicted.depth_mm, fit.cores.unit: ranges(predicted, "median")}
        sections["Predicted readings"] = [grid(table, f"{len(predicted)} of {len(found.predicted):,}")]
    sections |= {"Errors": _errors(found), "Model": _model(found)}
    sections |= {"Data audit": audit_blocks(fit.audit, "Core"), "Checks": check_blocks(checks)}
    subtitle = (
        f"{counted(len(sample.readings), 'reading')} of {counted(len(sample.units), 'core')}, "
        f"from {listing(fit.cores.rows.source.unique(), 5)}"
    )
    warnings = [*fit.audit.warnings, *checks.iloc[len(fit._convergence) :].query("verdict == 'warn'").remedy]
    if found.comparison is not None and (
        found.comparison.unreliable_cores.iloc[0] or not found.comparison.converged.all()
    ):
        warnings.append("Part of the comparison of error models is unreliable. Its table says which.")
    if found.comparison is None and found.cases is not None:
        warnings.append("Error models are ranked only with three cores or more. The report shows what each would do.")
    return Page(title or "Chloride and corrosion", subtitle, _answer(found), warnings, fit.converged, sections)


def _worst_first(found: Findings) -> list[str]:
    if not found.covered:
        return found.sample.groups
    return list(found.lives.query("limit_state == 1").sort_values("remaining", kind="stable").group)


def _life(row: Any) -> str:
    if np.isinf(row.life):
        return "not within 1,000 years"
    if row.remaining < 0:
        return f"passed already, {'at ' + format(row.life, '.0f') + ' years' if row.life >= 1 else 'from the start'}"
    return f"at {row.life:.0f} years, {row.remaining:.0f} after the last inspection"


def _sentences(found: Findings, group: str) -> list[str]:
    ages, lives = found.ages(group), found.lives[found.lives.group == group]
    now = found.sample.age(group)
    chance = {age: small_probability(found.chance(group, age, 1).posterior, LEAST) for age in ages}
    later = [f"{chance[age]} by {age:.3g}" for age in ages if age != now]
    return [
        f"The probability that corrosion has started is {chance[now]} at the last inspection ({now:.3g} years)"
        f"{'; ' * bool(later)}{listing(later)}.",
        f"A probability of {small_probability(special.ndtr(-found.beta), LEAST)} (β = {found.beta:g}) is reached: "
        + "; ".join(f"that {LIMIT_STATES[row.limit_state]}, {_life(row)}" for row in lives.itertuples())
        + ".",
    ]


def _answer(found: Findings) -> list[str]:
    fit, sample, site, unit = found.fit, found.sample, found.sample.site, found.fit.cores.unit
    if not found.covered:
        cores = fit.core_parameters()
        lines = [
            f"The median core has {number(cores.surface.median())} {unit} at its surface, above the background, and an "
            f"apparent diffusivity of {number(cores.diffusivity.median())} cm² a year.",
            "For the probability of corrosion, give the cover (--cover).",
        ]
    else:
        worst = _worst_first(found)[0]
        lines = [] if len(sample.groups) == 1 else [f"Of {len(sample.groups)} groups, {worst} has the least life left."]
        lines += _sentences(found, worst)
        source = "as given" if site.threshold else "the default; set yours with --threshold"
        lines.append(
            f"This is for a threshold of {fit.threshold:.3g} {unit} ({source}), a cover of {sample.cover(worst):g} mm "
            f"and {site.bar_diameter or parameters.USUAL_BAR:g} mm bars{'' if site.bar_diameter else ' (assumed)'}. "
            "The threshold and the cover vary from place to place."
        )
    if found.comparison is not None:
        best, second = found.comparison.iloc[0], found.comparison.iloc[1]
        lines.append(
            f"{best.correlation.capitalize()} {best.errors} errors predict a withheld core best, by "
            f"{-second.difference:.1f} ± {second.difference_se:.1f} in log density over {second.correlation} "
            f"{second.errors} ones."
        )
    return lines


def _years(values: pd.Series) -> list[str]:
    return ["> 1,000" if np.isinf(value) else f"{value:.0f}" for value in values]


def _overview(found: Findings) -> list[Block]:
    groups, sample = _worst_first(found), found.sample
    lives = found.lives.pivot(index="group", columns="limit_state", values="life").loc[groups]
    table = {
        "Group": groups,
        "Cores": [int((sample.units.group == group).sum()) for group in groups],
        "Age": [f"{sample.age(group):.3g}" for group in groups],
        "Corroding now": [small_probability(found.chance(g, sample.age(g), 1).posterior, LEAST) for g in groups],
        **{name.capitalize(): _years(lives[state]) for state, name in LIMIT_STATES.items()},
    }
    more = [f"The first {_GROUPS_SHOWN} follow in full. The CSV files have all."] * (len(groups) > _GROUPS_SHOWN)
    return [grid(table, f"The age in years at which each limit state reaches β = {found.beta:g}"), *more]


def _group(found: Findings, group: str, single: bool) -> list[Block]:
    fit, ages = found.fit, found.ages(group)
    blocks: list[Block] = [" ".join(_sentences(found, group))] if found.covered and not single else []
    caption = "Each band holds the true profile at 90% of places. Readings scatter about it, and may be washed out."
    blocks.append(
        picture(lambda ax: plots.chloride_profiles(fit, group, at=ages[:: len(ages) - 1 or 1], ax=ax), caption)
    )
    if not found.covered:
        return blocks
    caption = "The probability for one place, which is also the expected share of the steel."
    blocks.append(picture(lambda ax: plots.chloride_reliability(fit, group, beta=found.beta, ax=ax), caption))
    rows = pd.DataFrame([found.chance(group, age, state) for state in LIMIT_STATES for age in ages])
    table = {
        "Limit state": rows.limit_state.map(LIMIT_STATES).str.capitalize(),
        "By age": rows.age.map("{:.3g}".format),
        "Before the data": [small_probability(value, LEAST) for value in rows.prior],
        "After": [small_probability(value, LEAST) for value in rows.posterior],
        "Monte Carlo error": (rows.mcse / rows.posterior).map("{:.0%} of it".format).where(rows.bound == ""),
        "β": rows.bound.map({"": "", "at most": "> ", "at least": "< "}) + rows.beta.map("{:.2f}".format),
    }
    blocks.append(grid(table, "Probabilities", folded=not single))
    if group == _worst_first(found)[0] and fit.importance().query("group == @group").share.notna().all():
        caption = "What matters most, and so is most worth measuring."
        blocks.append(picture(lambda ax: plots.chloride_importance(fit, group, ax=ax), caption, 2.6))
    return blocks


def _errors(found: Findings) -> list[Block]:
    blocks: list[Block] = []
    if (ranked := found.comparison) is not None:
        table = {
            "Errors": ranked.correlation + " " + ranked.errors,
            "Log density": ranked.elpd.map("{:.1f}".format),
            "Against the best": [f"{row.difference:.1f} ± {row.difference_se:.1f}" for row in ranked.itertuples()],
            "Unreliable cores": ranked.unreliable_cores,
            "Converged": ranked.converged.map({True: "yes", False: "no"}),
        }
        blocks.append(grid(table, "Each whole core predicted from the others, on the scale of the readings"))
    if (cases := found.cases) is not None:
        names = (f"{row.case}: {row.errors} {row.error_size:g}, {row.correlation}" for row in cases[::3].itertuples())
        sweep = found.fit.error_cases(sizes=_SWEEP)
        blocks.append(picture(lambda ax: plots.error_cases(cases, ax=ax), f"Cases {'; '.join(names)}.", 3.4))
        blocks.append(picture(lambda ax: plots.error_cases(sweep, ax=ax), "Case 1, with other sizes.", 3.4))
    if not blocks:
        blocks.append("To compare lognormal and normal errors, correlated and independent, add --compare-errors.")
    if (replicates := found.replicates) is not None:
        caption = "Cores of one group and age taken as replicates. This includes true differences between their places."
        blocks.append(picture(lambda ax: plots.replicate_scatter(replicates, ax=ax), caption, 3.4))
        if len(replicates.correlations):
            caption = "A core that is high at one depth tends to be high at the next."
            blocks.append(picture(lambda ax: plots.replicate_correlation(replicates, ax=ax), caption, 3.2))
    return blocks


def _model(found: Findings) -> list[Block]:
    fit, sample, site = found.fit, found.sample, found.sample.site
    formula, values = parameters.cracking_formula(site), fit.parameters()
    cracking = {
        "paper": "by a formula recalled from the literature, which is unconfirmed",
        "florida": f"by Florida DOT report BA502, with {site.corroding_length:g} mm of the bar corroding",
    }.get(str(formula), f"at a loss of {formula} mg/cm²")
    unconfirmed = site.relation == "paper" or (site.exposure and site.relation is None)
    table = {
        "Parameter": values.parameter,
        "Group": values.group,
        "Prior": ranges(values, "prior_median", "prior_lower", "prior_upper"),
        "Posterior": ranges(values, "median"),
    }
    return [
        f"Fick's diffusion, fitted by {fit._options.sampler.upper()} (seed {fit.seed}). Steel is lost at 6.1 mg/cm² a "
        f"year until the cover cracks ({cracking}), and then at 79.3. Cores say nothing of those rates, so cracking "
        "and steel loss rest on them as assumed."
        + (" The relation for the diffusivity is unconfirmed." if unconfirmed else ""),
        Listing(fit.model._describe(sample.per_kg, fit.cores.unit)),
        grid(table, "Prior against posterior", folded=True),
    ]
