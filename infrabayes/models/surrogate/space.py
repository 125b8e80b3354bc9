"""The inputs of the runs: their names, their standard coordinates, and where they give no support."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from infrabayes.data.numbers import readings
from infrabayes.data.tables import find_column
from infrabayes.errors import InputError, counted, listing
from infrabayes.inference.priors import Uniform
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.surrogate.inputs import Inputs

type Point = Mapping[str, float] | pd.Series | str


class Space:
    """Coordinates are the standardised inputs or, if fewer are wanted or they are collinear, principal components."""

    def __init__(self, runs: pd.DataFrame, components: int | None) -> None:
        self.runs, self.names, values = runs, [str(name) for name in runs], runs.to_numpy(float)
        self.low, self.high, self.centre = values.min(axis=0), values.max(axis=0), values.mean(axis=0)
        self.varies = self.high > self.low
        if not self.varies.any():
            raise InputError("No input differs between the runs. Give two or more runs with different inputs.")
        self._spread = np.where(self.varies, values.std(axis=0), np.inf)
        _, sizes, axes = np.linalg.svd((values - self.centre) / self._spread, full_matrices=False)
        rank, varying = int((sizes > 1e-4 * sizes[0]).sum()), int(self.varies.sum())
        if components is None and len(runs) <= varying:
            raise InputError(
                f"{counted(len(runs), 'run')} are too few for {counted(varying, 'input')}. "
                "Add runs, name fewer inputs (--input), or reduce them to principal components (--components)."
            )
        count = min(components or rank, rank)
        self.reduced, self.kept_share = count < varying, float((sizes[:count] ** 2).sum() / (sizes**2).sum())
        self._axes = axes[:count].T if self.reduced else np.eye(len(self.names))[:, self.varies]
        self.transform = self._axes / self._spread[:, None] / (sizes[:count] / len(runs) ** 0.5 if self.reduced else 1)
        self.points = self.standard(values)
        self._metric = np.linalg.inv(np.linalg.qr(self.points)[1])

    def standard(self, values: Any) -> Any:
        return (values - self.centre) @ self.transform

    @property
    def central(self) -> int:
        """The run nearest the middle of the design."""
        middle = self.standard((self.low + self.high) / 2)
        return int(np.argmin(((self.points - middle) ** 2).sum(axis=1).round(9)))

    def order(self, given: Iterable[str]) -> list[int]:
        """Where each of our inputs stands among the names given."""
        found = [find_column(name, self.names, "The table of runs") for name in given]
        if missing := [name for name in self.names if name not in found]:
            raise InputError(f"Give a value of every input: {listing(missing)} is missing.")
        if len(found) > len(self.names):
            raise InputError(f"An input is given twice, among {listing(found)}. Give each once.")
        return [found.index(name) for name in self.names]

    def point(self, at: Point | None) -> Floats:
        """By default, the middle of the runs. An input that never varied may be left out."""
        if at is None:
            return (self.low + self.high) / 2
        given = list(pairs(at) if isinstance(at, str) else dict(at).items())
        named = [find_column(name, self.names, "The table of runs") for name, _ in given]
        given += [(name, self.low[k]) for k, name in enumerate(self.names) if not (self.varies[k] or name in named)]
        values = np.array([readings(str(value)).get(".", np.nan) for _, value in given])
        if np.isnan(values).any():
            name, value = given[int(np.isnan(values).argmax())]
            raise InputError(f"The input {name!r} must be a number, with a decimal point; not {value!r}.")
        return values[self.order(name for name, _ in given)]

    def box(self) -> Inputs:
        """Every value within the range of the runs, alike."""
        spans = zip(self.names, self.low.tolist(), self.high.tolist(), strict=True)
        return Inputs({name: Uniform(low, high) if low < high else low for name, low, high in spans})

    def outside(self, values: Floats) -> np.ndarray:
        """By point: beyond an input's range, or further out than any run in a direction that the runs do not cover."""
        slack, scaled = (
            1e-6 * np.maximum(self.high - self.low, abs(self.high) * ~self.varies),
            (values - self.centre) / self._spread,
        )
        beyond = ((values < self.low - slack) | (values > self.high + slack)).any(axis=1)
        own = (self.runs.to_numpy(float) - self.centre) / self._spread
        astray, most = (np.linalg.norm(part - part @ self._axes @ self._axes.T, axis=1) for part in (scaled, own))
        reach, furthest = (np.linalg.norm(part @ self._metric, axis=1) for part in (self.standard(values), self.points))
        return beyond | (astray > 1.2 * most.max() + 0.05) | (reach > 1.2 * furthest.max())

    def extrapolation(self, values: Floats, subject: str) -> str | None:
        """A warning, for one point or for a sample of them."""
        # The paper's design leaves half of a distribution outside it, but little at twice the distance.
        halfway = (values + (self.low + self.high) / 2) / 2
        share = self.outside(values).mean()
        if not share or (len(values) > 100 and self.outside(halfway).mean() < 0.06 * len(self.names)):
            return None
        beyond = ((values < self.low) | (values > self.high)).any(axis=0)
        spans = [f"{name} from {self.low[k]:g} to {self.high[k]:g}" for k, name in enumerate(self.names) if beyond[k]]
        where = f"the runs have {listing(spans)}" if spans else "no run has such a combination of inputs"
        subject = f"{share:.0%} of {subject}" if len(values) > 1 else subject
        return f"{subject[0].upper()}{subject[1:]} is an extrapolation: {where}. The error may be larger than its band."


def pairs(text: str) -> list[tuple[str, str]]:
    """`a=1,b=2`."""
    parts = [part.partition("=") for part in re.split("[,;]", text) if part.strip()]
    if not parts or not all(name.strip() and value.strip() for name, _, value in parts):
        raise InputError(f"Inputs are given as 'name=value,name=value', with decimal points; not {text!r}.")
    return [(name.strip(), value.strip()) for name, _, value in parts]
