"""Any PyMC model as a target for the SMC step."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.pytensorf import reseed_rngs
from pytensor.compile.mode import Mode
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor.random.type import RandomType

from infrabayes.errors import InputError, listing
from infrabayes.inference.nuts import Floats
from infrabayes.inference.smc.particles import distinct_rows, on_all_cores

# With the particles along an axis, NumPy's own loops are as quick as compiled ones, need no compiling, and
# release the interpreter lock.
_NUMPY = Mode(linker="py", optimizer="fast_compile")


def _function(inputs: list[Any], outputs: list[Any]) -> Any:
    return pm.compile(inputs, outputs, mode=_NUMPY, on_unused_input="ignore", random_seed=0)


class _PerThread(threading.local):
    """A PyTensor function holds its own working storage, so each thread needs a copy.

    Copies still share the storage of any inner graph, such as a scan's. Threads take turns at those.
    """

    def __init__(self, function: Any, lock: threading.Lock) -> None:
        with lock:
            self._copy: Callable[..., Sequence[Floats]] = function.copy()
        shared = any(_has_inner_graph(node.op) for node in function.maker.fgraph.apply_nodes)
        self._turn = lock if shared else nullcontext()

    def call(self, points: Floats) -> list[Floats]:
        with self._turn:
            return [value.copy() for value in self._copy(points)]


def _has_inner_graph(op: Any) -> bool:
    inner = getattr(op, "core_op", None) or getattr(op, "scalar_op", None)
    return _has_inner_graph(inner) if inner else hasattr(op, "inner_outputs") or hasattr(op, "inner_graphs")


class ModelTarget:
    """The observations are the elements of the observed variables, in order. Potentials go with the first."""

    def __init__(self, model: pm.Model) -> None:
        if not isinstance(model, pm.Model) or not model.free_RVs or not (model.observed_RVs or model.potentials):
            raise InputError("The SMC step needs a PyMC model with parameters, and observed variables or potentials.")
        if model.discrete_value_vars:
            names = listing(variable.name for variable in model.discrete_value_vars)
            raise InputError(f"The SMC step moves continuous parameters only. Sum {names} out of the model.")
        self._observed = [(model.rvs_to_values[rv], rv.owner.op.ndim_supp) for rv in model.observed_RVs]
        self._model, self._named = model, [*model.free_RVs, *model.deterministics]
        unbounded = [
            transform.forward(rv, *rv.owner.inputs) if (transform := model.rvs_to_transforms[rv]) else rv
            for rv in model.free_RVs
        ]
        self._draw = _function([], unbounded)
        try:
            shapes = [value.shape for value in self._draw()]
        except NotImplementedError:
            raise InputError("The SMC step starts by drawing from the priors, so none of them may be flat.") from None

        point, pieces, start = pt.vector("point"), {}, 0
        for rv, shape in zip(model.free_RVs, shapes, strict=True):
            value, size = model.rvs_to_values[rv], int(np.prod(shape))
            piece = point[start] if shape == () else point[start : start + size].reshape(shape)
            pieces[value], start = value.type.filter_variable(piece.astype(value.dtype)), start + size

        def for_all_particles(outputs: list[Any]) -> _PerThread:
            # A parameter out of range must cost one particle its weight, and not stop the rest.
            single = rewrite_graph(
                graph_replace(outputs, pieces, strict=False),
                include=("local_check_parameter_to_ninf_switch", "canonicalize", "stabilize"),
                clone=True,
            )
            inputs = [variable for variable in explicit_graph_inputs(single) if variable.name == "point"]
            points = pt.matrix("points")
            batched = [
                pt.broadcast_to(many, (points.shape[0], *many.shape)) if many.ndim == one.ndim else many
                for many, one in zip(vectorize_graph(single, dict.fromkeys(inputs, points)), single, strict=True)
            ]
            return _PerThread(_function([points], batched), threading.Lock())

        terms = model.logp([*model.free_RVs, *model.observed_RVs, *model.potentials], sum=False)
        free, observed = len(model.free_RVs), len(model.observed_RVs)
        prior, potential = (
            sum((term.sum() for term in part), pt.zeros(())) for part in (terms[:free], terms[free + observed :])
        )
        self._density = for_all_particles([prior, potential, *terms[free : free + observed]])
        self._variables = for_all_particles(model.replace_rvs_by_values(self._named))

    @property
    def observations(self) -> int:
        shapes = [(np.shape(pm.draw(value, mode=_NUMPY)), support) for value, support in self._observed]
        return sum(int(np.prod(shape[: len(shape) - support])) for shape, support in shapes) or 1

    def draw_prior(self, count: int, rng: np.random.Generator) -> Floats:
        generators = [shared for shared in self._draw.get_shared() if isinstance(shared.type, RandomType)]
        reseed_rngs(generators, int(rng.integers(2**31)))
        return np.array([np.concatenate([value.ravel() for value in self._draw()]) for _ in range(count)], float)

    def evaluate(self, points: Floats, observations: int) -> tuple[Floats, Floats]:
        log_prior, potential, *terms = self._density.call(points)
        pointwise = np.hstack([term.reshape(len(points), -1) for term in terms] or [np.zeros((len(points), 1))])
        pointwise[:, 0] += potential
        return log_prior, pointwise

    def variables(self, points: Floats) -> xr.Dataset:
        distinct, rows = distinct_rows(points)
        values = on_all_cores(lambda piece: tuple(self._variables.call(piece)), points[distinct])
        variables = {}
        for variable, value in zip(self._named, values, strict=True):
            dims = self._model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
            variables[variable.name] = (
                ("draw", *(dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(dims))),
                value[rows],
            )
        dataset = xr.Dataset(variables)
        coords = self._model.coords.items()
        return dataset.assign_coords({dim: list(labels) for dim, labels in coords if dim in dataset.dims and labels})
