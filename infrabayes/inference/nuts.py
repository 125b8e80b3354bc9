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
        for name, least in (("draws", 10), ("tune", 10), ("chains", 1)):
            require_whole(name, getattr(self, name), least)
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")


def require_whole(name: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")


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


def find_mode(density: LogDensity, start: Floats, leading: int) -> Floats:
    """The best point near `start` that differs from it only in the first `leading` coordinates."""

    def loss(head: Floats) -> tuple[float, Floats]:
        value, gradient = density(np.r_[head, start[leading:]])
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(leading)
        return -value, -gradient[:leading]

    bounds = [(value - 12, value + 12) for value in start[:leading]]
    head = optimize.minimize(loss, start[:leading], jac=True, method="L-BFGS-B", bounds=bounds).x
    return np.r_[head, start[leading:]]


def _whitening(density: LogDensity, centre: Floats, leading: int) -> Floats:
    """A square root of the covariance that the curvature at `centre` implies for the leading coordinates."""
    step = 1e-4
    shifts = step * np.eye(leading, len(centre))
    slopes = np.array([(density(centre - shift)[1] - density(centre + shift)[1])[:leading] for shift in shifts])
    curvature, directions = np.linalg.eigh((slopes + slopes.T) / (4 * step))
    return directions / np.sqrt(np.maximum(curvature, 0.25))


def sample(
    density: LogDensity,
    start: Floats,
    leading: int,
    options: Options,
    rng: np.random.Generator,
) -> tuple[Floats, xr.Dataset]:
    """Draws by chain, draw and coordinate, and the sampler's statistics.

    The first `leading` coordinates may be correlated and of any scale: they are whitened at their mode. The rest
    should be near standard normal. `density` is called from several threads at once.
    """
    from nutpie.compiled_pyfunc import from_pyfunc

    centre = find_mode(density, start, leading)
    root = _whitening(density, centre, leading)

    def unwhiten(white: Floats) -> Floats:
        point = white.copy()
        point[:leading] = centre[:leading] + root @ white[:leading]
        return point

    def white_density(white: Floats) -> tuple[float, Floats]:
        value, gradient = density(unwhiten(white))
        gradient[:leading] = gradient[:leading] @ root
        return value, gradient

    compiled = from_pyfunc(
        len(start),
        lambda: white_density,
        lambda *seeds: lambda white: {"point": unwhiten(white)},
        [np.dtype(float)],
        [start.shape],
        ["point"],
        # Wider than the posterior, so that R-hat has something to detect.
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(-2, 2, len(start)),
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
