"""Running the SMC step from one DataTree to the next."""

import numpy as np
import pandas as pd
import xarray as xr

from infrabayes.errors import InputError
from infrabayes.inference.smc.particles import Particles, Target
from infrabayes.inference.smc.step import Options, Run, Stage


def advance(
    target: Target,
    options: Options,
    rng: np.random.Generator,
    previous: xr.DataTree | None = None,
    observations: int | None = None,
    batch: int | None = None,
    keep_clouds: bool = False,
) -> xr.DataTree:
    """The posterior given the first `observations`, taken `batch` at a time.

    It goes on from `previous` if the prior and the likelihood of what that had seen are the same as they were, and
    otherwise starts from the prior. The attribute `resumed` says which.
    """
    end = target.observations if observations is None else observations
    if not 1 <= end <= target.observations:
        raise InputError(f"The model has {target.observations} observations, so it cannot be fitted to {end}.")

    def run_from(seen: int) -> Run:
        return Run(target, [*range(seen, end, batch or end), end], options, rng)

    particles = None
    if previous is not None:
        if "stages" not in previous.children:
            raise InputError("Only the result of an SMC run can be updated.")
        if (seen := int(previous["stages"].attrs["observations"])) <= end:
            run = run_from(seen)
            particles = _resume(run, previous["sample_stats"].to_dataset().isel(chain=0))
        if particles is not None and seen == end:
            unchanged = previous.copy()
            unchanged["stages"].attrs["resumed"] = 1
            return unchanged
    if particles is None:
        previous, run = None, run_from(0)
        particles = run.from_prior()
        run.clouds[0] = 0.0, particles.points[:: -(-len(particles.points) // 500)].copy()
    particles = run.through(particles)

    groups = {
        "posterior": target.variables(particles.points).expand_dims("chain"),
        "sample_stats": _statistics(particles),
        "stages": _stages(run, previous),
    }
    for name in ("posterior", "sample_stats"):
        groups[name] = groups[name].assign_coords(chain=[0], draw=np.arange(len(particles.points)))
    if keep_clouds:
        groups["clouds"] = _clouds(run, previous)
    return xr.DataTree.from_dict(groups)


def _resume(run: Run, saved: xr.Dataset) -> Particles | None:
    points = saved["point"].to_numpy().copy()
    if points.shape[1] != run.target.draw_prior(1, np.random.default_rng(0)).shape[1]:
        return None
    particles = run.start(points, saved["ancestor"].to_numpy())
    then = np.column_stack([saved["log_prior"], saved["log_likelihood"]])
    now = np.column_stack([particles.log_prior, particles.log_likelihood[:, 0]])
    return particles if np.allclose(now, then, rtol=1e-9, atol=1e-6) else None


def _statistics(particles: Particles) -> xr.Dataset:
    variables = {
        "point": (("draw", "coordinate"), particles.points),
        "log_prior": ("draw", particles.log_prior),
        "log_likelihood": ("draw", particles.log_likelihood.sum(axis=1)),
        "ancestor": (("draw", "lag"), particles.ancestors.astype(np.int32)),
    }
    return xr.Dataset(variables).expand_dims("chain")


def _stages(run: Run, previous: xr.DataTree | None) -> xr.Dataset:
    table = pd.DataFrame(run.stages, columns=list(Stage._fields))
    if previous is not None:
        table = pd.concat([previous["stages"].to_dataset().to_dataframe(), table], ignore_index=True)
    attrs = {
        "method": run.options.method,
        "observations": run.edges[-1],
        "resumed": int(previous is not None),
        "log_evidence": table.log_evidence_gain.sum(),
        "log_evidence_error": table.log_evidence_variance.sum() ** 0.5,
    }
    return xr.Dataset({name: ("stage", column.to_numpy()) for name, column in table.items()}, attrs=attrs)


def _clouds(run: Run, previous: xr.DataTree | None) -> xr.Dataset:
    """Thinned particles from along the way, from which any earlier posterior can be had by reweighting."""
    seen, points = zip(*run.clouds.values(), strict=True)
    labels, stacked = np.repeat(seen, [len(cloud) for cloud in points]), np.concatenate(points).astype(np.float32)
    clouds = xr.Dataset({"observations": ("particle", labels), "point": (("particle", "coordinate"), stacked)})
    return clouds if previous is None else xr.concat([previous["clouds"].to_dataset(), clouds], "particle")
