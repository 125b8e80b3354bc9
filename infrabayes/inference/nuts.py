"""NUTS, by nutpie, on a PyMC model or on any log density that gives its own gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import optimize

from infrabayes.errors import InputError

type Floats = NDArray[np.float64]
type LogDensity = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True)
class Options:
    draws: int
    tune: int
    chains: int
    target_accept: float
    progress: bool

    def __post_init__(self) -> None:
        for name, least, most in (("draws", 10, 100_000), ("tune", 10, 100_000), ("chains", 1, 64)):
            require_whole(name, getattr(self, name), least, most)
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")


def require_whole(name: str, value: object, least: int, most: float = np.inf) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} is {value:,}, and the limit is {most:,}. Ask for fewer.")


def choose_seed(seed: int | None) -> int:
    """A fit keeps its seed, so that it can be repeated even if none was given."""
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
    require_whole("seed", seed, 0)
    return int(seed)


def attempts(
    draws: int | None, tune: int | None, chains: int, target_accept: float | None, progress: bool, longer: int = 1
) -> list[Options]:
    """What to try in turn until a run converges. A user who gives `draws` gets one run."""
    given = {"draws": draws, "tune": tune, "target_accept": target_accept}
    usual = [
        Options(1000 * longer, 400 * longer, chains, 0.85, progress),
        Options(2000 * longer**2, 1000 * longer, chains, 0.97, progress),
    ]
    chosen: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    return [replace(options, **chosen) for options in (usual if draws is None else usual[:1])]


def find_mode(density: LogDensity, start: Floats) -> Floats:
    """The best point near `start`."""

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = density(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e3, np.zeros(len(point))
        return -value / size, -gradient / size

    # The first step is as long as the gradient, which for much data would go far astray.
    size = max(abs(density(start)[0]), 1)
    bounds = [(value - 12, value + 12) for value in start]
    options = {"maxcor": 30, "ftol": 1e-3 / size, "gtol": 1e-3 / size}
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x


def sample(
    density: LogDensity, centre: Floats, root: Floats, options: Options, rng: np.random.Generator
) -> tuple[Floats, xr.Dataset]:
    """Draws by chain, draw and coordinate, and the sampler's statistics.

    `centre` is near the mode, and `root` a square root of the covariance. `density` is called from several threads.
    """
    from nutpie.compiled_pyfunc import from_pyfunc

    def unwhiten(white: Floats) -> Floats:
        return centre + root @ white

    def white_density(white: Floats) -> tuple[float, Floats]:
        value, gradient = density(unwhiten(white))
        return value, gradient @ root

    compiled = from_pyfunc(
        len(centre),
        lambda: white_density,
        lambda *seeds: lambda white: {"point": unwhiten(white)},
        [np.dtype(float)],
        [centre.shape],
        ["point"],
        # Wider than the posterior, so that R-hat has something to detect.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, len(centre)),
    )
    posterior, statistics = run(compiled, options, rng)
    return posterior["point"].to_numpy(), statistics


def run(compiled: Any, options: Options, rng: np.random.Generator, **settings: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """The posterior and the sampler's statistics, from what nutpie has compiled."""
    import nutpie

    tree = nutpie.sample(
        compiled,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        target_accept=options.target_accept,
        seed=int(rng.integers(2**63)),
        save_warmup=False,
        progress_bar=options.progress,
        **settings,
    )
    posterior = tree.posterior.to_dataset().drop_attrs()
    draws = next(iter(posterior.values())).to_numpy()
    # nutpie answers Ctrl-C with the draws so far, which must not pass for a finished run.
    if draws.shape[:2] != (options.chains, options.draws) or np.isnan(draws[:, -1]).any():
        raise KeyboardInterrupt
    statistics = tree.sample_stats.to_dataset()[["diverging", "energy", "logp", "n_steps", "depth", "step_size"]]
    attrs = {"tuning_steps": options.tune, "target_accept": options.target_accept}
    return posterior, statistics.drop_attrs().assign_attrs(attrs)
