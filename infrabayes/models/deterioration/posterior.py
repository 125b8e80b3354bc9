"""The draws of a fit as plain arrays, with chains joined, and what every answer needs from them."""

from collections.abc import Iterator
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.errors import InputError
from infrabayes.inference.workers import on_cores
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.density import Density
from infrabayes.models.deterioration.epsilon import Drawn, Summarised
from infrabayes.models.deterioration.likelihood import Parameters
from infrabayes.models.deterioration.misreading import confusion
from infrabayes.models.deterioration.sample import Sample

type Draws = np.ndarray | slice

ALL = slice(None)


class Posterior:
    """Of evenly spaced draws, if there are more than `most`."""

    def __init__(self, sample: Sample, idata: xr.DataTree, seed: int, most: int | None = None) -> None:
        self.count = idata["posterior"].sizes["chain"] * idata["posterior"].sizes["draw"]
        kept = ALL if most is None or most >= self.count else self.thinned(most)

        def joined(name: str) -> np.ndarray:
            values = idata["posterior"][name].to_numpy()
            return values.reshape(-1, *values.shape[2:])[kept]

        self.sample, self.seed = sample, seed
        self.beta = joined("beta")
        self.table = sample.design.table(joined("beta_scaled"))
        self.count = len(self.table)
        self.pooled = sample.phi_prior is None
        self.phi = np.full(self.count, np.inf) if self.pooled else joined("phi")
        self.summary: Summarised | None = None
        if "terms" in idata.children:
            terms = idata["terms"].to_dataset()
            self.summary = Summarised(terms["mean"].values, terms["shape"].values, self.count, seed)
        self._epsilon = self.summary or (Drawn(joined("epsilon")) if "epsilon" in idata["posterior"] else None)
        if sample.misreading:
            self.too_good, self.too_bad, self.initial = map(joined, ("too_good", "too_bad", "first_state"))
        self._states: dict[bytes, np.ndarray] = {}

    def rng(self) -> np.random.Generator:
        """A new generator each time, so that asking twice gives one answer."""
        return np.random.default_rng([self.seed, 1])

    def thinned(self, most: int) -> np.ndarray:
        """Positions of evenly spaced draws."""
        return np.linspace(0, self.count - 1, min(most, self.count)).round().astype(int)

    def parameters(self, draws: Draws = ALL) -> tuple[Parameters, float]:
        """Their mean over the draws, and that of φ."""
        table, phi = self.table[draws].mean(axis=0), float(self.phi[draws].mean())
        if not self.sample.misreading:
            return Parameters(table), phi
        good, bad, initial = (values[draws].mean(axis=0) for values in (self.too_good, self.too_bad, self.initial))
        return Parameters(table, confusion(good, bad, self.sample.last), initial), phi

    @cached_property
    def density(self) -> Density:
        density = Density(self.sample)
        density.adapt(*self.parameters())
        return density

    def standard(self, x: Floats, draws: Draws = ALL) -> Floats:
        """Standard hazards (equation 15) by draw, row of `x` and state."""
        return np.exp(x @ self.table[draws])

    @cached_property
    def _unseen(self) -> Floats:
        levels = (self.rng().permutation(self.count) + 0.5) / self.count
        return (special.gammaincinv(self.phi, levels) / self.phi).clip(1e-30)

    def epsilon(self, units: np.ndarray, draws: Draws = ALL, rng: np.random.Generator | None = None) -> Floats:
        """ε by draw and unit. Unit -1 has no data, so its ε follows the population: independently, if given `rng`."""
        if self._epsilon is None:
            return np.ones((len(self.table[draws]), len(units)))
        epsilon = self._epsilon.at(np.arange(self.count)[draws], units)
        unseen, phi = units < 0, self.phi[draws, None]
        if rng is None:
            epsilon[:, unseen] = self._unseen[draws, None]
        else:
            epsilon[:, unseen] = rng.gamma(phi, 1 / phi, (len(phi), unseen.sum())).clip(1e-30)
        return epsilon

    def hazards(self, rows: pd.DataFrame, draws: Draws = ALL, rng: np.random.Generator | None = None) -> Floats:
        """Speeds of deterioration (equation 4) by draw, row and state, for rows of the sample's records or pairs."""
        standard = self.standard(self.sample.x[rows.index], draws)
        return standard * self.epsilon(rows.unit.to_numpy(), draws, rng)[..., None]

    def origins(self, rows: pd.DataFrame, draws: Draws = ALL) -> Iterator[tuple[pd.DataFrame, np.ndarray]]:
        """Batches of records, each with its true states from 0: by draw and row, or by row if none is misread."""
        if not self.sample.misreading:
            yield from ((batch, batch.state.to_numpy() - 1) for batch in batches(rows))
            return
        key = rows.index.to_numpy().tobytes()
        if key not in self._states:
            self._states = {key: self._true_states(rows)}
        for batch in batches(rows.assign(place=np.arange(len(rows)))):
            yield batch, self._states[key][:, batch.place.to_numpy()][draws].astype(int)

    def _true_states(self, rows: pd.DataFrame) -> np.ndarray:
        """Each is drawn with its own draw's ε, since a worse true state and a faster ε go together."""
        likelihood, read = self.density.likelihood, rows.state.values - 1
        chained = rows.index.isin(likelihood.positions.index)
        ends, starts = likelihood.positions[rows.index[chained]].to_numpy(), np.flatnonzero(likelihood.data.start >= 0)
        spans = np.c_[starts[np.searchsorted(starts, ends, "right") - 1], ends + 1]
        units, alone = rows.unit.to_numpy()[chained], rows[~chained]
        near = read[~chained, None] + [-1, 0, 1]
        truths, reader, start = near.clip(0, self.sample.last), alone[["reader"]].values, alone[["start"]].values

        def drawn(draw: int) -> np.ndarray:
            parameters, chances = self.parameters(one := slice(draw, draw + 1))[0], np.empty((len(rows), 3))
            assert parameters.confusion is not None and parameters.initial is not None
            chances[chained] = likelihood.true_states(parameters, spans, self.epsilon(units, one)[0])
            seen = parameters.confusion[reader, truths, read[~chained, None]]
            chances[~chained] = parameters.initial[start, truths] * seen * (near == truths)
            edges, luck = chances.cumsum(axis=1), np.random.default_rng([self.seed, 2, draw]).random((len(rows), 1))
            return (read - 1 + (edges[:, :2] < luck * edges[:, 2:]).sum(axis=1)).astype(np.int8)

        return np.array(on_cores(drawn, range(self.count))).clip(0, self.sample.last)

    def as_read(self, chances: Floats) -> Floats:
        """From the chances of true states, along the last axis, to those of a reading by any of the inspectors."""
        errors = self.parameters()[0].confusion
        if errors is None:
            return chances
        return chances @ np.average(errors, axis=0, weights=np.bincount(self.sample.records.reader))

    def target(self, to_state: int | None) -> int:
        return states_passed(to_state, self.sample.last + 1)

    def require_mixed(self, answer: str) -> None:
        if self.pooled:
            raise InputError(f"A pooled model gives every asset one speed, so it has no {answer}. Fit without pooled.")


def states_passed(to_state: int | None, states: int) -> int:
    """How many states are passed on the way from the first to `to_state`."""
    if to_state is None:
        return states - 1
    if not isinstance(to_state, Integral) or not 2 <= to_state <= states:
        raise InputError(f"A life runs to a state (--to-state) from 2 to {states}, not {to_state!r}.")
    return int(to_state) - 1


def batches(rows: pd.DataFrame, size: int = 250) -> Iterator[pd.DataFrame]:
    """Draws by rows by states would not fit in memory for a whole network. There is always one batch."""
    size *= 4 if len(rows) > 20_000 else 1
    return (rows.iloc[first : first + size] for first in range(0, max(len(rows), 1), size))


def with_units[T: (pd.DataFrame, xr.Dataset)](answer: T, units: str) -> T:
    answer.attrs["units"] = units
    return answer
