"""Prediction at new points, from all the observations or from a patch of them."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import blas

from glgcore.base.arrays import Array, Indices
from glgcore.base.blocks import run_blocks, slices
from glgcore.stochastic.functions import Covariance, between, positions
from glgcore.stochastic.patches import Patches, PatchSolver
from glgcore.stochastic.quadtree import cell_keys
from glgcore.stochastic.regression import FittedSurface, Regression
from glgcore.stochastic.solvers import DenseSolver, DiagonalSolver
from glgcore.stochastic.tiles import explained_variance
from glgcore.stochastic.vecchia import SparseSolver

#: Some of the points or of the observations.
Some = Indices | slice

# Covariances built at a time: few enough for the cache, yet of enough points for BLAS.
_BLOCK_ENTRIES, _LEAST_POINTS = 2**20, 512
_UNCORRELATED_POINTS = 2**16
_TILE_ENTRIES, _TILE_SIDES = 2**23, (32, 48)
_TILED_FROM, _TILED_CONDITION = 500, 1e5
# A block for the sparse solver has about so many observations under it, so that few cells are
# cut in two and yet every worker has some. It has no more than so many points.
_BLOCK_OBSERVATIONS, _BLOCK_POINTS = 3000, 2**14


class Predictor:
    """Collocation from the observations `members`, whose covariances `solver` has factorized."""

    def __init__(
        self,
        members: Some,
        solver: DiagonalSolver | DenseSolver | PatchSolver,
        surface: FittedSurface,
        values: Array,
    ) -> None:
        """`values` are the residuals and the surface's white design, of all the observations."""
        self.members, self._solver, self._surface = members, solver, surface
        self._white = np.asfortranarray(solver.whiten(values[members]))

    def predict(
        self,
        design: Array,
        cross: Array | None,
        noise_cross: Array | None = None,
        shape: tuple[int, ...] = (),
    ) -> tuple[Array, Array, Array]:
        """A x + s at new points, and two terms that turn the prior variance into the error's.

        The first is due to x, and the second, negative, to what the observations tell of s.
        `cross` is the signal's covariance ``[point, member]``. `noise_cross` is that
        of noise which the points share with the observations: it is not predicted, but
        it changes the error. Points with a `shape` of two dimensions are a grid's nodes.
        """
        white_design = self._surface.white_design(design)
        value = white_design @ self._surface.coefficients
        change = np.zeros(len(design))
        white_cross = None
        if cross is not None:
            if len(shape) == 2 and noise_cross is None and self._inverse is not None:
                inverse, solved = self._inverse
                products = self._products(cross.T, solved)
                change -= explained_variance(cross.reshape(*shape, -1), inverse)
            else:
                white_cross = self._solver.whiten_many(cross.T)
                products = self._products(white_cross, self._white)
                change -= np.einsum("mp,mp->p", white_cross, white_cross)
            value += products[:, 0]
            white_design -= products[:, 1:]
        if noise_cross is not None:
            shared = self._solver.whiten_many(noise_cross.T)
            absorbed = self._products(shared, self._white)[:, 1:]
            change -= 2 * np.sum(absorbed * white_design, axis=1)
            if white_cross is not None:
                change -= 2 * np.einsum("mp,mp->p", white_cross, shared)
        return value, np.sum(white_design**2, axis=1), change

    def _products(self, columns: Array, others: Array) -> Array:
        """columnsᵀ others. Patches run side by side, so they keep clear of BLAS's threads."""
        if isinstance(self._solver, PatchSolver):
            return np.asarray(np.einsum("mp,mv->pv", columns, others))
        return np.asarray(blas.dgemm(1.0, columns, others, trans_a=True))

    @cached_property
    def _inverse(self) -> tuple[Array, Array] | None:
        """M⁻¹ and its product with the values, if tiles pay and it is conditioned well enough."""
        solver = self._solver
        if not isinstance(solver, DenseSolver) or len(self._white) < _TILED_FROM:
            return None
        upper = solver.inverse_triangle()
        if upper.diagonal().max() * solver.largest_variance > _TILED_CONDITION:
            return None
        upper += np.triu(upper, 1).T
        return upper, solver.whiten(self._white, transposed=True)


class Collocation:
    """What predictions need of a solved system, and no more, as it may travel to a cluster."""

    def __init__(self, fit: Regression) -> None:
        self._surface, self._values, solver = fit.surface, fit.values, fit.solver
        self._source: Patches | Predictor
        if isinstance(solver, SparseSolver):
            self._source = Patches(solver.sites, solver.function, solver.white)
        else:
            self._source = Predictor(slice(None), solver, self._surface, self._values)

    def map(
        self,
        predict: Callable[[Predictor, Array, Array], Array],
        lat: Array,
        lon: Array,
        *,
        correlated: bool = True,
        threads: int | None,
    ) -> Array:
        """A value and a variance at each point, which `predict` gives for some at a time.

        Positions with two dimensions are a grid's nodes. Unless they are `correlated` with the
        observations, a block of them takes little memory.
        """
        source = self._source if correlated else self._surface_alone()

        def work(block: tuple[tuple[Some, ...], Array, Array]) -> Array:
            _, lat, lon = block
            if isinstance(source, Predictor):
                return predict(source, lat, lon).reshape(2, *lat.shape)
            done, lat, lon = np.empty((2, *lat.shape)), lat.ravel(), lon.ravel()
            for own, predictor in self._groups(positions(lat, lon)):
                done.reshape(2, -1)[:, own] = predict(predictor, lat[own], lon[own])
            return done

        result = np.empty((2, *lat.shape))
        run_blocks(
            work,
            [(where, lat[where], lon[where]) for where in self._blocks(lat, lon, correlated)],
            lambda block, done: result.__setitem__((slice(None), *block[0]), done),
            threads=self._threads(threads),
            label="Predicting",
            portable=True,
        )
        return result

    def map_pairs(
        self,
        predict: Callable[[Predictor, Indices], Array],
        first: Array,
        last: Array,
        *,
        threads: int | None,
    ) -> Array:
        """Three figures for each pair of `positions`, which `predict` gives for some at a time."""
        result = np.empty((3, len(first)))

        def work(block: Indices) -> None:
            for own, predictor in self._groups(first[block], last[block]):
                result[:, block[own]] = predict(predictor, block[own])

        blocks = _nearby(first, _LEAST_POINTS)
        run_blocks(work, blocks, threads=self._threads(threads), label="Baselines")
        return result

    def field(
        self, function: Covariance, points: Array, lat: Array, lon: Array, threads: int | None
    ) -> Array:
        """One function's share in the residuals at `points`, and its variance if x is known."""
        prior, size = float(function(0.0)), self._surface.coefficients.size

        def predict(predictor: Predictor, lat: Array, lon: Array) -> Array:
            places = positions(lat.ravel(), lon.ravel())
            cross = between(function, places, points[predictor.members], threads=1)
            value, _, change = predictor.predict(np.zeros((lat.size, size)), cross, None, lat.shape)
            return np.array([value, np.maximum(prior + change, 0.0)])

        return self.map(predict, lat, lon, threads=threads)

    def _groups(self, *ends: Array) -> Iterator[tuple[Some, Predictor]]:
        """Some of these `positions` at a time, with their predictor; or of pairs of them."""
        source = self._source
        if isinstance(source, Predictor):
            yield slice(None), source
            return
        taken, patches = source.cover(np.concatenate(ends))
        needed, which = np.unique(taken.reshape(len(ends), -1), axis=1, return_inverse=True)
        for index, own in enumerate(needed.T):
            near = reduce(np.union1d, [patches[each] for each in own])
            predictor = Predictor(near, source.solver(near), self._surface, self._values)
            chosen = np.flatnonzero(which == index)
            for some in slices(chosen.size, _points_at_once(near.size)):
                yield chosen[some], predictor

    def _threads(self, threads: int | None) -> int | None:
        """The dense solver's heavy part is in BLAS, on threads of its own."""
        return threads if isinstance(self._source, Patches) else 1

    def _surface_alone(self) -> Predictor:
        return Predictor(slice(0), DiagonalSolver(np.ones(0)), self._surface, self._values)

    def _blocks(self, lat: Array, lon: Array, correlated: bool) -> list[tuple[Some, ...]]:
        if not correlated:
            size = round(_UNCORRELATED_POINTS ** (1 / lat.ndim))
        elif isinstance(self._source, Patches):
            size = np.clip(lat.size * _BLOCK_OBSERVATIONS // len(self._values), 64, _BLOCK_POINTS)
            if lat.ndim == 1:
                return [(block,) for block in _nearby(positions(lat, lon), size)]
            size = math.isqrt(size)
        elif lat.ndim == 2:
            size = np.clip(math.isqrt(_TILE_ENTRIES // len(self._values)), *_TILE_SIDES)
        else:
            size = _points_at_once(len(self._values))
        even = (
            slices(count, math.ceil(count / math.ceil(count / size)) if count else 1)
            for count in lat.shape
        )
        return list(itertools.product(*even))


def _points_at_once(observations: int) -> int:
    return max(_BLOCK_ENTRIES // observations, _LEAST_POINTS)


def _nearby(points: Array, size: int) -> list[Indices]:
    """Blocks of `positions` that lie close together."""
    along = np.argsort(cell_keys(points), kind="stable")
    return [along[block] for block in slices(along.size, size)]
