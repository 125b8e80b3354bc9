"""Drawing from the posterior: NUTS for either model, and the SMC step for the paper's."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from infrabayes.errors import InputError
from infrabayes.inference import nuts
from infrabayes.inference.smc import step
from infrabayes.inference.smc.results import advance
from infrabayes.models.chloride.exposure import ExposureTarget
from infrabayes.models.chloride.sample import Sample

_PARTICLES, _MOST_DRAWS = 8000, 2000
# For each attempt, by the number of cores. Few leave the spreads and the error's size vague, and where those are
# small the posterior is narrow and needs short steps.
_ACCEPTS = {10: (0.995, 0.9995), 50: (0.96, 0.995), np.inf: (0.88, 0.98)}


@dataclass(frozen=True)
class Options:
    sampler: Literal["nuts", "smc"]
    draws: int | None = None
    tune: int | None = None
    chains: int = 4
    target_accept: float | None = None
    particles: int | None = None
    method: Literal["tempered", "plain"] = "tempered"

    def __post_init__(self) -> None:
        if self.sampler not in ("nuts", "smc"):
            raise InputError(f"The sampler (--sampler) is 'nuts' or 'smc', not {self.sampler!r}.")
        for_nuts, for_smc = self.draws or self.tune or self.target_accept, self.particles or self.method != "tempered"
        if for_smc if self.sampler == "nuts" else for_nuts:
            raise InputError(
                f"The sampler is {self.sampler!r}. Draws, tune and target_accept are for 'nuts'; "
                "particles and method are for 'smc'."
            )


def runs(
    sample: Sample, options: Options, rng: np.random.Generator, previous: xr.DataTree | None, progress: bool
) -> Iterator[xr.DataTree]:
    """Ever longer runs, for as long as the caller finds them wanting."""
    if options.sampler == "nuts":
        return _by_nuts(sample, options, rng, progress)
    if not sample.site.exposure:
        raise InputError("A survey has parameters for every core, too many for the SMC step. Use the sampler 'nuts'.")
    settings = step.Options(options.particles or _PARTICLES, options.method)
    return iter([advance(ExposureTarget(sample), settings, rng, previous, batch=1)])


def _by_nuts(sample: Sample, options: Options, rng: np.random.Generator, progress: bool) -> Iterator[xr.DataTree]:
    import nutpie

    from infrabayes.models.chloride import graph

    if sample.site.exposure and len(sample.ratings):
        raise InputError("A rating's likelihood is a step, which NUTS cannot follow. Use the sampler 'smc'.")
    attempts = nuts.attempts(options.draws, options.tune, options.chains, options.target_accept, progress, longer=2)
    if options.target_accept is None:
        accepts = next(accepts for fewer, accepts in _ACCEPTS.items() if len(sample.units) < fewer)
        attempts = [replace(run, target_accept=accept) for run, accept in zip(attempts, accepts, strict=False)]
    model = graph.build(sample)
    kept = [
        name
        for name in model.named_vars
        if name not in ("chloride", "readings", "core_surface_offset", "censored_score")
    ]
    start = {name: value for name, value in _start(sample).items() if name in {rv.name for rv in model.free_RVs}}
    compiled = nutpie.compile_pymc_model(model, var_names=kept, initial_points=start)
    for attempt in attempts:
        # The many quick coordinates would end a path before the error's size and correlation had moved.
        posterior, statistics = nuts.run(compiled, attempt, rng, mindepth=5)
        yield _thinned(posterior[kept], statistics, 1 if options.draws else attempt.draws // _MOST_DRAWS)


def _start(sample: Sample) -> dict[str, Any]:
    """Near the data, since far from it a chain can settle on a flat profile with a huge error."""
    highest = np.array([rows.chloride.max() for rows in sample.by_core])
    fronts = [max(rows.depth[rows.chloride >= 0.3 * rows.chloride.max()].max(), 2.0) for rows in sample.by_core]
    start = {"core_diffusivity": (np.array(fronts) / 12) ** 2 / sample.units.age.to_numpy()}
    if "surface" not in sample.site.priors:
        by_group = sample.units.assign(highest=highest).groupby("group").highest.median()
        start["surface"] = by_group.reindex(sample.groups).fillna(np.median(highest)).to_numpy()
    return start


def _thinned(posterior: xr.Dataset, statistics: xr.Dataset, every: int) -> xr.DataTree:
    """A long run is kept at the usual size, with every divergence counted."""
    diverging = statistics["diverging"].coarsen(draw=every).max().to_numpy()
    groups = {"posterior": posterior, "sample_stats": statistics}
    for name, group in groups.items():
        groups[name] = group.thin(draw=every).assign_coords(draw=np.arange(diverging.shape[1]))
    groups["sample_stats"]["diverging"] = ("chain", "draw"), diverging.astype(bool)
    for key, variable in groups["posterior"].items():
        if "core" in variable.dims:
            groups["posterior"][key] = variable.astype(np.float32)
    labels = {dim: np.array(posterior[dim], dtype=str) for dim in ("group", "core") if dim in posterior.coords}
    return xr.DataTree.from_dict(groups | {"posterior": groups["posterior"].assign_coords(labels)})
