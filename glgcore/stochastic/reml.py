"""Fitting a signal's covariance and a nugget by restricted maximum likelihood.

The unknowns are logarithms: of the nugget, then of each scale's variance and length.
Steps use the average information matrix (Gilmour and others, 1995), or with the sparse
solver the expected one (Guinness, 2021). They are damped and kept within bounds, and take
one factorization each. Starting values and bounds come from the
marks' spacing, extent and scatter, so nothing depends on the size of the network.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear
from scipy.spatial import KDTree

from glgcore.base.arrays import Array
from glgcore.base.blocks import track
from glgcore.base.errors import NotEstimableError, warn
from glgcore.stochastic.empirical import extent
from glgcore.stochastic.functions import Covariance, Markov2, Sum, between
from glgcore.stochastic.minque import sparse_sums
from glgcore.stochastic.parts import Part, multiply
from glgcore.stochastic.regression import Basis, Regression
from glgcore.stochastic.sites import Sites
from glgcore.stochastic.solvers import DiagonalSolver, factorize
from glgcore.stochastic.vecchia import Direction, Slope, SparseSolver

_MAX_ITERATIONS = 200
# A gain in log-likelihood this small moves no unknown by a twentieth of its standard error.
_CONVERGED = 1e-3
_LONGEST_STEP = 1.5
# Variances are sought between these multiples of the scatter about the surface.
_VARIANCE_RANGE = (1e-7, 1e4)
# A scale with less than this share of the scatter is dropped.
_NEGLIGIBLE = 1e-4
# The scatter of data that the surface fits exactly: one nanometre.
_LEAST_SCATTER = 1e-18


@dataclass(frozen=True)
class Fit:
    """The fitted signal, if there is any, and the variance of the white noise."""

    signal: Covariance | None
    nugget: float


def fit_covariance(
    sites: Sites,
    basis: Basis,
    observations: Array,
    known: Sequence[Part],
    *,
    scales: int,
    threads: int | None,
) -> Fit:
    """Fit `scales` second-order Markov functions and a nugget, on top of the `known` parts."""
    plain = Regression(DiagonalSolver(np.ones(len(sites))), basis, observations)
    if plain.redundancy == 0:
        raise NotEstimableError(
            f"{len(sites)} marks and as many parameters leave nothing to estimate the noise "
            "from; state the noise, or choose a simpler surface"
        )
    scatter = max(plain.square_sum / plain.redundancy, _LEAST_SCATTER)
    if scatter == _LEAST_SCATTER or not (scales or known):
        return Fit(None, scatter)

    likelihood = _Likelihood(sites, basis, observations, known, threads)
    unknowns = _maximize(likelihood, *_search_box(sites.points, scatter, scales))
    nugget, terms = _decode(unknowns)
    kept = [term for term in terms if term.variance > _NEGLIGIBLE * min(scatter, nugget)]
    kept.sort(key=lambda term: term.length)
    return Fit(Sum(tuple(kept)) if kept else None, nugget)


def _decode(unknowns: Array) -> tuple[float, list[Markov2]]:
    values = np.exp(unknowns)
    return float(values[0]), [Markov2(*pair) for pair in values[1:].reshape(-1, 2)]


def _search_box(points: Array, scatter: float, scales: int) -> tuple[Array, Array, Array]:
    """Starting values, lower bounds and upper bounds."""
    variance = scatter * np.array([1 / (scales + 1), *_VARIANCE_RANGE])
    rows = [variance]
    if scales and len(distinct := np.unique(points, axis=0)) > 1:
        spacing = float(np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1]))
        longest = extent(distinct)
        # Below a third of the spacing a signal looks like noise; above the extent, like a trend.
        for length in np.geomspace(spacing / 3, longest, scales + 2)[1:-1]:
            rows += [variance, np.array([length, spacing / 3, longest])]
    start, lower, upper = np.log(rows).T
    return start, lower, upper


@dataclass(frozen=True)
class _Likelihood:
    sites: Sites
    basis: Basis
    observations: Array
    known: Sequence[Part]
    threads: int | None

    def solve(self, unknowns: Array) -> Regression:
        nugget, terms = _decode(unknowns)
        parts = [*self.known, *terms, np.full(len(self.sites), nugget)]
        solver = factorize(parts, self.sites, self.threads)
        return Regression(solver, self.basis, self.observations)

    def derivatives(self, unknowns: Array, fit: Regression) -> tuple[Array, Array]:
        """The gradient, and the information matrix."""
        nugget, terms = _decode(unknowns)
        if isinstance(fit.solver, SparseSolver):
            directions: list[Direction] = [np.full(len(self.sites), nugget)]
            for term in terms:
                directions += [term, Slope(term)]
            normal, squares, shares = sparse_sums(fit, directions)
            return (squares - shares) / 2, normal / 2
        inverse = fit.solver.inverse_triangle()
        diagonal = inverse if inverse.ndim == 1 else inverse.diagonal()
        vectors = np.column_stack([fit.weights, fit.absorbed])
        traces, products = [nugget * diagonal.sum()], [nugget * vectors]
        derivative = None
        for term in terms:
            for slope in (False, True):
                derivative = between(
                    term, self.sites.points, self.sites.points,
                    slope=slope, out=derivative, threads=self.threads,
                )  # fmt: skip
                triangle = np.einsum("ij,ij->", inverse, derivative)
                traces.append(2 * triangle - diagonal @ derivative.diagonal())
                products.append(multiply(derivative, vectors))
        # lᵀ R D R l − tr(R D), with R = M⁻¹ − U Uᵀ
        gradient = np.array([np.sum(vectors * product) for product in products]) - traces
        effects = np.column_stack([product[:, 0] for product in products])
        return gradient / 2, effects.T @ fit.project(effects) / 2


def _maximize(likelihood: _Likelihood, start: Array, lower: Array, upper: Array) -> Array:
    unknowns, fit, damping = start, likelihood.solve(start), 1e-3
    with track("Fitting the covariance", None) as advance:
        for _ in range(_MAX_ITERATIONS):
            gradient, information = likelihood.derivatives(unknowns, fit)
            down = np.maximum(lower - unknowns, -_LONGEST_STEP)
            up = np.minimum(upper - unknowns, _LONGEST_STEP)
            while True:
                step = _bounded_step(gradient, information, damping, down, up)
                expected = gradient @ step - step @ information @ step / 2
                if expected < _CONVERGED:
                    return unknowns
                try:
                    trial = likelihood.solve(unknowns + step)
                    gain = trial.log_likelihood - fit.log_likelihood
                except NotEstimableError:
                    gain = -np.inf
                damping = damping / 4 if gain > 0.5 * expected else 4 * max(damping, 0.05)
                if gain > 0:
                    break
            unknowns, fit = unknowns + step, trial
            advance()
    warn(f"the covariance fit had not converged after {_MAX_ITERATIONS} iterations")
    return unknowns


def _bounded_step(
    gradient: Array, information: Array, damping: float, down: Array, up: Array
) -> Array:
    """Maximize the damped quadratic model within a box."""
    values, vectors = np.linalg.eigh(information)
    roots = np.sqrt(np.maximum(values, 0) + max(damping, 1e-6))
    target = vectors.T @ gradient / roots
    return np.asarray(lsq_linear(roots[:, None] * vectors.T, target, (down, up), method="bvls").x)
