"""From a table of marks to the misclosures l = h − H − N."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from glgcore.base import tables
from glgcore.base.arrays import Array
from glgcore.base.ellipsoids import unit_vectors
from glgcore.base.errors import InputError, some_of, warn
from glgcore.base.grids import check_units, unpack
from glgcore.base.sampling import sample, why_missing

# No geoid is farther than this from the ellipsoid, in metres.
_LARGEST_UNDULATION = 150.0
# A misclosure this far from its neighbours', in metres and in robust sigmas, is no measurement.
_GROSS_METRES, _GROSS_SIGMAS = 5.0, 30.0
_NEIGHBOURS = 7
_FOOT = 0.3048


@dataclass(frozen=True)
class GeoidSource:
    """Where N comes from: a grid, or else each table's column, or else nowhere."""

    grid: xr.DataArray | None
    from_column: bool

    @classmethod
    def choose(cls, grid: xr.DataArray | None, marks: pd.DataFrame) -> "GeoidSource":
        if grid is None:
            return cls(None, "N" in marks)
        lattice, values = unpack(grid, "the geoid")
        check_units(grid, "m", "the geoid")
        return cls(lattice.grid(values).assign_attrs(grid.attrs), False)

    def at(self, table: pd.DataFrame) -> Array:
        """N for each row of a table."""
        lat, lon = tables.lat_lon(table)
        if self.grid is None:
            heights = tables.column(table, "N") if self.from_column else np.zeros(len(table))
        else:
            heights = sample(self.grid, lat=lat, lon=lon, missing="nan")
            failed = np.flatnonzero(np.isnan(heights))
            if failed.size:
                lattice, _ = unpack(self.grid)
                reason = why_missing(lattice, lat[failed[0]], lon[failed[0]], "the geoid")
                first, *others = tables.names(table)[failed]
                also = f" (no geoid height either at {some_of(others)})" if others else ""
                raise InputError(f"point {first} {reason}{also}")
        too_large = np.abs(heights) > _LARGEST_UNDULATION
        tables.refuse_rows(table, too_large, "N is too large for a geoid height in metres")
        return heights


def misclosures(marks: pd.DataFrame, geoid: GeoidSource) -> Array:
    """h − H − N for each mark; NaN where a height is missing."""
    undulation = geoid.at(marks)
    if "h_minus_H" in marks and not ("h" in marks and "H" in marks):
        observed = tables.column(marks, "h_minus_H")
    else:
        observed = tables.column(marks, "h") - tables.column(marks, "H")
    if geoid.grid is not None or geoid.from_column:
        _check_against_geoid(observed, undulation)
    return observed - undulation


def screen(marks: pd.DataFrame, misclosure: Array) -> NDArray[np.object_]:
    """Why each mark cannot be used, or an empty string if it can."""
    reasons = np.where(np.isnan(misclosure), "a height is missing", "").astype(object)
    usable = np.flatnonzero(reasons == "")
    if usable.size > _NEIGHBOURS:
        points = unit_vectors(*tables.lat_lon(marks))[usable]
        neighbours = KDTree(points).query(points, k=_NEIGHBOURS + 1)[1][:, 1:]
        offset = misclosure[usable] - np.median(misclosure[usable][neighbours], axis=1)
        limit = max(_GROSS_METRES, _GROSS_SIGMAS * 1.4826 * float(np.median(np.abs(offset))))
        for index in np.flatnonzero(np.abs(offset) > limit):
            reasons[usable[index]] = f"{offset[index]:+.1f} m from its neighbours"
    if (reasons != "").any():
        pairs = zip(tables.names(marks), reasons, strict=True)
        warn("left out: " + some_of([f"{name} ({reason})" for name, reason in pairs if reason]))
    return reasons


def _check_against_geoid(observed: Array, undulation: Array) -> None:
    """Name the mistakes that a surface would absorb without a trace."""
    both = np.isfinite(observed + undulation)
    if not both.any():
        return

    def misfit(factor: float) -> float:
        return float(np.median(np.abs(factor * observed[both] - undulation[both])))

    if misfit(1.0) < _GROSS_METRES:
        return
    for factor, question in ((-1.0, "are h and H swapped?"), (_FOOT, "are the heights in feet?")):
        if misfit(factor) < misfit(1.0) / 10:
            raise InputError(f"h − H is about {misfit(1.0):.0f} m from the geoid; {question}")
    warn(f"h − H is about {misfit(1.0):.0f} m from the geoid; check the datums and the columns")
