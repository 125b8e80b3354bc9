"""Grades as written, to states numbered from 1, best first."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from infrabayes.data.numbers import readings
from infrabayes.data.text import each, is_missing, plain
from infrabayes.errors import InputError, listing

MOST_STATES = 50

type Grades = str | Sequence[str | float | Sequence[str | float]]
type Bins = str | Sequence[float]

_ROMAN = ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X"]
_LETTERS = list("ABCDEFGHIJ")
_ASK = 'List the grades best first, joining with + any that share a state (--grades "9+8,7,6,5")'


def _key(grade: object) -> str:
    """`3`, `03` and `3.0` are one grade; so are `b` and `Ｂ`, and `Ⅳ` and `IV`."""
    values = readings(str(grade))
    return f"{next(iter(values.values())):.12g}" if values else plain(str(grade)).upper()


@dataclass(frozen=True)
class Scale:
    """Named grades for each state, or cuts in a continuous index. Until `oriented`, the best end is unknown."""

    grades: tuple[tuple[str, ...], ...] = ()
    cuts: tuple[float, ...] = ()
    high_is_good: bool = False
    oriented: bool = True

    @property
    def labels(self) -> tuple[str, ...]:
        if not self.cuts:
            return tuple("+".join(names) for names in self.grades)
        within, beyond = ("≥", "<") if self.high_is_good else ("≤", ">")
        between = [f"{min(pair):g} to {max(pair):g}" for pair in pairwise(self.cuts)]
        return (f"{within} {self.cuts[0]:g}", *between, f"{beyond} {self.cuts[-1]:g}")

    def states(self, grades: pd.Series, values: pd.Series) -> pd.Series:
        """The state of each grade or, with cuts, each value; 0 where there is none."""
        if not self.cuts:
            state = {_key(name): number for number, names in enumerate(self.grades, 1) for name in names}
            return each(grades, lambda grade: state.get(_key(grade), 0), int)
        sign = -1 if self.high_is_good else 1
        passed = np.searchsorted(sign * np.array(self.cuts), sign * values.to_numpy(), side="left")
        return pd.Series(np.where(values.isna(), 0, passed + 1), index=values.index)

    def orient(self, worse: int, better: int) -> tuple["Scale", str]:
        """Choose the best end, given how often the state rose and fell on this scale. Say how it was chosen."""
        total, most = worse + better, max(worse, better)
        # A sign test, and a margin wide enough that repairs and misreadings cannot have made the majority.
        if not total or most < 0.7 * total or most - total / 2 < 0.82 * math.sqrt(total) + 0.5:
            remedy = "Give two or more cuts, best first (--bins 80,70)" if self.cuts else self._either_way()
            raise InputError(
                f"Cannot tell which end of the scale is best: {worse:,} changes run from {self.labels[0]} towards "
                f"{self.labels[-1]} and {better:,} the other way. {remedy}."
            )
        scale = replace(self, oriented=True)
        if better > worse:
            scale = replace(scale, grades=self.grades[::-1], cuts=self.cuts[::-1], high_is_good=not self.high_is_good)
        confirm = (
            "" if self.cuts else f' To confirm it, give the grades best first (--grades "{",".join(scale.labels)}").'
        )
        return scale, (
            f"Grade {scale.labels[0]} was taken as best and {scale.labels[-1]} as worst, because {most:,} of "
            f"{total:,} changes run that way.{confirm}"
        )

    def _either_way(self) -> str:
        forward, backward = ",".join(self.labels), ",".join(self.labels[::-1])
        return f'Give the grades best first (--grades "{forward}" or --grades "{backward}")'


def from_grades(grades: Grades) -> Scale:
    """From `"9+8,7,6"` or `[[9, 8], 7, 6]`. A + joins two grades, so `A+` is a grade of its own."""
    listed = re.split(r"[,、]", plain(grades)) if isinstance(grades, str) else grades
    states = []
    for state in listed:
        names = re.split(r"\+(?=[^+])", state.strip()) if isinstance(state, str) else np.atleast_1d(state).tolist()
        states.append(tuple(str(name).strip() for name in names))
    keys = [_key(name) for names in states for name in names]
    if repeated := sorted({key for key in keys if keys.count(key) > 1}):
        raise InputError(f"The grades name {listing(repeated)} more than once. {_ASK}.")
    if "" in keys or not 2 <= len(states) <= MOST_STATES:
        raise InputError(f"The grades {grades!r} must make from 2 to {MOST_STATES} states, none blank. {_ASK}.")
    return Scale(grades=tuple(states))


def from_bins(bins: Bins) -> Scale:
    try:
        cuts = tuple(map(float, plain(bins).split(",") if isinstance(bins, str) else np.atleast_1d(bins)))
    except ValueError:
        cuts = ()
    steps = np.diff(cuts)
    if not (0 < len(cuts) < MOST_STATES and np.isfinite(cuts).all() and ((steps > 0).all() or (steps < 0).all())):
        raise InputError(
            f"The bins {bins!r} must be 1 to {MOST_STATES - 1} numbers that rise or fall in order, "
            "best first (--bins 80,70,60)."
        )
    return Scale(cuts=cuts, high_is_good=len(cuts) > 1 and cuts[0] > cuts[1], oriented=len(cuts) > 1)


def from_data(grades: pd.Series, place: str) -> Scale:
    """Whole numbers, Roman numerals or letters with no gap in their run. Which end is best stays open."""
    counts = each(grades[~each(grades, is_missing, bool)], _key).value_counts()
    numbers = {key: float(key) for key in counts.index if readings(key)}
    if counts[list(numbers)].sum() > counts.sum() / 2:
        if len(numbers) > 15 or not all(value.is_integer() for value in numbers.values()):
            raise InputError(
                f"{place} looks like a continuous index: {len(numbers):,} values from {min(numbers.values()):g} to "
                f"{max(numbers.values()):g}. Cut it into states, best first (--bins 80,70,60)."
            )
        ranks = [{key: int(value) for key, value in numbers.items()}]
    else:
        ranks = [{key: run.index(key) for key in counts.index if key in run} for run in (_ROMAN, _LETTERS)]
    rank = max(ranks, key=lambda rank: counts[list(rank)].sum())
    ordered = sorted(rank, key=rank.__getitem__)
    unbroken = len(ordered) > 1 and all(rank[high] - rank[low] == 1 for low, high in pairwise(ordered))
    if not unbroken or counts[ordered].sum() < 0.95 * counts.sum():
        seen = listing((f"{key} ({count:,})" for key, count in counts.sort_index().items()), 15) or "nothing"
        raise InputError(f"{place} holds {seen}, which is not one unbroken run of grades. {_ASK}.")
    return Scale(grades=tuple((key,) for key in ordered), oriented=False)
