"""Declaring and fitting the surrogate."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from infrabayes.data import storage
from infrabayes.data.audit import Audit, copy_of
from infrabayes.data.runs import Runs
from infrabayes.errors import InputError, choices, warn
from infrabayes.inference.nuts import choose_seed, require_whole
from infrabayes.mechanics.modes import EXACT_CELLS
from infrabayes.models.surrogate import graph, reduction, selection
from infrabayes.models.surrogate.fit import Parts, SurrogateFit
from infrabayes.models.surrogate.reduction import Reduced
from infrabayes.models.surrogate.regression import KINDS, Regression
from infrabayes.models.surrogate.space import Space

if TYPE_CHECKING:
    import pymc as pm

_PAPERS_MODES = 2


@dataclass(frozen=True)
class SurrogateModel:
    """Modes of a solver's fields, and a regression of their amplitudes on its inputs.

    - `"auto"` takes modes from all the runs, with each field scaled, and chooses their number and the regression by
      leaving out one run at a time.
    - `"paper"` takes two modes from the central run, unscaled, and fits a plane.

    `modes` and `regression` (`"linear"`, `"quadratic"` or `"gaussian process"`) override either. `components` reduces
    the inputs to so many principal components. The priors are flat on the coefficients and on the log of the error.
    """

    method: Literal["auto", "paper"] = "auto"
    modes: int | None = None
    regression: str | None = None
    components: int | None = None

    def __post_init__(self) -> None:
        for name, known in (("method", ("auto", "paper")), ("regression", KINDS)):
            if (value := getattr(self, name)) not in known and (name == "method" or value is not None):
                raise InputError(f"There is no {name} {value!r}. {choices(str(value), known)}")
        for name in ("modes", "components"):
            if (value := getattr(self, name)) is not None:
                require_whole(name, value, 1)
                object.__setattr__(self, name, int(value))

    def build(
        self, runs: Runs, field: str | None = None, location: int | None = None, time: float | None = None
    ) -> "pm.Model":
        """The plain PyMC model of one response: by default, the first field's largest at the last time."""
        fit = self.fit(runs, seed=0)
        return graph.build(fit._regression, fit._response(field, location, time).values[:, -1])

    def fit(self, runs: Runs, *, seed: int | None = None) -> SurrogateFit:
        """In closed form. The seed serves the decomposition of large runs, and every Monte Carlo answer."""
        if not isinstance(runs, Runs):
            raise InputError(f"The model takes what infrabayes.read_runs returns, not a {type(runs).__name__}.")
        seed, cells = choose_seed(seed), sum(runs.fields.values()) * (1 if runs.time is None else len(runs.time))
        # On small matrices threads gain nothing, and on a busy machine they lose tenfold.
        with threadpool_limits(1 if cells <= EXACT_CELLS else None):
            fit = SurrogateFit(self, self._parts(runs, np.random.default_rng(seed)), seed)
        for message in fit.audit.warnings[len(runs.audit.warnings) :]:
            warn(message)
        return fit

    def _parts(self, runs: Runs, rng: np.random.Generator) -> Parts:
        space, audit, paper = Space(runs.inputs, self.components), copy_of(runs.audit), self.method == "paper"
        if paper:
            reduced = reduction.from_central_run(runs, space.central, self.modes or _PAPERS_MODES, rng)
        else:
            reduced = reduction.from_all_runs(runs, self.modes, rng)
        if not reduced.norms.any():
            raise InputError("Every field is zero in every run. Check the fields (--field) and the files.")
        if self.modes and reduced.basis.shape[1] < self.modes:
            audit.notes.append(f"The snapshots have only {reduced.basis.shape[1]} modes, and all were kept.")
        kinds = (self.regression,) if self.regression else KINDS[:1] if paper else KINDS
        regression, scores = selection.choose_regression(reduced, space.points, kinds)
        if not (paper or self.modes):
            reduced = reduction.truncated(reduced, selection.choose_modes(reduced, regression))
        return Parts(space, reduced, regression, runs.time, runs._mesh, scores, audit)


def restore(saved: storage.Saved) -> SurrogateFit:
    """The inverse of `SurrogateFit.save`."""
    settings, tables, tree = saved.settings, saved.tables, saved.idata
    model, chosen = SurrogateModel(**settings["model"]), settings["regression"]
    space = Space(tables["inputs"].set_axis(tables["runs"].run), model.components)
    parts = Parts(
        space,
        Reduced.from_dataset(settings["fields"], tree["modes"].to_dataset()),
        Regression(space.points, chosen["kind"], tuple(chosen["lengths"]), chosen["nugget"]),
        tree["modes"]["time"].to_numpy() if "time" in tree["modes"] else None,
        {str(name): array.to_numpy() for name, array in tree["mesh"].to_dataset().items()},
        settings["scores"],
        Audit(tables["audit"], **settings["audit"]),
    )
    return SurrogateFit(model, parts, settings["seed"])
