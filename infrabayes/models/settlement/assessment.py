"""What a settlement fit assumed, and whether it can be trusted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from infrabayes import diagnostics
from infrabayes.data.audit import Audit, copy_of, set_aside
from infrabayes.data.plates import Plates
from infrabayes.diagnostics import verdicts
from infrabayes.diagnostics.summaries import median_interval
from infrabayes.diagnostics.verdicts import Verdict
from infrabayes.errors import counted, listing
from infrabayes.models.settlement import analyses
from infrabayes.models.settlement.costly import SURROGATE_ERRORS
from infrabayes.models.settlement.plate import Plate

type Failures = Mapping[str, tuple[str, bool]]


def parameters(plate: Plate) -> pd.DataFrame:
    priors = {name: prior for name, prior in plate.target.priors.items() if name not in SURROGATE_ERRORS}
    values = plate.target.values(plate.points)
    table = pd.DataFrame({"parameter": list(priors), **median_interval(np.column_stack([values[n] for n in priors]))})
    before = [(float(prior.at_score(np.zeros(1))[0]), *prior.interval()) for prior in priors.values()]
    table[["prior_median", "prior_lower", "prior_upper"]] = before
    return table


def audit(plates: Plates, fitted: Mapping[str, Plate], failures: Failures) -> Audit:
    record = copy_of(plates.audit)
    for name, (reason, _) in failures.items():
        rows = plates.rows[plates.rows.plate == name]
        set_aside(record, rows.assign(asset=name), "reading", "its plate could not be fitted", reason)
        record.warnings.append(f"{name} could not be fitted, and has no forecast. {reason}")

    def tell(messages: list[str], names: list[str], text: str) -> None:
        if names:
            messages.append(
                f"{listing(names)}: {text}" if plates.rows.plate.nunique() > 1 else text[0].upper() + text[1:]
            )

    tell(
        record.warnings,
        [name for name, plate in fitted.items() if plate.target.load_unknown],
        "no fill history was given. The load was taken as unknown, placed before or during the readings, and constant "
        "from the last reading on. A later lift or removal is not forecast.",
    )
    tell(
        record.warnings,
        [name for name, plate in fitted.items() if len(plate.readings) < 5],
        "with fewer than five readings, the forecast rests mostly on the priors.",
    )
    tell(
        record.warnings,
        [
            name
            for name, plate in fitted.items()
            if plate.target.history_from_site and plate.target.rows.fill.notna().any()
        ],
        "the fill history of the site file was used, and not the column of fill.",
    )
    tell(
        record.notes,
        [
            name
            for name, plate in fitted.items()
            if plate.target.history.fill.iloc[0] > 0 and not plate.target.settings._costly
        ],
        "fill was in place on the first day. When it was placed is estimated (lead_time).",
    )
    tell(
        record.warnings,
        [
            name
            for name, plate in fitted.items()
            if plate.target.history.fill.iloc[0] > 0 and plate.target.settings._costly
        ],
        "fill was in place on the first day, and was analysed as placed then. Give its true history under [fill].",
    )
    tell(
        record.warnings,
        [name for name, plate in fitted.items() if not plate.target.settings._can_analyse],
        "a saved fit lacks its solver, so its surrogate cannot be checked again after new readings.",
    )
    for name, plate in fitted.items():
        if len(counts := analyses.check(plate)) and (done := counts.iloc[0]).collapsed + done.not_converged:
            share = analyses.failed_share(plate)
            text = (
                f"of {done.analyses:,.0f} analyses, {done.collapsed:,.0f} collapsed and {done.not_converged:,.0f} did "
                f"not converge. They stand for about {share:.1%} of the posterior, and could add as much to a "
                "probability of passing a limit (with_failures)."
            )
            tell(record.warnings if share else record.notes, [name], text)
        odd = plate.surprises()
        if len(odd):
            places = listing(f"{row.source} row {row.row} (day {row.time:g})" for row in odd.itertuples())
            text = f"{counted(len(odd), 'reading')} broke with those before, and had little weight at first: {places}."
            tell(record.notes, [name], text)
        if plate.readings.index[-1] in odd.index:
            tell(
                record.warnings,
                [name],
                f"the last reading (day {plate.last_day:g}) breaks with those before, and the forecast mostly ignores "
                "it. If it is right, the ground has changed: read the plate again soon.",
            )
    return record


def checks(fitted: Mapping[str, Plate], failures: Failures) -> pd.DataFrame:
    tables = [
        pd.concat([diagnostics.check(plate.idata), verdicts.table(_fit_verdicts(plate))]).assign(plate=name)
        for name, plate in fitted.items()
    ]
    for name, (reason, diverged) in failures.items():
        verdict = Verdict("fitted", "all", 0, 1, "fail" if diverged else "warn", reason)
        tables.append(verdicts.table([verdict]).assign(plate=name))
    return pd.concat(tables, ignore_index=True)


def _fit_verdicts(plate: Plate) -> list[Verdict]:
    names, scores = list(plate.target.priors), abs(np.median(plate.points, axis=0))
    name, score = names[scores.argmax()], float(scores.max())
    remedy = f"The readings pull {name} far from its prior. Check the units and the fill, or widen that prior."
    rows = [Verdict("prior z", name, score, 3.5, "pass" if score <= 3.5 else "warn", remedy)]
    if np.isfinite(ratio := analyses.check(plate).ratio.astype(float).max()):
        limit = analyses.MOST_ERROR_RATIO
        remedy = "Fresh analyses differ from the surrogate by more than the fit allows for. Run more (--analyses)."
        good = ratio <= limit
        rows.append(
            Verdict(
                "surrogate's error over that expected",
                "checks",
                ratio,
                limit,
                "pass" if good else "fail" if ratio > 2 * limit else "warn",
                remedy,
            )
        )
    if plate.target.settings.errors == "persistent":
        share, remedy = len(plate.surprises()) / len(plate.readings), "Many readings break with the model. Check them."
        rows.append(Verdict("surprising readings", "share", share, 0.1, "pass" if share <= 0.1 else "warn", remedy))
        share = plate.explained()
        remedy = (
            "The model explains little of the settlement without its errors, so the forecast is poor. Check the fill, "
            "and the site's values and their units."
        )
        # With no fill history, the errors are meant to stand in for the lifts.
        fits = 0.3 < share < 3 or plate.target.load_unknown
        rows.append(Verdict("settlement explained", "share", share, 0.3, "pass" if fits else "warn", remedy))
    elif len(plate.readings) > 5:
        timeline = plate.target.timeline
        track, noise = plate.target.track(plate.points[::4], timeline), plate.target.values(plate.points)["noise"]
        misfit = (timeline.reading - track.mean.mean(axis=0))[timeline.read] / np.median(noise)
        size, memory = float(np.sqrt(np.mean(misfit**2))), float(misfit[1:] @ misfit[:-1] / max(misfit @ misfit, 1e-12))
        remedy = (
            "The errors are larger, or last longer, than assumed, so the band is too narrow. Use persistent errors."
        )
        for statistic, value, limit in (
            ("misfit over noise", size, 1 + 2.5 / len(misfit) ** 0.5),
            ("correlation of misfits", memory, 3 / len(misfit) ** 0.5),
        ):
            rows.append(Verdict(statistic, "readings", value, limit, "pass" if value <= limit else "warn", remedy))
    return rows
