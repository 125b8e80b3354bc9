"""Expectations under a gamma distribution."""

import numpy as np
from scipy import special

from infrabayes.mechanics.compiling import Floats

FINEST = 64
ORDERS = (2, 3, 5, 8, 14, FINEST)


def gamma_rule(shapes: Floats, order: int) -> tuple[Floats, Floats]:
    """Nodes and weights, by shape and node, for Gamma(shape, 1).

    They are Gauss and Laguerre's, which suit a function that is nearly a polynomial. The `FINEST` is the trapezoid rule
    over normal scores, which also follows a sharp bend near zero.
    """
    if order == FINEST:
        scores = np.linspace(-7, 12, order)
        nodes = special.gammainccinv(shapes[:, None], special.ndtr(-scores))
        return nodes.clip(1e-30), np.tile(special.softmax(-(scores**2) / 2), (len(shapes), 1))
    k, jacobi = np.arange(order), np.zeros((len(shapes), order, order))
    jacobi[:, k, k] = 2 * k
    jacobi[:, k[1:], k[:-1]] = np.sqrt(k[1:] * (k[:-1] + shapes[:, None]))
    nodes, vectors = np.linalg.eigh(jacobi)
    return (nodes + shapes[:, None]).clip(1e-30), vectors[:, 0] ** 2
