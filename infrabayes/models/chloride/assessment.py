"""Whether a chloride fit has converged, whether its model suits the cores, and what it had to assume."""

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes import diagnostics
from infrabayes.data.audit import Audit, copy_of
from infrabayes.data.cores import CORE
from infrabayes.diagnostics import verdicts
from infrabayes.diagnostics.convergence import mixing
from infrabayes.diagnostics.summaries import median_interval
from infrabayes.diagnostics.verdicts import Verdict
from infrabayes.errors import counted, listing
from infrabayes.models.chloride import parameters as declared
from infrabayes.models.chloride.draws import Draws
from infrabayes.models.chloride.sample import Sample

_FAR = 0.002


def convergence(idata: xr.DataTree) -> pd.DataFrame:
    """Among hundreds of cores some would pass an R-hat of 1.01 by chance, so theirs are held to looser limits."""
    posterior = idata["posterior"].to_dataset()
    own = [str(name) for name in posterior if "core" in posterior[name].dims]
    checks = diagnostics.check(idata, [str(name) for name in posterior if name not in own])
    if not own:
        return checks
    return pd.concat([checks, verdicts.table(mixing(posterior[own], max_rhat=1.05, min_ess=100))], ignore_index=True)


def misfit(sample: Sample, fitted: pd.DataFrame) -> pd.DataFrame:
    high, low = fitted["quantile"] > 1 - _FAR, fitted["quantile"] < _FAR
    far = fitted[(high & (fitted.censored >= 0)) | (low & (fitted.censored <= 0))]
    allowed = 2 * _FAR * len(fitted) + 3 * np.sqrt(2 * _FAR * len(fitted))
    advice = "Leave out the exposure, or give error_size a prior." if sample.site.exposure else "Check them."
    remedy = f"Some readings lie far from their core's curve (row {listing(far.row)}). {advice}"
    many = len(far) > allowed
    rows = [Verdict("readings far from the curve", "all", len(far), int(allowed), "warn" if many else "pass", remedy)]

    deep = fitted[(fitted.depth > 0.6 * fitted.groupby(CORE).depth.transform("max")) & (fitted.censored >= 0)]
    tails = deep[(deep.chloride > 2.5 * deep["median"]) & (deep.chloride > sample.per_kg)].drop_duplicates(CORE)
    remedy = (
        f"Core {listing(tails.core)}: deep slices hold far more chloride than diffusion explains, as along a crack. "
        "The model takes that as error, so it understates the risk there. Give such cores a group of their own."
    )
    rows.append(Verdict("cores high at depth", "all", len(tails), 0, "warn" if len(tails) else "pass", remedy))
    return verdicts.table(rows)


def parameters(draws: Draws) -> pd.DataFrame:
    sample, rows = draws.sample, []
    for group in sample.groups:
        values = draws.group(group)
        for name, prior in sample.parameters.items():
            own = name in declared.BY_GROUP
            if not isinstance(prior, float) and name in values and (own or group == sample.groups[0]):
                before = float(prior.at_score(np.zeros(1))[0]), *prior.interval()
                rows.append((group if own else "", name, *map(float, median_interval(values[name]).values()), *before))
    columns = ["group", "parameter", "median", "lower", "upper", "prior_median", "prior_lower", "prior_upper"]
    return pd.DataFrame(rows, columns=columns).sort_values("group", key=lambda names: names != "", kind="stable")


def _front_or_background(draws: Draws, group: str) -> bool:
    background, units = draws.group(group)["background"], draws.sample.units
    if draws.sample.site.exposure or not np.ptp(background):
        return False
    pace = np.mean([draws.own(unit)[:, 1] for unit in units.index[units.group == group]], axis=0)
    return bool(pace.std() > 0.5 and np.corrcoef(background, pace)[0, 1] < -0.5)


def audit(draws: Draws) -> Audit:
    sample, site = draws.sample, draws.sample.site
    record, units = copy_of(sample.audit), sample.units
    counts = units.group.value_counts().reindex(sample.groups, fill_value=0)
    if not site.exposure and len(few := counts[counts < 3]):
        which = f"{listing(few.index)}: with" if len(counts) > 1 else "With"
        record.warnings.append(f"{which} fewer than three cores, what is said of other places leans on the priors.")
    if not site.exposure and len(counts) == 1 and np.ptp(np.log(units.age)) > 0.1:
        record.warnings.append(
            "All cores were taken as one structure, and their different ages as its ageing. If they are from several "
            "structures, name the column that tells them apart (--group)."
        )
    if torn := [group for group in units.group.unique() if _front_or_background(draws, group)]:
        record.warnings.append(
            f"{listing(torn) + ': the' if len(counts) > 1 else 'The'} deep readings may be a high background under a "
            "shallow front, or a deep front, so the diffusivity is vague. Give the background if it was measured "
            "(--background)."
        )
    if site.cover is None:
        return record
    background = {group: np.median(draws.group(group)["background"]) for group in sample.groups}
    if salty := [group for group, level in background.items() if level > 0.5 * sample.threshold]:
        record.warnings.append(
            f"{listing(salty)}: the background is over half the threshold, and is taken as there from the start. "
            "If it came in along cracks instead, the early probabilities are too high."
        )
    if site.bar_diameter is None:
        record.notes.append(f"The bars were taken as {declared.USUAL_BAR:g} mm (--bar-diameter).")
    if len(sample.ratings):
        record.notes.append(f"{counted(len(sample.ratings), 'rating')} taken as of the place that is assessed.")
    return record
