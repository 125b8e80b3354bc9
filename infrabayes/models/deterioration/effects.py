"""What repairs did to the speed of deterioration (section 5(5) of the paper)."""

import numpy as np
import pandas as pd
from scipy import stats

from infrabayes.diagnostics.summaries import median_interval
from infrabayes.errors import InputError
from infrabayes.mechanics import markov
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration import methods
from infrabayes.models.deterioration.posterior import Posterior, batches, with_units
from infrabayes.models.deterioration.sample import Sample

COLUMNS = ["asset", "time", "ratio", "lower", "upper", "p_slower", "wilcoxon_z"]
_SURE = 0.95
_WILCOXON_DRAWS = 1000


def wilcoxon_z(differences: Floats) -> Floats:
    """Equations 37 to 40 down each column, signed so that negative differences give a negative Z."""
    nonzero = differences != 0
    count = nonzero.sum(axis=0)
    ranks = stats.rankdata(abs(differences), axis=0) - (len(differences) - count)
    positive = np.where(differences > 0, ranks, 0).sum(axis=0)
    return (positive - count * (count + 1) / 4) / np.sqrt(np.maximum(count * (count + 1) * (2 * count + 1) / 24, 1e-9))


def _repairs(sample: Sample) -> pd.DataFrame:
    """Each repair with the inspections on either side, and why it cannot be judged if it cannot."""
    repairs = sample.inspections.repairs
    before = sample.records.loc[repairs.record].reset_index(drop=True)
    after = sample.records.reindex(repairs.record + 1).reset_index(drop=True)
    followed = after.asset == repairs.asset
    repairs = repairs.assign(
        state_before=before.state,
        state_after=after.state.where(followed).astype("Int64"),
        unit_before=before.unit,
        unit_after=after.unit.where(followed, -1).astype(int),
    )
    lacking = [(repairs.unit_before < 0) & (repairs.unit_after < 0), repairs.unit_before < 0, repairs.unit_after < 0]
    reasons = ["no pairs before or after", "no pairs before", "no pairs after"]
    return repairs.assign(verdict=np.select(lacking, reasons, "").astype(object))


def _draws(posterior: Posterior, repairs: pd.DataFrame, target: int) -> tuple[Floats, ...]:
    """ε before and after, the years gained, and the part of them that is due to speed alone."""
    before, after = (posterior.epsilon(repairs[name].to_numpy()) for name in ("unit_before", "unit_after"))
    standard = posterior.standard(posterior.sample.x[repairs.record + 1])[..., :target]
    old, new = (
        markov.leaving_times(standard, repairs[name].to_numpy(int) - 1, np.ones(target))[..., -1]
        for name in ("state_before", "state_after")
    )
    return before, after, new / after - old / before, new / after - new / before


def _years(draws: Floats, name: str) -> dict[str, np.ndarray]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), median_interval(draws).values(), strict=True))


def repair_effects(posterior: Posterior, to_state: int | None) -> pd.DataFrame:
    posterior.require_mixed("repair effects")
    repairs, target = _repairs(posterior.sample), posterior.target(to_state)
    tables = []
    for batch in batches(repairs[repairs.verdict == ""]):
        before, after, gained, by_speed = _draws(posterior, batch, target)
        columns = {
            **median_interval(after / before, "ratio"),
            "p_slower": (after < before).mean(axis=0),
            "wilcoxon_z": wilcoxon_z((after - before)[posterior.thinned(_WILCOXON_DRAWS)]),
            **_years(gained, "years_gained"),
            **_years(by_speed, "years_by_speed"),
        }
        tables.append(pd.DataFrame(columns, batch.index))
    effects = pd.concat(tables)
    table = repairs.join(effects)
    judged = [table.p_slower >= _SURE, table.p_slower <= 1 - _SURE, table.p_slower.notna()]
    table["verdict"] = np.select(judged, ["slower", "faster", "unclear"], table.verdict).astype(str)
    table = table[[*COLUMNS, "verdict", *effects.columns[5:], "state_before", "state_after", "method", "inferred"]]
    return with_units(table, "ratio of speeds, after to before; years")


def repair_summary(posterior: Posterior, by: str, to_state: int | None) -> pd.DataFrame:
    posterior.require_mixed("repair effects")
    if by not in ("state", "method"):
        raise InputError(f"Repairs are summarised by 'state' or 'method', not {by!r}.")
    repairs, target = _repairs(posterior.sample), posterior.target(to_state)
    repairs["method"] = repairs.method.replace("", "(not given)").mask(repairs.inferred, "(inferred)")
    rows, kinds = [], {}
    column = "state_before" if by == "state" else by
    for label, alike in repairs.groupby(column):
        judged = alike[alike.verdict == ""]
        rows.append({column: label, "repairs": len(alike), "judged": len(judged)})
        # Repairs in one interval, or in one group, are the same comparison of two ε.
        judged = judged.drop_duplicates(["unit_before", "unit_after"])
        if len(judged):
            kinds[len(rows) - 1] = judged
            log_ratio, gains = np.zeros(posterior.count), []
            for batch in batches(judged):
                before, after, gained, _ = _draws(posterior, batch, target)
                log_ratio += np.log(after / before).sum(axis=1) / len(judged)
                gains.append(gained.astype(np.float32))
            summary = median_interval(np.exp(log_ratio), "ratio") | _years(
                np.median(np.hstack(gains), 1), "years_gained"
            )
            rows[-1] |= {name: float(value) for name, value in summary.items()} | {"p_slower": (log_ratio < 0).mean()}
    columns = [column, "repairs", "judged", *COLUMNS[2:6], "years_gained", "years_gained_lower", "years_gained_upper"]
    table = pd.DataFrame(rows, columns=columns).join(methods.corrected(posterior, kinds))
    return with_units(table, "ratio of speeds, after to before; years")
