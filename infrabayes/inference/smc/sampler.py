"""The SMC step for a user's own PyMC model."""

from typing import Literal

import numpy as np
import pymc as pm
import xarray as xr

from infrabayes.errors import warn
from infrabayes.inference.nuts import require_whole
from infrabayes.inference.smc.graph import ModelTarget
from infrabayes.inference.smc.results import advance
from infrabayes.inference.smc.step import Options


class SMC:
    """Sequential Monte Carlo for any PyMC model with continuous, static parameters.

    `method="tempered"` takes each batch of data in by steps that keep half the particles effective, and moves the
    particles after each. `"plain"` only weights and resamples, as in Shuku and Yoshida, and needs far more particles.

    Results are ArviZ DataTrees with equally weighted draws. Their `stages` group has the ESS, distinct particles,
    acceptance and failed evaluations of each resampling, and its attributes the `log_evidence`.
    """

    def __init__(
        self, model: pm.Model, *, particles: int = 2000, method: Literal["tempered", "plain"] = "tempered"
    ) -> None:
        self._options, self._target = Options(particles, method), ModelTarget(model)

    def fit(self, *, observations: int | None = None, batch: int | None = None, seed: int | None = None) -> xr.DataTree:
        """From the prior to the posterior of the first `observations` (all by default), `batch` at a time."""
        return self._advance(None, observations, batch, seed)

    def update(
        self,
        previous: xr.DataTree,
        *,
        observations: int | None = None,
        batch: int | None = None,
        seed: int | None = None,
    ) -> xr.DataTree:
        """Go on from an earlier result, perhaps after `pm.set_data` has added observations at the end.

        If the priors or any observation already seen have changed, it warns and starts from the prior.
        """
        tree = self._advance(previous, observations, batch, seed)
        if not tree["stages"].attrs["resumed"]:
            warn("The model or its earlier observations have changed, so the particles were drawn afresh.")
        return tree

    def _advance(
        self, previous: xr.DataTree | None, observations: int | None, batch: int | None, seed: int | None
    ) -> xr.DataTree:
        for name, value, least in (("observations", observations, 1), ("batch", batch, 1), ("seed", seed, 0)):
            if value is not None:
                require_whole(name, value, least)
        # One seed used for every update must not give every update the same random numbers.
        seen = int(previous["stages"].attrs["observations"]) if previous and "stages" in previous.children else 0
        rng = np.random.default_rng(None if seed is None else [seed, seen])
        tree = advance(self._target, self._options, rng, previous, observations, batch)
        distinct, count = int(tree["stages"]["distinct"].to_numpy()[-1]), tree["posterior"].sizes["draw"]
        if distinct < min(50, count / 2):
            warn(
                f"The particles have collapsed: only {distinct} of {count:,} are distinct. "
                "Use the tempered method, or many more particles."
            )
        elif self._options.method == "tempered" and tree["stages"]["correlation"].to_numpy()[-1] > 0.8:
            warn(
                "The particles barely moved at the last stage. See infrabayes.diagnostics.check before relying on them."
            )
        return tree
