"""Setting up the combined adjustment, and estimating what was not stated."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from glgcore.adjust.components import SIGNAL, UNSPLIT, Component, Noise, noise_components
from glgcore.adjust.marks import GeoidSource, misclosures, screen
from glgcore.adjust.model import Model
from glgcore.adjust.solution import Solution
from glgcore.adjust.surfaces import Surface
from glgcore.base import tables
from glgcore.base.errors import InputError, NotEstimableError, warn
from glgcore.stochastic.functions import Covariance
from glgcore.stochastic.reml import fit_covariance

# Four spare marks for each of the five unknowns of the covariance.
_REDUNDANCY_FOR_SIGNAL = 20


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
        ``5-parameter`` or ``7-parameter``.
    signal
        The covariance of s, or None. ``"auto"`` fits two scales and a nugget by REML.
    noise
        For ``"h"``, ``"H"`` and ``"N"``, or parts such as ``"N:gravity"``: one sigma, one
        for each mark, a covariance matrix in m² or a covariance function. A type not named
        takes its ``sigma_`` column. With no noise at all, one white level is estimated.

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
        surface: str = "4-parameter",
        signal: Covariance | Literal["auto"] | None = "auto",
        noise: Noise | None = None,
    ) -> None:
        if not (isinstance(signal, Covariance | None) or str(signal) == "auto"):
            raise InputError(f"signal must be 'auto', None or a covariance, not {signal!r}")
        lat, lon = tables.lat_lon(marks)
        source = GeoidSource.choose(geoid, marks)
        misclosure = misclosures(marks, source)
        reasons = screen(marks, misclosure)
        kept = reasons == ""
        if not kept.any():
            raise NotEstimableError("there is no mark with all of its heights")

        table = pd.DataFrame(
            {"id": tables.names(marks), "lat": lat, "lon": lon, "misclosure": misclosure},
            index=marks.index,
        )
        components = noise_components(noise, marks, kept)
        if isinstance(signal, Covariance):
            components.append(Component(SIGNAL, signal))
        self._fit_signal = isinstance(signal, str)
        self._model = Model(
            marks=table[kept],
            rejected=table.assign(reason=reasons)[~kept],
            geoid=source,
            surface=Surface.around(surface, lat[kept], lon[kept]),
            components=tuple(components),
        )

    def solve(self, *, threads: int | None = None) -> Solution:
        """Estimate the covariances that were not stated, and adjust."""
        model = self._model
        count, size = model.basis.columns.shape
        scales = 2 if self._fit_signal else 0
        if scales and count - size < _REDUNDANCY_FOR_SIGNAL:
            warn(
                f"{count} marks are too few to fit a signal, which takes "
                f"{size + _REDUNDANCY_FOR_SIGNAL} with this surface; none is fitted"
            )
            scales = 0
        noise_stated = any(component.kind != SIGNAL for component in model.components)
        if noise_stated and not scales:
            return Solution(model, threads)

        known = [component.part for component in model.components]
        fit = fit_covariance(
            model.points, model.basis, model.misclosures, known, scales=scales, threads=threads
        )
        # Beyond stated noise, a nugget is signal too short for the marks to resolve.
        fitted = [
            Component(f"{SIGNAL}:nugget" if noise_stated else UNSPLIT, np.full(count, fit.nugget))
        ]
        if fit.signal is not None:
            fitted.append(Component(SIGNAL, fit.signal))
        return Solution(model.adding(fitted), threads)
