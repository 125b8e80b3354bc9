"""The pairs that are fitted, with their covariates and terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from infrabayes.data import improvements
from infrabayes.data.audit import set_aside
from infrabayes.data.inspections import Inspections, narrow
from infrabayes.data.text import name_key
from infrabayes.errors import InputError, counted, listing
from infrabayes.inference.priors import Beta, Gamma
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.covariates import Design, make_design
from infrabayes.models.deterioration.misreading import Misreading
from infrabayes.models.deterioration.settings import MISREAD_PRIOR, PHI_PRIOR, Settings

_INSPECTOR_HEADERS = {
    "inspector",
    "inspectorid",
    "inspectorname",
    "inspectedby",
    "rater",
    "点検者",
    "点検員",
    "点検者名",
}
_MOST_INSPECTORS, _LEAST_READINGS = 30, 30


@dataclass(frozen=True, eq=False)
class Sample:
    """States count from 0 here, as in `mechanics`.

    - `pairs`: `interval, before, after, unit`, indexed by first record. Unless grades may be misread, none improves
      or starts in the last state.
    - `units`: `group, term, label`, one for each ε that some pair bears on.
    - `records`: the inspections' records with their `group` and `unit`, which is -1 where no pair bears on it.
      With inspector error, `reader` is a place in `inspectors`, and `start` one in `misreading.STARTS`.
    - `x`: the fitted covariates of every record.
    """

    inspections: Inspections
    design: Design
    records: pd.DataFrame
    pairs: pd.DataFrame
    units: pd.DataFrame
    x: Floats
    phi_prior: Gamma | None
    misreading: Misreading | None = None
    inspectors: tuple[str, ...] = ()

    @property
    def last(self) -> int:
        """The last state, and so the number of hazards."""
        return self.design.hazards

    @property
    def passed(self) -> np.ndarray:
        """Whether each pair leaves each state."""
        states = np.arange(self.last)
        return (self.pairs.before.to_numpy()[:, None] <= states) & (states < self.pairs.after.to_numpy()[:, None])


def prepare(settings: Settings, inspections: Inspections) -> Sample:
    """Keep the columns that the model uses, and add to the audit what the model sets aside."""
    if not isinstance(inspections, Inspections):
        raise InputError(
            f"The model takes what infrabayes.read_inspections returns, not a {type(inspections).__name__}."
        )
    groups = [] if settings.group is None else [settings.group]
    wanted = list(dict.fromkeys([*settings.covariates, *groups]))
    as_text = [*settings.categorical, *(name for name in groups if name not in settings.covariates)]
    inspections, readers = improvements.recut(inspections, settings.inspector_error), _inspector(settings, inspections)
    inspections = narrow(
        inspections, dict.fromkeys(wanted + readers), as_text + [n for n in readers if n not in wanted]
    )
    records, audit = inspections.records, inspections.audit

    entries_before, pairs = len(audit.entries), inspections.pairs
    missing = inspections.attributes.loc[pairs.index, wanted].isna()
    for name in wanted:
        lacking = missing.index[missing[name] & ~missing[wanted[: wanted.index(name)]].any(axis=1)]
        set_aside(
            audit, records.loc[lacking], "interval", "missing group" if name in groups else "missing covariate", name
        )
        if len(lacking) > 0.05 * len(pairs):
            audit.warnings.append(f"{len(lacking):,} of {len(pairs):,} pairs were set aside for lack of {name!r}.")
    pairs = pairs[~missing.any(axis=1)]
    ended = pairs.index[pairs.before == len(inspections.states)]
    if not settings.inspector_error:
        set_aside(audit, records.loc[ended], "interval", "starts in the last state, so says nothing of speed")
    if len(ended) == len(pairs):
        raise InputError(
            "No pair of inspections can be fitted: each needs two dates for one asset, a first state that is not the "
            f"last, and every covariate. Check that assets are named alike throughout.\n{audit!r}"
        )
    sample = assemble(settings, inspections)
    cautions = [*_misread(sample), *_unseen_states(sample), *_entangled(sample), *_group_cautions(sample, settings)]
    if settings.inspector_error:
        audit.notes = [note for note in audit.notes if "--inspector-error" not in note]
    if readers:
        note = f"Errors are estimated for each {readers[0]!r}: {listing(sample.inspectors)}."
        audit.notes = list(dict.fromkeys([*audit.notes, note]))
    # Inspections taken from an earlier fit already carry that fit's entries.
    earlier = audit.entries.duplicated() & (audit.entries.index >= entries_before)
    earlier &= audit.entries.reason.isin(audit.entries.reason[:entries_before])
    audit.entries = audit.entries[~earlier].reset_index(drop=True)
    audit.warnings = list(dict.fromkeys(audit.warnings + cautions))
    return sample


def assemble(settings: Settings, inspections: Inspections) -> Sample:
    """From inspections that `prepare` has already narrowed and audited."""
    last, attributes = len(inspections.states) - 1, inspections.attributes
    pairs = inspections.pairs
    wanted = [*settings.covariates, *([] if settings.group is None else [settings.group])]
    pairs = pairs[attributes.loc[pairs.index, wanted].notna().all(axis=1)]
    design = make_design(attributes.loc[pairs.index], settings, last)
    pairs = pairs[pairs.before <= last + settings.inspector_error]

    records = inspections.records
    # Pairs have all their own values. The gaps are filled only so that every asset can be forecast.
    filled = attributes.groupby(records.asset).ffill().groupby(records.asset).bfill()
    group = records.asset if settings.group is None else filled[settings.group].astype(str).fillna("")
    records = records.assign(group=group, covariates_known=design.known(filled))
    units = records.loc[pairs.index, ["group", "term"]].drop_duplicates().sort_values(["group", "term"])
    units = units.assign(label=units.group + "#" + units.term.astype(str)).reset_index(drop=True)
    keys = [pd.MultiIndex.from_frame(frame[["group", "term"]]) for frame in (units, records)]
    records["unit"] = keys[0].get_indexer(keys[1])

    pairs = pairs[["interval"]].assign(before=pairs.before - 1, after=pairs.after - 1, unit=records.unit)
    phi_prior = None if settings.pooled else settings.priors.get("phi", PHI_PRIOR)
    assert phi_prior is None or isinstance(phi_prior, Gamma)
    misreading = None
    inspectors: tuple[str, ...] = ()
    if settings.inspector_error:
        records["reader"], inspectors = _readers(attributes[_inspector(settings, inspections)])
        repaired = (records.term > records.term.shift()) & (records.asset == records.asset.shift())
        records["start"] = repaired.astype(int)
        prior = settings.priors.get("misread", MISREAD_PRIOR)
        assert isinstance(prior, Beta)
        misreading = Misreading(len(inspectors), 1 + int(repaired.any()), last, prior)
    return Sample(inspections, design, records, pairs, units, design.matrix(filled), phi_prior, misreading, inspectors)


def _inspector(settings: Settings, inspections: Inspections) -> list[str]:
    """The column that says who inspected, if there is one and it is wanted."""
    if settings.inspector is not None:
        return [settings.inspector]
    found = [name for name in inspections.attributes.columns if name_key(name) in _INSPECTOR_HEADERS]
    return found[:1] if settings.inspector_error else []


def _readers(column: pd.DataFrame) -> tuple[np.ndarray, tuple[str, ...]]:
    """Those with few readings, and readings with no name, share one pair of errors."""
    if column.columns.empty:
        return np.zeros(len(column), int), ("all",)
    names = column.iloc[:, 0].astype(str)
    counts = names.value_counts().sort_index().sort_values(ascending=False, kind="stable").head(_MOST_INSPECTORS)
    codes, levels = pd.factorize(names.where(names.isin(counts.index[counts >= _LEAST_READINGS]), "(others)"), True)
    return codes, tuple(levels)


def _misread(sample: Sample) -> list[str]:
    gain, pairs = improvements.unexplained(sample.inspections), sample.pairs
    small, worse = int((gain == 1).sum()), int((pairs.after > pairs.before).sum())
    if sample.misreading or (gain > 0).sum() <= max(0.1 * worse, 5):
        return []
    return [
        f"{(gain > 0).sum():,} intervals improve with no recorded repair, against {worse:,} that worsen. They were set "
        "aside. If many are misreadings rather than repairs, some worsenings are too, and the lives are biased."
        + (f" {small:,} improve by one state only, so try --inspector-error." if small > max(0.05 * worse, 3) else "")
    ]


def _unseen_states(sample: Sample) -> list[str]:
    cautions = []
    for state, left in enumerate(sample.passed.sum(axis=0)):
        name = f"state {state + 1} (grade {sample.inspections.states[state]})"
        stayed = ((sample.pairs.after == state) & (sample.pairs.before <= state)).any()
        if left == 0:
            cautions.append(
                f"No asset was seen to leave {name}, so the time in it, and any life that includes it, rests on the "
                "prior. Merge it with a neighbour (--grades), or quote the life up to it only."
            )
        elif not stayed:
            cautions.append(
                f"No asset was ever found in {name} at the end of an interval, so the data say only that the time in "
                "it is short; its hazard rests on the prior. Merge it with a neighbour (--grades)."
            )
        elif left < 5:
            cautions.append(f"Only {counted(left, 'pair')} left {name}, so the time in it rests partly on the prior.")
    return cautions


def _entangled(sample: Sample) -> list[str]:
    x, names = sample.x[sample.pairs.index, 1:], sample.design.columns.name[1:]
    if (unseen := np.ptp(x, axis=0) == 0).any():
        return [
            f"{listing(names[unseen])} varies only among assets in the last state, so its effect rests on the prior."
        ]
    if x.shape[1] < 2:
        return []
    centred = x - x.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=0)
    sizes, directions = np.linalg.eigh(unit.T @ unit)
    if sizes[0] > 1e-3:
        return []
    tied = listing(names[abs(directions[:, 0]) > 0.1])
    return [f"The data cannot tell the effects of {tied} apart, so their coefficients rest on the prior. Drop one."]


def _group_cautions(sample: Sample, settings: Settings) -> list[str]:
    cautions = []
    if not settings.pooled and (count := sample.units.group.nunique()) < 5:
        cautions.append(
            f"With only {counted(count, 'group')}, the spread between groups (phi) rests on its prior. "
            "A categorical covariate compares a few groups more directly."
        )
    if len(sample.inspections.repairs) and sample.records.group.nunique() < sample.records.asset.nunique():
        cautions.append(
            f"Assets share their speed within each {settings.group!r}, so a repair's effect is that of all the "
            "group's repairs together, whatever their method. To tell repairs or methods apart, fit without a group."
        )
    return cautions
