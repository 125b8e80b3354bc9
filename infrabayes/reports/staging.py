"""What the staging report and its result files say."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from infrabayes.errors import counted, listing
from infrabayes.models.staging import StagingFit, physics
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
    probability,
    ranges,
    small_probability,
)
from infrabayes.reports.plots.staging import LEAST


class Findings:
    """The answers that the report and the result files share, each worked out once."""

    def __init__(self, fit: StagingFit) -> None:
        self.fit, self.design = fit, fit._design
        self.figures: pd.Series = fit.summary()
        self.waits = "days" if self.design.in_days else "time factors"

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        return self.fit.sensitivity()


TABLES: dict[str, Callable[[Findings], pd.DataFrame]] = {
    "sampling": lambda found: found.fit.sampling(),
    "plan": lambda found: found.fit.plan().assign(recommended=found.figures.recommended),
    "plans": lambda found: found.fit.plans(),
    "policy": lambda found: found.fit.policy(),
    "sensitivity": lambda found: found.sensitivity,
    "parameters": lambda found: found.fit.parameters(),
}


def summary(found: Findings) -> dict[str, Any]:
    more = {"method": found.design.analysis.method, "tests": len(found.fit._tests), "wait_unit": found.waits}
    return found.figures.to_dict() | more


def page(found: Findings, title: str | None) -> Page:
    fit, design, tests = found.fit, found.design, found.fit._tests
    sections = {"The plan": _plan(found), "How many tests": _sampling(found)}
    if len(tests):
        sections = {"The plan": sections["The plan"], "The tests": _tests(found)} | sections
    elif found.figures.provisional:
        sections = dict(reversed(sections.items()))
    if (built := design.construction).settlement:
        caption = "A path that heads for the curve is a warning. The plan does not use these readings."
        sections["Movement"] = [
            picture(lambda ax: plots.stability_chart(built.settlement, built.lateral, ax=ax), caption)
        ]
    sections |= {"Sensitivity": _sensitivity(found), "Model": _model(found)}
    if len(tests):
        sections |= {"Data audit": audit_blocks(fit.audit, "Boring"), "Checks": check_blocks(fit.check())}
    source = f"{counted(len(tests), 'test')} from {listing(tests.source.unique(), 5)}" if len(tests) else "no tests yet"
    subtitle = f"An embankment of {design.embankment.height:g} m; {source}; the {design.analysis.method} method"
    return Page(title or "Staged filling", subtitle, _answer(found), _warnings(found), fit.converged, sections)


def _chances(values: pd.Series) -> list[str]:
    return ["–" if np.isnan(value) else small_probability(value, LEAST) for value in values]


def _lifts_and_waits(table: pd.DataFrame) -> dict[str, pd.Series]:
    lifts = table.lifts.str.replace(" ", " + ").replace("alternative", "the other method")
    return {"Lifts (m)": lifts, "Waits": table.waits.str.replace(" ", ", ")}


def _answer(found: Findings) -> list[str]:
    fit, design, figures = found.fit, found.design, found.figures
    buying = (
        f"{counted(figures.best_sample_size, 'test')}, for a Bayes risk of {number(figures.bayes_risk)} against "
        f"{number(figures.risk_without_tests)} with none."
    )
    plan, built, other = fit._best.plan, design.construction, number(design.costs.alternative)
    unit = " days" if design.in_days else " in time factor"
    if count := len(built.lifts):
        extra = round(plan.waits[count - 1] - built.waits[-1], 9)
        rest = physics.Plan(plan.lifts[count:], plan.waits[count:])
        text = f"to {f'wait {extra:g}{unit} more, and then place' if extra else 'go on now, with'} {rest}"
    else:
        text = str(rest := plan)
    text += unit * bool(rest.waits)
    slip = small_probability(figures.failure_probability, LEAST)
    risk = f"Its probability of a slip is {slip}, and its expected loss {number(figures.expected_loss)}"
    if figures.recommended:
        decision = [f"the best plan is {text}.", f"{risk}, against {other} for the other construction method."]
    else:
        decision = [f"no staged plan is as cheap as the other construction method, at {other}."]
        decision.append(f"Even the safest, {text}, has a probability of a slip of {slip}.")
    decision[1] += fit._slip_as_measured
    if figures.provisional:
        policy = fit.policy()
        share = probability(policy.probability[policy.lifts == "alternative"].sum())
        return [
            f"Buy {buying}"
            if figures.bayes_risk <= figures.risk_without_tests
            else f"No sample pays. The best is {buying}",
            f"Their mean will choose the plan, or with a probability of {share} the other construction method.",
            f"Should they average {design.ground.prior_mean:g} kPa, {' '.join(decision)}",
        ]
    basis = f"Given that {sum(built.lifts):g} m of fill has stood" if count else "On these tests"
    mean = f"The {'tests put' if len(fit._tests) else 'prior puts'} the mean strength before filling at"
    return [
        f"{basis if count or len(fit._tests) else 'With no tests'}, {decision[0]}",
        decision[1],
        f"{mean} {ranges(fit.parameters(), 'median')[0]} kPa. Before any testing, the best sample was {buying}",
    ]


def _warnings(found: Findings) -> list[str]:
    design, figures, warnings = found.design, found.figures, list(found.fit.audit.warnings)
    sizes = design.plans.sample_sizes
    if figures.provisional and figures.risk_without_tests < figures.bayes_risk:
        warnings.append("None of the sample sizes pays for itself. Add smaller ones, or 0, to [plans] sample_sizes.")
    elif figures.provisional and len(sizes) > 1 and figures.best_sample_size == sizes[-1]:
        warnings.append("The best sample size is the largest allowed. Add larger ones to [plans] sample_sizes.")
    if figures.recommended and figures.failure_probability > 0.05:
        warnings.append(
            f"The cheapest plan slips with a probability of {probability(figures.failure_probability)}. It minimises "
            "the expected loss, and meets no code: check that [costs] failure counts all that a slip would cost."
            + " The deadline may be forcing it."
            * (design.plans.deadline is not None)
        )
    ahead = found.fit.plan().query("not placed")
    if figures.recommended and not design.ground.model_error and ahead.safety_factor.min() < 1.2:
        warnings.append(
            f"Safety factors as low as {ahead.safety_factor.min():.2f} are accepted because the stability analysis is "
            "taken as exact. To allow for its error, give [ground] model_error, such as 0.1."
        )
    return warnings


def _plan(found: Findings) -> list[Block]:
    fit, plan, others = found.fit, found.fit.plan(), found.fit.plans()
    stages = {
        "Stage": [f"{row.stage}{' (placed)' * row.placed}" for row in plan.itertuples()],
        "Lift (m)": plan.lift.map("{:g}".format),
        "Height (m)": plan.height.map("{:g}".format),
        f"Then wait ({found.waits})": [*plan.wait[:-1].map("{:g}".format), "–"],
        "Safety factor": plan.safety_factor.map("{:.2f}".format),
        "Too weak for it": _chances(plan.failure_probability.mask(plan.placed)),
        "A slip by then": _chances(plan.cumulative_probability.mask(plan.placed)),
    }
    ranked = {
        "Rank": others["rank"],
        **_lifts_and_waits(others),
        "A slip": _chances(others.failure_probability),
        "Expected loss": others.expected_loss,
    }
    caption = "F is the safety factor at the expected strength, and P the probability that the ground is too weak."
    lead = ["This plan is provisional, until the tests are in."] * found.figures.provisional
    lead += ["The other construction method is cheaper than any plan. This one is the safest."] * (
        not found.figures.recommended
    )
    plot = picture(lambda ax: plots.staging_plan(fit, ax=ax), caption, 3.6)
    return [*lead, plot, grid(stages), *[grid(ranked, "The best plan and the runners-up")] * (len(others) > 1)]


def _tests(found: Findings) -> list[Block]:
    values, caption = found.fit.parameters(), "Stability rests on the mean, not on single tests. Bands hold 90%."
    table = {
        "Parameter": values.parameter,
        "Prior": ranges(values, "prior_median", "prior_lower", "prior_upper"),
        "Posterior": ranges(values, "median"),
    }
    return [picture(lambda ax: plots.staging_strengths(found.fit, ax=ax), caption), grid(table)]


def _means(row: Any) -> str:
    if np.isnan(row.from_mean) or np.isinf([row.from_mean, row.to_mean]).all():
        return "any" if np.isinf(row.from_mean) else number(row.sample_mean)
    low, high = number(row.from_mean), number(row.to_mean)
    return (
        f"under {high}" if np.isinf(row.from_mean) else f"over {low}" if np.isinf(row.to_mean) else f"{low} to {high}"
    )


def _sampling(found: Findings) -> list[Block]:
    figures, policy = found.figures, found.fit.policy()
    table = {
        "Sample mean (kPa)": [_means(row) for row in policy.itertuples()],
        "How likely": policy.probability.map(probability),
        **_lifts_and_waits(policy),
        "A slip": _chances(policy.failure_probability),
        "Expected loss": policy.expected_loss,
    }
    caption = (
        f"Before any testing, the results of {counted(figures.best_sample_size, 'test')} are worth "
        f"{number(figures.value_of_sample_information)}, and perfect knowledge of the mean strength "
        f"{number(figures.value_of_perfect_information)}."
    )
    return [
        picture(lambda ax: plots.staging_risk(found.fit, ax=ax), caption, 3.4),
        grid(
            table, f"From the mean of {counted(figures.best_sample_size, 'test')} to the plan", not figures.provisional
        ),
    ]


def _sensitivity(found: Findings) -> list[Block]:
    rows = found.sensitivity
    table = {
        "If": rows.change,
        "Tests": rows.best_sample_size,
        "Bayes risk": rows.bayes_risk,
        **_lifts_and_waits(rows),
        "Expected loss": rows.expected_loss,
        "Regret": [number(row.regret) if row.regret > 1e-4 * row.expected_loss else "0" for row in rows.itertuples()],
    }
    worst = rows.loc[rows.regret.idxmax()]
    text = "Regret is the further loss from keeping to the decision above, if a change is the truth."
    text += f" It is largest for {worst.change}." * bool(worst.regret > 1e-4 * worst.expected_loss)
    text += " With so many plans, the sample size was not varied." * bool(rows.bayes_risk.isna().any())
    return [text, grid(table)]


def _model(found: Findings) -> list[Block]:
    design, top = found.design, found.design.embankment.height
    rule = (
        "The first slip ends the staged work, and the cost of finishing by other means is added."
        if design.exact
        else "As in Matsuo and Asaoka's paper, the stages' losses are summed as if each could fail on its own, and the "
        "sample mean takes nine values."
    )
    return [
        f"The loss is the cost of the waits and of any slip, which is {number(float(physics.slip_cost(design, top)))} "
        f"at the full height. {rule} The stability number there is {found.figures.stability_number:.3f}, and "
        f"{physics.spatial_share(design):.1%} of a test's variance is left in the average along the slip circle.",
        Listing(repr(found.fit.model)),
    ]
