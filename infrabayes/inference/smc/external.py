"""A forward model that PyMC cannot see into, as a variable of a PyMC model."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Apply, Op
from pytensor.graph.replace import _vectorize_node

from infrabayes.errors import InputError


def black_box(function: Callable[..., ArrayLike], *parameters: Any, size: int, executor: Executor | None = None) -> Any:
    """`function(*parameters)` as a vector of `size` values, for use inside a `pm.Model`.

    It is called with one particle's values at a time, from several threads. That keeps every core busy if it runs
    another program or compiled code; for pure Python, pass a `ProcessPoolExecutor`. To report a failed run, return NaN
    or raise `ArithmeticError` or `RuntimeError`: that particle gets no weight, and is counted.
    """
    tensors = [pt.as_tensor(parameter) for parameter in parameters]

    def run_each(*columns: np.ndarray) -> np.ndarray:
        apply = map if executor is None else executor.map
        return np.array(list(apply(partial(_attempt, function, size), zip(*columns, strict=True))))

    return ByParticle(run_each, size, tuple(tensor.ndim for tensor in tensors))(*tensors)


def _attempt(function: Callable[..., ArrayLike], size: int, arguments: Sequence[np.ndarray]) -> np.ndarray:
    try:
        result = np.asarray(function(*(value.copy() if value.ndim else value.item() for value in arguments)), float)
    except (ArithmeticError, RuntimeError):
        return np.full(size, np.nan)
    if result.size != size and not (result.size == 1 and np.isnan(result).all()):
        raise InputError(f"The black box returned {result.size} values, and its size was given as {size}.")
    return np.broadcast_to(result.ravel(), size)


class ByParticle(Op):
    """Calls a function that takes and returns arrays with the particles along their first axis."""

    def __init__(self, function: Callable[..., np.ndarray], size: int, ranks: tuple[int, ...]) -> None:
        self.function, self.size, self.ranks = function, size, ranks

    def make_node(self, *inputs: Any) -> Apply:
        batch = max(value.ndim - rank for value, rank in zip(inputs, self.ranks, strict=True))
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=(None,) * batch + (self.size,))])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[Any]]) -> None:
        cuts = [(np.asarray(value), np.ndim(value) - rank) for value, rank in zip(inputs, self.ranks, strict=True)]
        batch = np.broadcast_shapes(*(value.shape[:cut] for value, cut in cuts))
        columns = [
            np.broadcast_to(value, batch + value.shape[cut:]).reshape(-1, *value.shape[cut:]) for value, cut in cuts
        ]
        outputs[0][0] = self.function(*columns).reshape(*batch, self.size)


@_vectorize_node.register(ByParticle)
def _for_all_particles(op: ByParticle, node: Apply, *inputs: Any) -> Apply:
    return op.make_node(*inputs)
