"""Setting up the combined adjustment, and estimating what was not stated."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from glgcore.adjust.components import Noise, noise_components
from glgcore.adjust.marks import GeoidSource, misclosures
from glgcore.adjust.model import Model
from glgcore.adjust.screening import screen
from glgcore.adjust.selection import compare_surfaces
from glgcore.adjust.signals import Signal, TwoStep, check_signal, complete
from glgcore.adjust.solution import Solution
from glgcore.adjust.surfaces import Surface, SurfaceChoice
from glgcore.base import tables
from glgcore.base.errors import InputError, InputWarning, NotEstimableError
from glgcore.stochastic.functions import positions
from glgcore.stochastic.sites import Sites, SolverChoice, check_solver


class Adjustment:
    """The adjustment of l = h − H − N = A x + s + v_h − v_H − v_N.

    Parameters
    ----------
    marks
        A table with ``lat``, ``lon``, and ``h`` and ``H`` or ``h_minus_H``, in degrees and
        metres. A mark with a missing height, or metres off its neighbours, is left out with
        a warning.
    geoid
        A grid of N, sampled bilinearly. Without it, N is the table's ``N`` column, or zero.
    surface
        ``none``, ``bias``, ``plane``, ``bilinear``, ``polynomial-K``, ``4-parameter``,
        ``5-parameter``, ``7-parameter`` or ``trigonometric-K``; a function of (lat, lon) that
        gives the columns of A; or ``auto``, which chooses by cross-validation.
    signal
        The covariance of s, or None. ``"auto"`` fits two scales and a nugget by REML.
        ``"two-step"``, a `TwoStep` and a `BasisSignal` are the other routes.
    noise
        For ``"h"``, ``"H"`` and ``"N"``, or parts such as ``"N:gravity"``: one sigma, one
        for each mark, a covariance matrix in m² or a covariance function. A type not named
        takes its ``sigma_`` column. With no noise at all, one white level is estimated.
    solver
        ``"dense"`` is exact, and ``"sparse"`` approximates it in time and memory that grow
        only as the marks do. ``"auto"`` is sparse above 2,500 marks, unless a covariance
        matrix or a `BasisSignal` needs the dense one.

    Examples
    --------
    >>> marks = pd.DataFrame({"lat": [45, 46, 47], "lon": [2, 4, 3], "h_minus_H": [0.4, 0.5, 0.6]})
    >>> solution = Adjustment(marks, surface="bias", signal=None).solve()
    >>> solution.predict(lat=46.0, lon=3.0).round(4)
       correction   sigma
    0         0.5  0.0577
    """

    def __init__(
        self,
        marks: pd.DataFrame,
        *,
        geoid: xr.DataArray | None = None,
        surface: SurfaceChoice = "4-parameter",
        signal: Signal = "auto",
        noise: Noise | None = None,
        solver: SolverChoice = "auto",
    ) -> None:
        check_signal(signal)
        check_solver(solver)
        lat, lon = tables.lat_lon(marks)
        source = GeoidSource.choose(geoid, marks)
        misclosure = misclosures(marks, source)
        reasons = screen(marks, misclosure, source.known)
        kept = reasons == ""
        if not kept.any():
            raise NotEstimableError("there is no mark with all of its heights")

        table = pd.DataFrame(
            {"id": tables.names(marks), "lat": lat, "lon": lon, "misclosure": misclosure},
            index=marks.index,
        )
        self._signal, self._choose_surface = signal, surface == "auto"
        self._model = Model(
            marks=table,
            sites=Sites(positions(lat, lon), solver),
            rejected=table[:0],
            geoid=source,
            surface=Surface.around("bias" if surface == "auto" else surface, lat[kept], lon[kept]),
            components=tuple(noise_components(noise, marks, kept)),
        ).without(reasons)

    def solve(self, *, threads: int | None = None) -> Solution:
        """Estimate the covariances that were not stated, and adjust."""
        return Solution(self._completed(threads), threads)

    def without(self, flags: pd.DataFrame) -> "Adjustment":
        """The same adjustment without the marks that a test has ``rejected``.

        `flags` comes from `StatisticalTests.snooping` or `StatisticalTests.screen`.
        """
        ids = tables.names(self._model.marks)
        if not {"rejected", "reason"} <= set(flags) or not np.array_equal(tables.names(flags), ids):
            raise InputError("the flags must come from a test of this adjustment's solution")
        reasons = np.where(flags["rejected"], flags["reason"].replace("", "rejected"), "")
        return self._of(
            self._model.without(reasons.astype(object)), self._signal, self._choose_surface
        )

    @classmethod
    def _of(cls, model: Model, signal: Signal = None, choose_surface: bool = False) -> "Adjustment":
        adjustment = cls.__new__(cls)
        adjustment._model, adjustment._signal = model, signal
        adjustment._choose_surface = choose_surface
        return adjustment

    def _completed(self, threads: int | None) -> Model:
        model = self._model
        if self._choose_surface:
            # The candidates share the covariances that go with a bias alone. The two-step
            # route's trend would hide their differences.
            signal = (
                "auto"
                if self._signal == "two-step" or isinstance(self._signal, TwoStep)
                else self._signal
            )
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                table = compare_surfaces(complete(model, signal, threads), threads)
            surface = replace(model.surface, name=table["surface"][table["chosen"]].item())
            model = replace(model, surface=surface, evidence={"surface_comparison": table})
        return complete(model, self._signal, threads)
