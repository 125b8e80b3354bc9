"""Which improvements with no recorded repair end a term, and which may be misreadings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from infrabayes.data.audit import copy_of, set_aside
from infrabayes.data.inspections import Inspections

INFERRED, DROPPED = "improvement, taken as a repair (inferred)", "improvement with no recorded repair"


def unexplained(inspections: Inspections) -> np.ndarray:
    """By how many states each record improves before the next, where no recorded repair explains it."""
    records, repairs = inspections.records, inspections.repairs
    gain = (records.state - records.state.shift(-1)).where(records.asset == records.asset.shift(-1), 0)
    return np.where(records.index.isin(repairs.record[~repairs.inferred]), 0, gain.clip(0)).astype(int)


def recut(inspections: Inspections, misread: bool) -> Inspections:
    """The inspections as the reader cut them or, if grades may be `misread`, with the small improvements left in."""
    records, gain = inspections.records, unexplained(inspections)
    was_cut = (gain > 0) & records.interval.isna().to_numpy()
    cut = _large(records, gain) if misread else gain > 0
    if (cut == was_cut).all():
        return inspections

    audit, following, recorded = copy_of(inspections.audit), records.shift(-1), inspections.repairs
    infer = inspections._infers_repairs
    audit.entries = audit.entries[~audit.entries.reason.isin([INFERRED, DROPPED])].reset_index(drop=True)
    names, ends = np.array(inspections.states), following[cut]
    firsts = records[cut]
    moves = zip(names[firsts.state - 1], firsts.time, names[ends.state.astype(int) - 1], ends.time, strict=True)
    detail = pd.Series([f"{a} at {s:.2f} to {b} at {t:.2f}" for a, s, b, t in moves], firsts.index, dtype=str)
    set_aside(audit, firsts, "interval", INFERRED if infer else DROPPED, detail)

    inferred = firsts.assign(time=(firsts.time + ends.time) / 2, method="", inferred=True, record=firsts.index)
    repairs = pd.concat([recorded[~recorded.inferred], inferred[recorded.columns][: len(inferred) * infer]])
    repairs = repairs.astype(recorded.dtypes).sort_values(["asset", "time", "method"], ignore_index=True)
    starts_term = pd.Series(records.index.isin(repairs.record + 1)) & (records.asset == records.asset.shift())
    records = records.assign(
        term=starts_term.groupby(records.asset).cumsum().astype(int),
        interval=records.interval.mask(gain > 0, following.time - records.time).mask(cut),
    )
    return replace(inspections, records=records, repairs=repairs, audit=audit)


def _large(records: pd.DataFrame, gain: np.ndarray) -> np.ndarray:
    """Two misreadings in a row can gain two states, but then the readings on either side lie between them."""
    state, same_row = records.state.to_numpy(), (records.row == records.row.shift(-1)).to_numpy()
    joined = records.interval.notna().to_numpy() & (gain == 0)
    # Ready-made pairs are joined only within their own row.
    apart = (gain > 0) & ((records.time.diff(-1) == 0).to_numpy() | (~same_row & joined.any() & same_row[joined].all()))
    joined |= (gain > 0) & ~apart
    has_before, has_after = np.roll(joined, 1), np.roll(joined, -1)
    returns = (~has_before | (np.roll(state, 1) < state)) & (~has_after | (np.roll(state, -2) > np.roll(state, -1)))
    cut = apart | (gain > 2) | ((gain == 2) & ~(returns & (has_before | has_after)))
    while True:
        # No reading can be three states better than an earlier one of its chain, however gradually it got there.
        chain = np.cumsum(~np.roll(joined & ~cut, 1))
        impossible = np.flatnonzero(pd.Series(state).groupby(chain).cummax() - state > 2)
        if not len(impossible):
            return cut
        cut[impossible[np.unique(chain[impossible], return_index=True)[1]] - 1] = True
