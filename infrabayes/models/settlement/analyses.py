"""Choosing which analyses of a costly model to run, and checking the surrogate against more of them."""

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from infrabayes.errors import InputError, SamplingError
from infrabayes.inference import workers
from infrabayes.inference.nuts import require_whole
from infrabayes.inference.smc.particles import distinct_rows
from infrabayes.inference.smc.results import advance
from infrabayes.inference.smc.step import Options
from infrabayes.mechanics.biot import COLLAPSED, FINISHED
from infrabayes.mechanics.compiling import Floats
from infrabayes.models.settlement.costly import CHECK, DESIGN, DIRECT, REFINING, Analysed, CostlyTarget, at_days
from infrabayes.models.settlement.plate import Plate
from infrabayes.models.settlement.stand_ins import Surrogate

type Sampler = Callable[[CostlyTarget, xr.DataTree | None], xr.DataTree]

_DESIGN, _CHECK, _WIDER = 0.5, 0.12, 1.15
MOST_ERROR_RATIO = 2.0


@dataclass(frozen=True)
class Analyses:
    """How a costly model is run, for `SettlementModel.fit`.

    By default `count` analyses train and check a surrogate: half over the prior, and the rest where the posterior lies
    and where the settlement on day `until` is near `limit`. With `direct`, each is a particle of the plain filter.
    Finished analyses are kept in `folder`, and are never run twice; empty it if your own solver changes.
    """

    count: int = 400
    _: KW_ONLY
    direct: bool = False
    limit: float | None = None
    until: float | None = None
    folder: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        require_whole("The number of analyses (--analyses)", self.count, 50, 1_000_000)


@dataclass(frozen=True)
class Runner:
    settings: Analyses
    seed: int
    client: Any
    tick: Callable[[], object]

    def run(self, target: CostlyTarget, scores: Floats, purpose: int) -> Analysed:
        # Rounded, so that a point is found again on disk whatever the last digits of the arithmetic.
        folder, scores = self.settings.folder, scores.astype(float).round(6) + 0.0
        found = workers.run_each(
            target.job, scores, self.client, Path(folder) if folder else None, target.versioned_identity, self.tick
        )
        results = found[:, 1:].reshape(len(scores), len(target.job.probes), -1)
        return Analysed(scores, results, found[:, 0].astype(np.int8), np.full(len(scores), purpose, np.int8))

    def fit(self, target: CostlyTarget, sample: Sampler, before: Plate | None, rng: np.random.Generator) -> Plate:
        """It goes on from the analyses and particles `before` if the model and the fill are the same."""
        if not target.physical:
            raise InputError(
                "No parameter of the analysis is uncertain, so the readings can change nothing. Give a prior."
            )
        earlier, previous = before.target if before else None, None
        if before and isinstance(earlier, CostlyTarget) and earlier.analysed and earlier.identity == target.identity:
            target, previous = (
                CostlyTarget(target.settings, target.rows, earlier.analysed, earlier.time, earlier.stand_in),
                before.idata,
            )
        else:
            target = self._trained(target, rng)
        tree = sample(target, previous)
        if target.direct or not target.settings._can_analyse:
            return self._plate(target, tree)
        for last in (False, True):
            assert target.analysed is not None
            scores = _some(
                target, tree["sample_stats"]["point"].to_numpy()[0], round(_CHECK * self.settings.count), rng
            )
            checks = self.run(target, scores, CHECK)
            checked = target.with_analyses(
                target.analysed.where(target.analysed.purpose != CHECK).plus(checks), target.stand_in
            )
            if last or not (check(self._plate(checked, tree)).ratio > MOST_ERROR_RATIO).any():
                break
            assert checked.analysed is not None
            purposes = checked.analysed.purpose.clip(max=REFINING)
            target = target.with_analyses(replace(checked.analysed, purpose=purposes))
            tree = sample(target, None)
        return self._plate(checked, tree)

    @staticmethod
    def _plate(target: CostlyTarget, tree: xr.DataTree) -> Plate:
        assert target.analysed is not None
        tree["analyses"] = target.analysed.to_dataset(target.time)
        return Plate(target, tree)

    def _trained(self, target: CostlyTarget, rng: np.random.Generator) -> CostlyTarget:
        """The first analyses depend on the seed alone, so that plates and scenarios with one fill share them."""
        from scipy.stats import qmc

        count, size = self.settings.count, len(target.physical)
        if self.settings.direct:
            analysed = self.run(target, np.random.default_rng(self.seed).standard_normal((count, size)), DIRECT)
            if not (analysed.status == FINISHED).any():
                raise SamplingError("No analysis finished. Check the ground's strength and weight, or the solver.")
            return target.with_analyses(analysed)
        first = round(_DESIGN * count)
        shares = qmc.Sobol(size, rng=self.seed).random_base2(int(np.ceil(np.log2(first))))[:first]
        target = target.with_analyses(design := self.run(target, _WIDER * special.ndtri(shares).clip(-3, 3), DESIGN))
        left = count - first - round(_CHECK * count)
        for batch in (left // 2, left - left // 2):
            pilot = Plate(target, advance(target, Options(1000), rng, batch=1, keep_clouds=True))
            design = design.plus(self.run(target, self._telling(target, pilot, batch, rng), REFINING))
            target = target.with_analyses(design)
        return target

    def _telling(self, target: CostlyTarget, pilot: Plate, count: int, rng: np.random.Generator) -> Floats:
        """A third from the posterior, a third from those on the way to it, and a third of either near the limit."""
        earlier = pilot.idata["clouds"]["point"].to_numpy().astype(float)
        near = pilot.points
        if (limit := self.settings.limit) is not None:
            pool = np.vstack([pilot.points, earlier])
            final = target.results(target.values(pool), 0, np.array([pilot.horizon(self.settings.until)]))[:, 0]
            near = pool[np.argsort(abs(final - limit))[: max(count, len(pool) // 10)]]
        sizes = count - 2 * (count // 3), count // 3, count // 3
        scores = np.vstack(
            [
                _some(target, points, size, rng)
                for points, size in zip((pilot.points, earlier, near), sizes, strict=True)
            ]
        )
        # A little spread keeps them distinct, and shows the surrogate which way is out.
        return scores + 0.15 * scores.std(axis=0) * rng.standard_normal(scores.shape)


def _some(target: CostlyTarget, points: Floats, count: int, rng: np.random.Generator) -> Floats:
    scores = points[distinct_rows(points)[0]][:, target.columns(target.physical)]
    return scores[np.resize(rng.permutation(len(scores)), count)]


def failed_share(plate: Plate) -> float:
    """Of the posterior: as its own checks failed, or as the analyses nearest its particles did, whichever is more.

    A direct filter's failed particles have no weight, so their share of the prior is all that is known.
    """
    from scipy.spatial import KDTree

    if not isinstance(target := plate.target, CostlyTarget) or (analysed := target.analysed) is None:
        return 0.0
    failed = analysed.status != FINISHED
    nearest = KDTree(analysed.scores).query(plate.points[:2000, target.columns(target.physical)])[1]
    return float(max(failed[analysed.purpose >= CHECK].mean(), failed[nearest].mean()))


def check(plate: Plate, until: float | None = None) -> pd.DataFrame:
    """Counts of the analyses, and the surrogate against those drawn from the posterior to check it."""
    columns = ["time", "analyses", "collapsed", "not_converged", "checks", "error", "expected_error", "ratio", "spread"]
    if not isinstance(target := plate.target, CostlyTarget) or (analysed := target.analysed) is None:
        return pd.DataFrame(columns=columns)
    days = np.unique([plate.last_day, plate.horizon(until)])
    table = pd.DataFrame(
        {"time": days, "analyses": len(analysed.status), "collapsed": (analysed.status == COLLAPSED).sum()}
    )
    checks = analysed.where((analysed.purpose == CHECK) & (analysed.status == FINISHED))
    table["not_converged"], table["checks"] = (analysed.status != FINISHED).sum() - table.collapsed, len(checks.status)
    table["spread"] = target.results(target.values(plate.points[:2000]), 0, days).std(axis=0)
    if isinstance(surrogate := target.stand_in, Surrogate) and len(checks.status):
        missed = surrogate.results(checks.scores, np.zeros(len(surrogate.errors)), 0) - checks.results[:, 0]
        table["error"] = np.sqrt((at_days(missed, target.time, days) ** 2).mean(axis=0))
        table["expected_error"] = np.sqrt((at_days(surrogate.errors[:, 0], target.time, days) ** 2).sum(axis=0))
        # An error of a tenth of the posterior's spread does not matter, whatever was expected.
        table["ratio"] = table.error / np.maximum(table.expected_error, 0.1 * table.spread + 1e-9)
    return table.reindex(columns=columns)
