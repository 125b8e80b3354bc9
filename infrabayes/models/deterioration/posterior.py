"""The draws of a fit as plain arrays, with chains joined, and what every answer needs from them."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.errors import InputError
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.deterioration.sample import Sample


class Posterior:
    def __init__(self, sample: Sample, idata: xr.DataTree, seed: int) -> None:
        def joined(name: str) -> np.ndarray:
            values = idata["posterior"][name].to_numpy()
            return values.reshape(-1, *values.shape[2:])

        self.sample, self.seed = sample, seed
        self.beta = joined("beta")
        self.table = sample.design.table(joined("beta_scaled"))
        self.count = len(self.table)
        self.pooled = sample.phi_prior is None
        if not self.pooled:
            self.phi, self._epsilon = joined("phi"), joined("epsilon")
            levels = (self.rng().permutation(self.count) + 0.5) / self.count
            self._unseen = (special.gammaincinv(self.phi, levels) / self.phi).clip(1e-30)

    def rng(self) -> np.random.Generator:
        """A new generator each time, so that asking twice gives one answer."""
        return np.random.default_rng([self.seed, 1])

    def thinned(self, most: int) -> np.ndarray:
        """Positions of evenly spaced draws."""
        return np.linspace(0, self.count - 1, min(most, self.count)).round().astype(int)

    def standard(self, x: Floats, draws: np.ndarray | slice = slice(None)) -> Floats:
        """Standard hazards (equation 15) by draw, row of `x` and state."""
        return np.exp(x @ self.table[draws])

    def epsilon(
        self, units: np.ndarray, draws: np.ndarray | slice = slice(None), rng: np.random.Generator | None = None
    ) -> Floats:
        """ε by draw and unit. Unit -1 has no data, so its ε follows the population: independently, if given `rng`."""
        if self.pooled:
            return np.ones((len(self.table[draws]), len(units)))
        epsilon = self._epsilon[np.ix_(np.arange(self.count)[draws], units)].astype(float)
        unseen, phi = units < 0, self.phi[draws, None]
        if rng is None:
            epsilon[:, unseen] = self._unseen[draws, None]
        else:
            epsilon[:, unseen] = rng.gamma(phi, 1 / phi, (len(phi), unseen.sum())).clip(1e-30)
        return epsilon

    def hazards(
        self, rows: pd.DataFrame, draws: np.ndarray | slice = slice(None), rng: np.random.Generator | None = None
    ) -> Floats:
        """Speeds of deterioration (equation 4) by draw, row and state, for rows of the sample's records or pairs."""
        standard = self.standard(self.sample.x[rows.index], draws)
        return standard * self.epsilon(rows.unit.to_numpy(), draws, rng)[..., None]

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
    return (rows.iloc[first : first + size] for first in range(0, max(len(rows), 1), size))


def with_units[T: (pd.DataFrame, xr.Dataset)](answer: T, units: str) -> T:
    answer.attrs["units"] = units
    return answer
