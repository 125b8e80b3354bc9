"""Error models side by side: how well each predicts whole cores, and the paper's study of what each does."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from infrabayes.diagnostics.validation import RELIABLE_K, sum_error
from infrabayes.inference.workers import on_cores
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.chloride import observation
from infrabayes.models.chloride.draws import Draws, with_own
from infrabayes.models.chloride.parameters import PAPERS_LENGTH, reference_age
from infrabayes.models.chloride.sample import Sample
from infrabayes.models.chloride.settings import Site

_NODES, _DEGREES = 256, 5.0
EQUATION_28 = (1.0, 0.88, 0.7), (0.88, 1.0, 0.85), (0.7, 0.85, 1.0)
EQUATION_29 = (1.0, 0.95, 0.85), (0.95, 1.0, 0.95), (0.85, 0.95, 1.0)
_CORRELATIONS = {"measured": (EQUATION_28, PAPERS_LENGTH), "high": (EQUATION_29, 300.0)}
TABLE_3 = {
    1: ("lognormal", 0.23, "measured"),
    2: ("lognormal", 0.1, "measured"),
    3: ("lognormal", 0.5, "measured"),
    4: ("lognormal", 0.23, "high"),
    5: ("lognormal", 0.23, "independent"),
    6: ("normal", 1.0, "measured"),
    7: ("normal", 0.3, "measured"),
    8: ("normal", 3.0, "high"),
}


def paper_case(sample: Sample, errors: str, size: float, correlation: str) -> dict[str, Any]:
    """Its settings. For other depths than the paper's, each matrix gives way to the exponential nearest to it."""
    priors = {**sample.site.priors, "error_size": size * (sample.per_kg if errors == "normal" else 1)}
    if correlation not in _CORRELATIONS:
        return {"errors": errors, "correlation": correlation, "priors": priors}
    matrix, length = _CORRELATIONS[correlation]
    given = matrix if sample.depths.tolist() == [20, 40, 60] else "exponential"
    return {"errors": errors, "correlation": given, "priors": priors | {"correlation_length": length}}


def error_models(site: Site) -> list[dict[str, Any]]:
    """The four to compare. A size given for one kind of error means nothing for the other."""
    correlated = "exponential" if site.correlation == "independent" else site.correlation
    others = {name: prior for name, prior in site.priors.items() if name != "error_size"}
    return [
        {"errors": errors, "correlation": correlation, "priors": site.priors if errors == site.errors else others}
        for errors in ("lognormal", "normal")
        for correlation in (correlated, "independent")
    ]


def core_log_likelihood(draws: Draws, units: Iterable[int] | None = None, whole: Draws | None = None) -> Floats:
    """By draw and core. A surveyed core's own parameters are integrated out, or leaving it out would be hopeless.

    If the `draws` come from a fit without those cores, the `whole` fit shows where their own parameters lie.
    """
    sample, units = draws.sample, draws.sample.units.index if units is None else units
    if sample.site.exposure:
        return np.column_stack([observation.log_likelihood(sample, draws.core(k), sample.by_core[k]) for k in units])
    return np.column_stack(on_cores(lambda unit: _integrated(draws, int(unit), (whole or draws).own(unit)), units))


def _integrated(draws: Draws, unit: int, own: Floats) -> Floats:
    from scipy import stats

    sample, (group, age) = draws.sample, draws.sample.units.loc[unit, ["group", "age"]]
    white = special.stdtrit(_DEGREES, stats.qmc.Sobol(3, rng=unit).random(_NODES))
    root = 1.1 * np.linalg.cholesky(np.cov(own.T))
    nodes = (own.mean(axis=0) + white @ root.T).clip(-30, 30)
    log_proposal = stats.t.logpdf(white, _DEGREES).sum(axis=1) - np.log(np.diag(root)).sum()

    values = {name: value[:, None] for name, value in draws.group(group).items()}
    aged = np.log(values["diffusivity"]) - values["ageing"] * np.log(age / reference_age(sample.site))
    log_prior = (
        stats.norm.logpdf(nodes[:, 0], np.log(values["surface"]), values["surface_spread"])
        + stats.norm.logpdf(nodes[:, 1], aged, values["diffusivity_spread"])
        + stats.norm.logpdf(nodes[:, 2])
    )
    with np.errstate(all="ignore"):
        terms = observation.log_likelihood(sample, with_own(values, nodes, age), sample.by_core[unit])
    return special.logsumexp(np.nan_to_num(terms, nan=-np.inf) + log_prior - log_proposal, axis=1) - np.log(_NODES)


def ranking(scores: Mapping[tuple[str, str], tuple[Floats, Floats, bool]]) -> pd.DataFrame:
    best = max((elpd for elpd, _, _ in scores.values()), key=np.sum)
    rows = [
        (*key, elpd.sum(), (elpd - best).sum(), sum_error(elpd - best), (k > RELIABLE_K).sum(), good)
        for key, (elpd, k, good) in scores.items()
    ]
    columns = ["errors", "correlation", "elpd", "difference", "difference_se", "unreliable_cores", "converged"]
    return pd.DataFrame(rows, columns=columns).sort_values("elpd", ascending=False, ignore_index=True)
