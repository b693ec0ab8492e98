"""The corrector A x + trend + s at new points, and along new baselines."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from glgcore.adjust.components import SIGNAL
from glgcore.adjust.model import Model
from glgcore.adjust.new_noise import NewNoise
from glgcore.base import tables
from glgcore.base.arrays import Array, Indices
from glgcore.stochastic.collocation import Collocation, Predictor, Some
from glgcore.stochastic.functions import between, positions
from glgcore.stochastic.parts import RankOne
from glgcore.stochastic.regression import Regression

#: Latitudes and longitudes.
Places = tuple[Array, Array]


class Corrector:
    """It keeps neither the geoid nor the table of marks, as it may travel to a cluster."""

    def __init__(self, model: Model, fit: Regression) -> None:
        self.collocation = Collocation(fit)
        self._points, self._surface, self._trend = model.sites.points, model.surface, model.trend
        self._function, self._basis = model.function(SIGNAL), model.signal_basis
        self._basis_sigmas = {
            component.label: np.sqrt(component.part.variance)
            for component in model.components
            if isinstance(component.part, RankOne)
        }
        self._basis_at_marks = self._basis_functions(*tables.lat_lon(model.marks))
        self._prior = model.typical_variance(SIGNAL)

    def at(
        self, lat: Array, lon: Array, fields: Sequence[NewNoise], threads: int | None
    ) -> tuple[Array, Array]:
        """The correction and its error's variance, against a value with the noise `fields`.

        Positions with two dimensions are a grid's nodes.
        """

        def predict(predictor: Predictor, lat: Array, lon: Array) -> Array:
            design, cross, trend, basis = self._terms(lat.ravel(), lon.ravel(), predictor.members)
            noises = [field.at(lat, lon, predictor.members) for field in fields]
            shared = [cross for _, cross in noises if cross is not None]
            noise_cross = sum(shared[1:], shared[0]) if shared else None
            value, *terms = predictor.predict(design, cross, noise_cross, lat.shape)
            terms += [variance for variance, _ in noises]
            return np.array([value + trend, sum(terms, self._prior + np.sum(basis**2, axis=1))])

        correlated = any([self._function, self._basis, *(field.correlated for field in fields)])
        value, variance = self.collocation.map(
            predict, lat, lon, correlated=correlated, threads=threads
        )
        return value, np.maximum(variance, 0.0)

    def along(
        self, start: Places, end: Places, incidence: sparse.csr_array | None, threads: int | None
    ) -> Array:
        """The correction's change, its variance due to x, and that due to s less its function's.

        `incidence` turns the marks into the baselines that were observed, if any were.
        """

        def predict(predictor: Predictor, own: Indices) -> Array:
            design, cross, trend, basis = self._terms(end[0][own], end[1][own], predictor.members)
            behind = self._terms(start[0][own], start[1][own], predictor.members)
            if cross is not None and behind[1] is not None:
                cross -= behind[1]
                cross = cross if incidence is None else (incidence @ cross.T).T
            value, surface, signal = predictor.predict(design - behind[0], cross)
            signal += np.sum((basis - behind[3]) ** 2, axis=1)
            return np.array([value + trend - behind[2], surface, signal])

        ends = positions(*start), positions(*end)
        return self.collocation.map_pairs(predict, *ends, threads=threads)

    def _terms(
        self, lat: Array, lon: Array, marks: Some
    ) -> tuple[Array, Array | None, Array, Array]:
        """The design, the signal's covariance ``[point, mark]``, the trend and the basis."""
        basis, cross = self._basis_functions(lat, lon), None
        if self._function is not None:
            cross = between(self._function, positions(lat, lon), self._points[marks], threads=1)
        elif self._basis is not None:
            cross = basis @ self._basis_at_marks[marks].T
        trend = np.zeros(lat.size) if self._trend is None else self._trend(lat, lon)
        return self._surface.design(lat, lon), cross, trend, basis

    def _basis_functions(self, lat: Array, lon: Array) -> Array:
        """The signal's basis functions ``[point, term]``, each times its sigma."""
        columns = self._basis.columns(lat, lon) if self._basis else {}
        weighted = [sigma * columns[label] for label, sigma in self._basis_sigmas.items()]
        return np.array(weighted).reshape(len(weighted), lat.size).T
