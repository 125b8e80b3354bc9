"""The uncertain inputs of an analysis, and which analyses to run."""

import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import PlainValidator
from scipy import special

from infrabayes.data.boreholes import Boreholes
from infrabayes.errors import InputError, choices
from infrabayes.inference.nuts import require_whole
from infrabayes.inference.priors import LogNormal, Prior, describe
from infrabayes.mechanics.averaging import line_variance_ratio
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.site_files import Section, SettingsSource, correlation_matrix, number_or_prior, read_settings

_MOST_GRID = 3**6


class _Settings(Section):
    inputs: dict[str, Annotated[Any, PlainValidator(number_or_prior)]]
    correlation: Annotated[Any, PlainValidator(lambda rows: None if rows is None else correlation_matrix(rows))] = None


class Inputs:
    """Each input's distribution, or a number that fixes it: `Inputs({"blow_count": LogNormal(10.4, 0.31)})`.

    `correlation` is a matrix, in that order, of the inputs' normal scores: for normal inputs, their own. A TOML file
    with `correlation` and an `[inputs]` table can take the place of both.
    """

    __slots__ = ("_priors", "_root")

    def __init__(self, inputs: SettingsSource, correlation: Any = None) -> None:
        source = {"inputs": dict(inputs)} if isinstance(inputs, Mapping) else inputs
        read = read_settings(
            _Settings, source, "The inputs", **({} if correlation is None else {"correlation": correlation})
        )
        self._priors: dict[str, float | Prior] = read.inputs
        self._root = np.linalg.cholesky(read.correlation or np.eye(len(read.inputs)))
        if len(self._root) != len(self._priors) or not self._priors:
            raise InputError(
                f"Give one or more inputs, and a row of any correlation for each of the {len(self._priors)}."
            )

    @classmethod
    def from_boreholes(cls, boreholes: Boreholes, thickness: float, correlation_length: float = 1.0) -> Self:
        """A lognormal fit of each property, whose log variance is reduced to that of its average through a layer.

        The correlation is exp(-distance / `correlation_length`), in metres. Equations 4.1 to 4.5 of the paper.
        """
        from scipy import stats

        if not (0 <= thickness < math.inf and correlation_length > 0):
            raise InputError("The layer's thickness and the correlation_length are positive numbers of metres.")
        priors, share = {}, line_variance_ratio(thickness, correlation_length)
        for name, rows in boreholes.rows.groupby("property"):
            exact, below, above = (np.log(rows.value[rows.censored == sign].to_numpy()) for sign in (0, -1, 1))
            if len(set(exact)) < 3:
                raise InputError(f"{name} has fewer than three different results. Widen the screening.")
            mean, sd = stats.norm.fit(stats.CensoredData(exact, left=below, right=above))
            priors[str(name)] = LogNormal(math.exp(mean + share * sd**2 / 2), math.sqrt(math.expm1(share * sd**2)))
        return cls(priors)

    def summary(self) -> pd.DataFrame:
        """Each input's `mean` and `sd`."""
        mean, covariance = self._moments()
        return pd.DataFrame({"mean": mean, "sd": np.sqrt(np.diag(covariance))}, pd.Index(self._priors, name="input"))

    def design(self, kind: str = "mean_sd", runs: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """The inputs of the analyses to run, one a row.

        `"mean_sd"` is the paper's grid of each mean and the mean ± its standard deviation. `"latin"` and `"sobol"`
        spread a number of `runs` through the distribution.
        """
        from scipy.stats import qmc

        if kind not in (kinds := ("mean_sd", "latin", "sobol")):
            raise InputError(f"There is no design {kind!r}. {choices(kind, kinds)}")
        if kind == "mean_sd":
            levels = [np.unique(row.mean + row.sd * np.arange(-1, 2)) for row in self.summary().itertuples()]
            if runs is not None or math.prod(map(len, levels)) > _MOST_GRID:
                raise InputError("The 'mean_sd' design has three levels of up to six inputs. Try 'latin' or 'sobol'.")
            if any(isinstance(p, LogNormal) and p.cov >= 1 for p in self._priors.values()):
                raise InputError(
                    "A lognormal mean less its standard deviation is not positive. Try 'latin' or 'sobol'."
                )
            return pd.DataFrame(itertools.product(*levels), columns=list(self._priors))
        require_whole("runs", runs, 2)
        count, size = int(runs or 0), len(self._priors)
        if kind == "latin":
            shares = qmc.LatinHypercube(size, optimization="random-cd", rng=seed).random(count)
        else:
            shares = qmc.Sobol(size, rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
        return pd.DataFrame(self._at_scores(special.ndtri(shares.clip(1e-6, 1 - 1e-6))), columns=list(self._priors))

    @property
    def _independent(self) -> bool:
        return bool(np.array_equal(self._root, np.eye(len(self._root))))

    def _at_scores(self, scores: Floats) -> Floats:
        """From independent standard normal ones, along the last axis."""
        scores = np.moveaxis(scores @ self._root.T, -1, 0)
        return np.stack([_value(prior, own) for prior, own in zip(self._priors.values(), scores, strict=True)], -1)

    def _moments(self) -> tuple[Floats, Floats]:
        """By Gauss-Hermite quadrature."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(32)
        priors, weights, rho = list(self._priors.values()), weights / weights.sum(), self._root @ self._root.T
        mean = np.array([prior if isinstance(prior, float) else weights @ prior.at_score(nodes) for prior in priors])
        covariance = np.zeros(rho.shape)
        for i, j in np.argwhere(rho != 0):
            second = _value(priors[j], rho[i, j] * nodes[:, None] + np.sqrt(max(1 - rho[i, j] ** 2, 0)) * nodes)
            covariance[i, j] = (weights * (_value(priors[i], nodes) - mean[i])) @ (second - mean[j]) @ weights
        return mean, covariance

    def __repr__(self) -> str:
        lines = [f"{name}: {describe(prior)}" for name, prior in self._priors.items()]
        return "\n".join(
            lines + ([] if self._independent else [f"correlation: {(self._root @ self._root.T).round(3).tolist()}"])
        )


def _value(prior: float | Prior, scores: Floats) -> Floats:
    return np.full(scores.shape, prior) if isinstance(prior, float) else prior.at_score(scores)
