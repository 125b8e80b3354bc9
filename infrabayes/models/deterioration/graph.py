"""The PyMC model, which defines the priors and the likelihood."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from infrabayes._version import __version__
from infrabayes.mechanics import markov
from infrabayes.models.deterioration.misreading import STARTS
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
            steps = np.bincount(pairs.unit, pairs.after - pairs.before).clip(0)
            epsilon = pm.Gamma("epsilon", phi, phi, dims="term", default_transform=_ScaledLog(steps))
            log_time += pt.log(epsilon)[pm.Data("term_of_pair", pairs.unit.to_numpy(), dims="pair")]
        log_exposure = pm.Data("x", sample.x[pairs.index]) @ table + log_time[:, None]
        if sample.misreading:
            pm.Potential("readings", _misread(model, sample, log_exposure))
            return model
        pm.CustomDist(
            "after",
            log_exposure,
            pm.Data("before", pairs.before.to_numpy() + 1, dims="pair"),
            logp=_logp,
            random=_draw,
            signature="(s),()->()",
            dtype="int64",
            observed=pairs.after.to_numpy() + 1,
            dims="pair",
        )
    return model


def _misread(model: pm.Model, sample: Sample, log_exposure: Any) -> Any:
    """The log likelihood of each chain of readings, by the forward algorithm over its true states."""
    assert sample.misreading is not None
    pairs, records, states = sample.pairs, sample.records, sample.last + 1
    model.add_coords({"inspector": sample.inspectors, "true_state": range(1, states + 1)})
    model.add_coord("start", STARTS[: sample.misreading.starts])
    good = pm.Beta("too_good", *sample.misreading.shapes[0], dims="inspector")
    rest = pm.Beta("too_bad_otherwise", *sample.misreading.shapes[0], dims="inspector")
    bad = pm.Deterministic("too_bad", rest * (1 - good), dims="inspector")
    initial = pm.Dirichlet("first_state", np.ones(states), dims=("start", "true_state"))
    wrong = good[:, None, None] * np.eye(states, k=-1) + bad[:, None, None] * np.eye(states, k=1)
    confusion = wrong + np.eye(states) * (1 - wrong.sum(axis=-1, keepdims=True))
    seen = confusion.transpose(0, 2, 1)[records.reader.to_numpy(), records.state.to_numpy() - 1]

    starts = ~pairs.index.isin(pairs.index + 1)
    chain, firsts = np.cumsum(starts) - 1, pairs.index[starts].to_numpy()
    step = pairs.index.to_numpy() - firsts[chain]
    pair, before, after = np.nonzero(np.triu(np.ones((len(pairs), states, states))))
    moves = (
        pt.exp(LogTransition()(log_exposure[pair], before, after)[0]) * seen[pairs.index.to_numpy()[pair] + 1, after]
    )
    # A chain that has ended stays as it is.
    steps = pt.as_tensor(np.tile(np.eye(states), (step.max() + 1, len(firsts), 1, 1)))
    steps = steps[step[pair], chain[pair], before, after].set(moves)
    forward = initial[records.start.to_numpy()[firsts]] * seen[firsts]
    forward = pytensor.scan(
        lambda matrix, now: (now[:, :, None] * matrix).sum(axis=1), steps, forward, return_updates=False
    )
    return pt.log(forward[-1].sum(axis=1))
