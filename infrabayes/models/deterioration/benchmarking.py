"""Which groups deteriorate fastest (section 5(4) of the paper)."""

import numpy as np
import pandas as pd

from infrabayes.diagnostics.summaries import mean_interval
from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.forecasts import latest
from infrabayes.models.deterioration.posterior import Posterior, batches

COLUMNS = ["group", "term", "mean", "lower", "upper", "watch"]


def _relative_hazard(posterior: Posterior, terms: pd.Series, state: int | None) -> Floats:
    """Each term's standard hazard over the mean of the pairs', in one state or weighted by the changes seen in each."""
    sample = posterior.sample
    if state is not None and state not in range(1, sample.last + 1):
        raise InputError(f"The states that have a hazard are 1 to {sample.last}, not {state!r}.")
    standard = np.exp(sample.x @ posterior.table.mean(axis=0))
    weights = sample.passed.sum(axis=0) + 1e-9 if state is None else np.arange(1, sample.last + 1) == state
    relative = standard / standard[sample.pairs.index].mean(axis=0) @ (weights / weights.sum())
    return pd.Series(relative).groupby(terms).mean().to_numpy()


def _among_fastest(posterior: Posterior, terms: pd.DataFrame, level: float) -> Floats:
    """Draw by draw, since true speeds spread far wider than the posterior means that set the watch curve."""
    units, relative = terms.unit.to_numpy(), terms.relative_hazard.to_numpy()
    if posterior.summary:
        return posterior.summary.among_fastest(units, relative, level, posterior.phi.mean())
    count = np.zeros(len(terms))
    for first in range(0, posterior.count, 100):
        speeds = posterior.epsilon(units, slice(first, first + 100)) * relative
        count += (speeds > np.quantile(speeds[:, units >= 0], level, axis=1, keepdims=True)).sum(axis=0)
    return count / posterior.count


def groups(posterior: Posterior, state: int | None, level: float) -> pd.DataFrame:
    posterior.require_mixed("groups to compare")
    if not 0 < level < 1:
        raise InputError(f"The watch level is a fraction, such as 0.95, not {level!r}.")
    sample = posterior.sample
    records = sample.records.assign(pairs=sample.records.index.isin(sample.pairs.index))
    last = latest(sample).index
    records["current"] = records.index.isin(last.difference(sample.inspections.repairs.record))
    by_term = records.groupby(["group", "term"])
    terms = by_term.agg(unit=("unit", "first"), pairs=("pairs", "sum"), current=("current", "any")).reset_index()
    terms["relative_hazard"] = _relative_hazard(posterior, by_term.ngroup(), state)
    terms = terms[terms.group != ""]

    units = terms.unit.to_numpy()
    if posterior.summary:
        unseen, own = mean_interval(posterior.epsilon(np.array([-1]))), posterior.summary.interval(units)
        terms = terms.assign(**{name: np.where(units < 0, unseen[name], values) for name, values in own.items()})
    else:
        terms = pd.concat(part.assign(**mean_interval(posterior.epsilon(part.unit.values))) for part in batches(terms))
    terms["speed"] = terms["mean"] * terms.relative_hazard
    seen = terms.speed[terms.pairs > 0]
    threshold = float(seen.quantile(level))
    terms["watch"] = (terms.speed > threshold) & (terms.pairs > 0)
    terms["p_watch"] = _among_fastest(posterior, terms, level)
    terms["rank"] = seen.rank(ascending=False, method="min").astype("Int64")
    table = terms[[*COLUMNS, "p_watch", "rank", "speed", "relative_hazard", "pairs", "current"]].reset_index(drop=True)
    table.attrs = {"mean_speed": float(seen.mean()), "watch_speed": threshold, "level": level}
    return table
