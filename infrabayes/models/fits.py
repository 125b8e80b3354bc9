"""What the fits of all five workflows have in common."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from infrabayes.data.audit import Audit
from infrabayes.data.storage import PathLike
from infrabayes.diagnostics.comparison import Scores


class Fit(ABC):
    model: Any
    seed: int
    # What to do when two fits that should be compared turn out to have different data.
    _SAME_DATA: ClassVar[str] = "Fit each model to one file, read in one way."

    @property
    @abstractmethod
    def audit(self) -> Audit:
        """What was set aside, what was assumed, and their warnings."""

    @abstractmethod
    def save(self, path: PathLike) -> None:
        """Write one netCDF file, for `infrabayes.load` or plain xarray."""

    @abstractmethod
    def check(self) -> pd.DataFrame:
        """Rows of `statistic, parameter, value, threshold, verdict, remedy`."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether no row of `check` fails."""

    def predictive_check(self) -> pd.DataFrame:
        """Statistics of the data, beside the 90% range of data simulated from the posterior, and from the prior.

        A small `p_value` says that the model cannot make such data; a small `prior_p_value`, that the prior did not
        expect them.
        """
        return self._predictive.copy()

    def prior_sensitivity(self) -> pd.DataFrame:
        """For the main answers: the `prior_share` of each one's precision, and its `shift`, in standard deviations,
        if the prior counted twice. Either one over a half is marked `rests_on_prior`.
        """
        return self._sensitivity.copy()

    @cached_property
    @abstractmethod
    def _predictive(self) -> pd.DataFrame: ...

    @cached_property
    @abstractmethod
    def _sensitivity(self) -> pd.DataFrame: ...

    @abstractmethod
    def _scored_data(self) -> pd.DataFrame: ...

    @abstractmethod
    def _scores(self, refits: int) -> Scores: ...

    @abstractmethod
    def _headline(self) -> pd.DataFrame:
        """The engineering answers as `quantity, value, lower, upper`, the chief one first."""
