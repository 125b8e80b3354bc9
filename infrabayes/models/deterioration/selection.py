"""Choosing covariates as the paper does: by their signs, Geweke's test and AIC."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import stats

from infrabayes.diagnostics.validation import sum_error
from infrabayes.errors import InputError, choices
from infrabayes.models.deterioration.fit import DeteriorationFit
from infrabayes.models.deterioration.sample import Sample

type Terms = dict[str, list[int]]


def select(sample: Sample, signs: Mapping[str, int], fit_with: Callable[[Terms], DeteriorationFit]) -> pd.DataFrame:
    design = sample.design
    numeric = [name for name in design.columns.covariate[1:] if name not in design.levels]
    for name, sign in signs.items():
        if name not in numeric:
            raise InputError(f"A sign is for a numeric covariate, and {name!r} is none. {choices(name, numeric)}")
        if sign not in (1, -1):
            raise InputError(
                f"The sign of {name!r} is 1 if it speeds deterioration and -1 if it slows it, not {sign!r}."
            )
    effects = list(_effects(sample))
    if not effects:
        raise InputError("There is nothing to select from. Give the candidates as covariates (--covariate).")

    rows, scores, dropped = [], [], ""
    while True:
        terms = {name: [state for own, state in effects if own == name] for name, _ in effects}
        fit = fit_with(terms)
        evidence = _evidence(fit, signs)
        checks, found = fit._convergence, fit._scores(refits=0)
        scores.append(elpd := found.units.score.to_numpy())
        rows.append(
            {
                "covariates": terms,
                "dropped": dropped,
                "signs": all(right for right, _ in evidence.values()),
                "geweke": not (checks.statistic.str.startswith("Geweke") & (checks.verdict != "pass")).any(),
                "converged": fit.converged,
                "aic": found.criteria["aic"],
                "elpd": elpd.sum(),
                "unreliable_assets": len(found.doubtful),
            }
        )
        if not effects:
            break
        weakest = min(evidence, key=evidence.__getitem__)
        effects.remove(weakest)
        dropped = f"{weakest[0]}@{weakest[1]}"

    table = pd.DataFrame(rows)
    best = scores[table.elpd.idxmax()]
    table.insert(7, "elpd_difference", table.elpd - table.elpd.max())
    table.insert(8, "difference_se", [sum_error(elpd - best) for elpd in scores])
    order = table.sort_values(["signs", "converged", "geweke", "aic"], ascending=[False, False, False, True])
    return table.assign(chosen=table.index == order.index[0])


def _effects(sample: Sample) -> dict[tuple[str, int], list[int]]:
    """The coefficients of each covariate in each state."""
    slopes = sample.design.coefficients.query("column > 0")
    keys = zip(sample.design.columns.covariate[slopes.column], slopes.state.tolist(), strict=True)
    found: dict[tuple[str, int], list[int]] = {}
    for key, place in zip(keys, slopes.index, strict=True):
        found.setdefault(key, []).append(place)
    return found


def _evidence(fit: DeteriorationFit, signs: Mapping[str, int]) -> dict[tuple[str, int], tuple[bool, float]]:
    """Whether each effect has its expected sign, and minus the log of its Wald p-value."""
    found = {}
    for (name, state), places in _effects(fit._sample).items():
        draws = fit._posterior.beta[:, places]
        mean = draws.mean(axis=0)
        distance = mean @ np.linalg.solve(np.atleast_2d(np.cov(draws.T)), mean)
        found[name, state] = (
            bool(mean[0] * signs.get(name, 0) >= 0),
            -stats.chi2.logsf(min(distance, 1400), len(places)),
        )
    return found
