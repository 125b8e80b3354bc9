"""The PyMC model, which defines the priors and the likelihood."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from infrabayes._version import __version__
from infrabayes.mechanics import markov
from infrabayes.models.deterioration.sample import Sample


class LogTransition(Op):
    """log π of each pair from its log exposures, and its gradient."""

    __props__ = ("version",)
    version = __version__  # Part of the key under which PyTensor caches compiled code.

    def make_node(self, log_exposure: Any, before: Any, after: Any) -> Apply:
        inputs = [pt.cast(log_exposure, "float64"), pt.cast(before, "int64"), pt.cast(after, "int64")]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = markov.log_transitions(np.exp(inputs[0]), *inputs[1:])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False], [False, False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        if isinstance(cotangents[1].type, DisconnectedType):
            slope = cotangents[0][:, None] * outputs[1]
        else:
            slope = grad_not_implemented(self, 0, inputs[0], "Second derivatives are not available.")
        return [slope, DisconnectedType()(), DisconnectedType()()]


@register_funcify_default_op_cache_key(LogTransition)
def _compile(op: LogTransition, node: Apply, **options: Any) -> Callable:
    fill = markov.fill_log_transitions

    @numba_njit(fastmath=False)
    def log_transition(log_exposure: np.ndarray, before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, ...]:
        rows, last = log_exposure.shape
        value, gradient = np.empty(rows), np.zeros((rows, last + 1))
        fill(np.ascontiguousarray(np.exp(log_exposure)), before.copy(), after.copy(), value, gradient)
        return value, gradient[:, :last].copy()

    return log_transition


class _ScaledLog(Transform):
    """log ε in units of its rough posterior spread, which removes the funnel between φ and ε."""

    name = "scaledlog"
    ndim_supp = 0

    def __init__(self, steps: np.ndarray) -> None:
        self.steps = steps

    def _spread(self, inputs: Sequence[Any]) -> Any:
        phi = inputs[-2]  # The gamma's shape; its scale comes last.
        return (phi + self.steps + 0.5) ** -0.5

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value) / self._spread(inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return pt.exp(value * self._spread(inputs))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return value * self._spread(inputs) + pt.log(self._spread(inputs))


def _logp(after: Any, log_exposure: Any, before: Any) -> Any:
    return LogTransition()(log_exposure, before - 1, after - 1)[0]


def _draw(log_exposure: np.ndarray, before: np.ndarray, rng: np.random.Generator, size: Any = None) -> np.ndarray:
    shape = log_exposure.shape if size is None else (*size, log_exposure.shape[-1])
    return 1 + (markov.leaving_times(np.exp(log_exposure), before - 1, rng.exponential(size=shape)) <= 1).sum(axis=-1)


def build(sample: Sample) -> pm.Model:
    design, pairs = sample.design, sample.pairs
    coords = {"coefficient": design.coefficients.name, "state": np.arange(1, sample.last + 1), "pair": pairs.index}
    with pm.Model(coords={name: list(values) for name, values in coords.items()}) as model:
        prior_mean, prior_sd = design.coefficients[["mean", "sd"]].to_numpy().T
        scaled = pm.Normal("beta_scaled", prior_mean, prior_sd, dims="coefficient")
        pm.Deterministic("beta", scaled @ design.to_user_units(), dims="coefficient")
        places = design.coefficients.column.to_numpy(), design.coefficients.state.to_numpy() - 1
        table = pt.zeros((len(design.columns), sample.last))[places].set(scaled)
        pm.Deterministic("hazard", pt.exp(table[0]), dims="state")

        log_time = pt.log(pm.Data("interval", pairs.interval.to_numpy(), dims="pair"))
        if sample.phi_prior is not None:
            model.add_coord("term", list(sample.units.label))
            phi = pm.Gamma("phi", sample.phi_prior.shape, sample.phi_prior.rate)
            epsilon = pm.Gamma("epsilon", phi, phi, dims="term", default_transform=_ScaledLog(sample.steps))
            log_time += pt.log(epsilon)[pm.Data("term_of_pair", pairs.unit.to_numpy(), dims="pair")]
        pm.CustomDist(
            "after",
            pm.Data("x", sample.x[pairs.index]) @ table + log_time[:, None],
            pm.Data("before", pairs.before.to_numpy() + 1, dims="pair"),
            logp=_logp,
            random=_draw,
            signature="(s),()->()",
            dtype="int64",
            observed=pairs.after.to_numpy() + 1,
            dims="pair",
        )
    return model
