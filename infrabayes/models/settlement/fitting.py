"""Fitting or updating each plate in turn."""

import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import track

from infrabayes import diagnostics
from infrabayes.data.plates import MOST_SETTLEMENT, Plates
from infrabayes.diagnostics.verdicts import passed
from infrabayes.errors import InputError, SamplingError, listing
from infrabayes.inference.smc.results import advance
from infrabayes.inference.smc.step import Options
from infrabayes.models.settlement.plate import Plate
from infrabayes.models.settlement.settings import Settings
from infrabayes.models.settlement.target import PlateTarget


def target_of(settings: Settings, plates: Plates, name: str) -> PlateTarget:
    rows = plates.rows[plates.rows.plate == name].reset_index(drop=True)
    if rows.settlement.isna().all():
        raise InputError("It has no readings.")
    if rows.settlement.abs().median() > MOST_SETTLEMENT:
        raise InputError(f"Its settlement would be {rows.settlement.abs().median():,.0f} m. Check its unit.")
    target = PlateTarget(settings, rows)
    if target.site and not target.fill_known and not target.site.vacuum:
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


def fit_plates(
    settings: Settings, plates: Plates, options: Options, seed: int, earlier: Mapping[str, Plate], progress: bool
) -> tuple[dict[str, Plate], dict[str, InputError]]:
    """The fitted plates, and why each of the others could not be."""
    fitted, failures, console = {}, {}, Console(stderr=True)
    visible = progress and (console.is_terminal or console.is_jupyter)
    for name in track(plates.rows.plate.unique(), "Plates", console=console, transient=True, disable=not visible):
        try:
            target, before = target_of(settings, plates, name), earlier.get(name)
            # Each plate has its own stream, so that its answer does not depend on which others are in the file.
            rng = np.random.default_rng([seed, zlib.crc32(name.encode()), target.observations])
            same = before is not None and before.target.parameters == target.parameters
            fitted[name] = Plate(target, _sample(target, options, rng, before.idata if before and same else None))
        except InputError as error:
            failures[name] = error
    if not fitted:
        kind = SamplingError if any(isinstance(error, SamplingError) for error in failures.values()) else InputError
        reasons = listing((f"{name}: {error}" for name, error in failures.items()), 3)
        raise kind(f"No plate could be fitted. {reasons}")
    return fitted, failures
