"""How every kernel is compiled: once, and so that threads run it side by side."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]


def _compiler(**options: Any) -> Callable[[Any], Any]:
    def compile_(function: Any) -> Any:
        try:
            return njit(function, cache=True, nogil=True, error_model="numpy", **options)
        except RuntimeError:  # Neither the package's folder nor the user's cache may be written to.
            return njit(function, nogil=True, error_model="numpy", **options)

    return compile_


kernel, inlined = _compiler(), _compiler(inline="always")
# Sums may be reordered, so that they use the processor's vectors.
vector_kernel = _compiler(fastmath={"reassoc", "contract", "arcp", "nsz"})
