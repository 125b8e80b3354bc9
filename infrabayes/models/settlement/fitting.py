"""Fitting or updating each plate in turn."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from infrabayes import diagnostics
from infrabayes.data.plates import MOST_SETTLEMENT, Plates
from infrabayes.diagnostics.verdicts import passed
from infrabayes.errors import InputError, SamplingError, listing
from infrabayes.inference.smc.results import advance
from infrabayes.inference.smc.step import Options
from infrabayes.inference.workers import as_finished, connected
from infrabayes.models.settlement.analyses import Analyses, Runner
from infrabayes.models.settlement.costly import CostlyTarget
from infrabayes.models.settlement.plate import Plate
from infrabayes.models.settlement.settings import Settings
from infrabayes.models.settlement.target import PlateTarget


def target_of(settings: Settings, plates: Plates, name: str) -> PlateTarget:
    rows = plates.rows[plates.rows.plate == name].reset_index(drop=True)
    if rows.settlement.isna().all():
        raise InputError("It has no readings.")
    if rows.settlement.abs().median() > MOST_SETTLEMENT:
        raise InputError(f"Its settlement would be {rows.settlement.abs().median():,.0f} m. Check its unit.")
    target = (CostlyTarget if settings._costly else PlateTarget)(settings, rows)
    if target.site and not target.fill_known and not getattr(target.site, "vacuum", None):
        raise InputError("A site needs the fill: give a column (--fill), or time and height under [fill].")
    if not target.priors:
        raise InputError("Every parameter is fixed, so the readings can change nothing. Give some a prior.")
    return target


def _sample(
    target: PlateTarget, options: Options, rng: np.random.Generator, previous: xr.DataTree | None
) -> xr.DataTree:
    count = previous["posterior"].sizes["draw"] if previous else options.count
    tree = advance(target, replace(options, particles=count), rng, previous, batch=1, keep_clouds=True)
    if options.particles is None and options.method == "tempered" and not passed(diagnostics.check(tree)):
        tree = advance(target, replace(options, particles=4 * options.count), rng, batch=1, keep_clouds=True)
    return tree


@dataclass(frozen=True)
class Work:
    """How a fit is run. Only `options`, `seed` and the choice of `analyses` bear on its result."""

    options: Options
    seed: int
    analyses: Analyses | None = None
    scheduler: Any = None
    progress: bool = True


def _one_plate(work: Work, runner: Runner | None, case: tuple[PlateTarget, Plate | None]) -> Plate | InputError:
    (target, before), name = case, case[0].rows.plate.iloc[0]
    # Each plate has its own stream, so that its answer does not depend on which others are in the file.
    rng = np.random.default_rng([work.seed, zlib.crc32(name.encode()), target.observations])
    try:
        if isinstance(target, CostlyTarget) and runner:
            return runner.fit(target, lambda own, previous: _sample(own, work.options, rng, previous), before, rng)
        same = before is not None and before.target.parameters == target.parameters
        return Plate(target, _sample(target, work.options, rng, before.idata if before and same else None))
    except InputError as error:
        return error


def fit_plates(
    settings: Settings, plates: Plates, work: Work, earlier: Mapping[str, Plate]
) -> tuple[dict[str, Plate], dict[str, InputError]]:
    """The fitted plates, and why each of the others could not be. A cluster gets the analyses, or else the plates."""
    names, console, cases = list(plates.rows.plate.unique()), Console(stderr=True), {}
    outcomes: dict[str, Plate | InputError] = {}
    for name in names:
        try:
            cases[name] = target_of(settings, plates, name), earlier.get(name)
        except InputError as error:
            outcomes[name] = error
    hidden = not (work.progress and (console.is_terminal or console.is_jupyter))
    with connected(work.scheduler) as client, Progress(console=console, transient=True, disable=hidden) as bars:
        runner, bar = None, bars.add_task("Plates", total=len(cases))
        if work.analyses:
            counter = bars.add_task("Analyses", total=work.analyses.count * len(cases))
            runner = Runner(work.analyses, work.seed, client, lambda: bars.advance(counter))
        job, listed = partial(_one_plate, replace(work, scheduler=None), runner), list(cases.values())
        # On one machine a plate uses every core, so plates take turns.
        for number, outcome in (
            enumerate(map(job, listed)) if runner or not client else as_finished(job, listed, client)
        ):
            outcomes[list(cases)[number]] = outcome
            bars.advance(bar)
    fitted = {name: outcome for name in names if isinstance(outcome := outcomes[name], Plate)}
    failures = {name: outcome for name in names if isinstance(outcome := outcomes[name], InputError)}
    if not fitted:
        kind = SamplingError if any(isinstance(error, SamplingError) for error in failures.values()) else InputError
        reasons = listing((f"{name}: {error}" for name, error in failures.items()), 3)
        raise kind(f"No plate could be fitted. {reasons}")
    return fitted, failures
