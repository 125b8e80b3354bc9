"""Drawing from the posterior: the coefficients, by the quickest sampler that passes its checks, then each ε."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from infrabayes.diagnostics.verdicts import passed
from infrabayes.inference import laplace, nuts
from infrabayes.inference.workers import on_cores
from infrabayes.mechanics.compiling import Floats
from infrabayes.mechanics.quadrature import FINEST, ORDERS
from infrabayes.models.deterioration.assessment import convergence
from infrabayes.models.deterioration.density import Density
from infrabayes.models.deterioration.misreading import STARTS
from infrabayes.models.deterioration.sample import Sample

SAMPLERS = ("auto", "metropolis", "laplace", "nuts")
# As "auto", with no NUTS to fall back on.
QUICK, USUAL = "quick", nuts.attempts(None, None, 4, None, False)
MOST_TERMS_DRAWN = 5000
_DEAR, _POOR, _QUADRATURE_ERROR = 2.5e7, 0.05, 0.02


def first_converged(
    sample: Sample, rng: np.random.Generator, method: str, attempts: Sequence[nuts.Options], once: bool = False
) -> tuple[xr.DataTree, pd.DataFrame]:
    """Or else the last attempt; with its checks."""
    with threadpool_limits(1):
        sampler = Sampler(sample, rng)
        for tree in sampler.runs(method, attempts):
            if passed(checks := convergence(tree)) or once:
                break
        return sampler.with_epsilon(tree), checks


class Sampler:
    def __init__(self, sample: Sample, rng: np.random.Generator) -> None:
        self.sample, self.rng = sample, rng
        self.density = density = Density(sample, order=5)
        mode = density.start
        for _ in range(1 + density.mixed):
            density.adapt(density.parameters(mode), density.phi(mode))
            mode = nuts.find_mode(density, mode)
        density.adapt(density.parameters(mode), density.phi(mode))
        self.mode, self.root = laplace.polish(density, mode)
        if density.mixed:
            points = self.mode + 1.3 * rng.normal(size=(8, len(mode))) @ self.root.T
            good = (
                order
                for order in ORDERS[int(density.work < _DEAR / 4) :]
                if self._error(points, order) < _QUADRATURE_ERROR
            )
            density.order = next(good)
            if density.order > 5:
                self.mode, self.root = laplace.polish(density, nuts.find_mode(density, self.mode))

    def _error(self, points: Floats, order: int) -> float:
        """How much the error of the quadrature varies between points, in log density. A constant one does no harm."""
        if order == FINEST or not self.density.mixed:
            return 0.0
        finer = ORDERS[min(ORDERS.index(order) + 2, len(ORDERS) - 1)]
        errors = self.density.values(points, order) - self.density.values(points, finer)
        return float(errors.std()) if np.isfinite(errors).all() else math.inf

    def runs(self, method: str, attempts: Sequence[nuts.Options]) -> Iterator[xr.DataTree]:
        """What to try in turn, as posteriors without ε."""
        density, rng, first = self.density, self.rng, attempts[0]
        if method != "nuts":
            dear = method == "laplace" or (method != "metropolis" and density.work > _DEAR)
            # The smaller φ is, the faster the mean hazard must be to explain the same changes.
            curved = laplace.straightener(density, self.mode, self.root, density.count) if density.mixed else np.asarray

            def values(points: Floats) -> Floats:
                return density.values(curved(points))

            proposal = laplace.Proposal.at_mode(values, self.mode, self.root)
            if dear:
                points, statistics = laplace.importance(values, proposal, first.draws, rng)
                yield self._tree(curved(points), statistics)
                proposal = laplace.tuned(values, proposal, rng)[0]
                points, statistics = laplace.importance(values, proposal, 4 * first.draws, rng)
                yield self._tree(curved(points), statistics)
                return
            proposal, efficiency = laplace.tuned(values, proposal, rng)
            thin = min(math.ceil(0.6 / efficiency), 6)
            for thinning in sorted({thin, 3 * thin, 18}) if efficiency > _POOR or method != "auto" else ():
                points, statistics = laplace.metropolis(values, proposal, first.chains, first.draws, thinning, rng)
                yield self._tree(curved(points), statistics)
        for options in attempts if method in ("auto", "nuts") else ():
            points, statistics = nuts.sample(density, self.mode, self.root, options, rng)
            yield self._tree(points, statistics.assign_attrs(method="NUTS"))

    def _tree(self, points: Floats, statistics: xr.Dataset) -> xr.DataTree:
        self.points = points.reshape(-1, points.shape[-1])
        if self.density.mixed:
            error = self._error(self._some(16), self.density.order)
            statistics = statistics.assign_attrs(quadrature_nodes=self.density.order, quadrature_error=error)
        return xr.DataTree.from_dict({"posterior": population(self.sample, points), "sample_stats": statistics})

    def _some(self, most: int) -> Floats:
        return self.points[np.linspace(0, len(self.points) - 1, most).astype(int)]

    def with_epsilon(self, tree: xr.DataTree) -> xr.DataTree:
        """The latest run with every draw of every ε or, for a large network, the mean and shape of each."""
        if not self.density.mixed:
            return tree
        groups = {name: node.to_dataset() for name, node in tree.children.items()}
        labels = {"term": np.array(self.sample.units.label, dtype=str)}
        if len(self.sample.units) > MOST_TERMS_DRAWN:
            mean, square = np.mean(on_cores(self._moments, self._some(24)), axis=0)[:, self.density.kinds]
            groups["terms"] = xr.Dataset(
                {"mean": ("term", mean), "shape": ("term", 1 / (square / mean**2 - 1))}, labels
            )
            return xr.DataTree.from_dict(groups)

        parts = self.density.batches(self.points)
        rngs = self.rng.spawn(len(parts))
        # Single precision halves the file, and is far finer than the Monte Carlo error.
        drawn = on_cores(lambda k: self.density.epsilon(parts[k], rngs[k]).astype(np.float32), range(len(parts)))
        epsilon = np.concatenate(drawn)
        epsilon = epsilon.reshape(*groups["posterior"]["phi"].shape, -1)
        groups["posterior"] = groups["posterior"].assign(epsilon=(("chain", "draw", "term"), epsilon))
        return xr.DataTree.from_dict(groups | {"posterior": groups["posterior"].assign_coords(labels)})

    def _moments(self, point: Floats) -> Floats:
        density = self.density
        _, epsilon, weights = density.integrate(density.parameters(point), density.phi(point), max(density.order, 5))
        return np.array([(weights * epsilon**power).sum(axis=1) for power in (1, 2)])


def population(sample: Sample, points: Floats) -> xr.Dataset:
    design, count = sample.design, len(sample.design.coefficients)
    scaled, each = points[..., :count].copy(), ("chain", "draw")
    variables: dict[str, tuple] = {
        "beta": ((*each, "coefficient"), scaled @ design.to_user_units()),
        "beta_scaled": ((*each, "coefficient"), scaled),
        "hazard": ((*each, "state"), np.exp(design.table(scaled)[..., 0, :]), {"units": "1/year"}),
    }
    coords = {
        "chain": np.arange(points.shape[0]),
        "draw": np.arange(points.shape[1]),
        "coefficient": np.array(design.coefficients.name, dtype=str),
        "state": np.arange(1, sample.last + 1),
    }
    if sample.phi_prior:
        variables["phi"] = (each, np.exp(points[..., count]))
    if sample.misreading:
        good, bad, initial = sample.misreading.chances(points[..., count + bool(sample.phi_prior) :])
        variables |= {"too_good": ((*each, "inspector"), good), "too_bad": ((*each, "inspector"), bad)}
        variables["first_state"] = ((*each, "start", "true_state"), initial)
        coords["inspector"] = np.array(sample.inspectors, dtype=str)
        coords |= {"start": np.array(STARTS[: initial.shape[-2]]), "true_state": np.arange(1, sample.last + 2)}
    return xr.Dataset(variables, coords)
