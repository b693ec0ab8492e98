"""Stokes's sum to a tolerance, with the kernel's spectrum interpolated in latitude.

For parallels a fixed number of rows apart, the spectrum changes smoothly from pair to pair.
So it is computed at a few Chebyshev nodes along each such diagonal. The series' last terms
bound its error, and the data's largest spectrum turns that into metres.
"""

from functools import partial

import numpy as np
from numpy.polynomial import chebyshev

from glgcore._ext import kernels
from glgcore.base.arrays import Array, sin_cos
from glgcore.base.blocks import run_blocks, slices
from glgcore.base.fft import borrow_plan
from glgcore.geoid.quadrature import Quadrature

_TERM_COUNTS = (6, 8, 12, 16, 22, 30, 40, 56)
_GROUP_DIAGONALS = 8
# The terms left out, and their aliases in those kept, may add up to so many times the last.
_SAFETY = 4.0
_STAGE_VALUES = 2**20


class _TooRough(Exception):
    """No affordable number of terms keeps the tolerance."""


def interpolated_sum(
    rule: Quadrature, spectra: Array, tolerance: float, threads: int | None
) -> Array | None:
    """The totals of the exact sum, or None if `tolerance` cannot be promised."""
    rows, _, length = spectra.shape
    # A cap's edge, a pole and a user's function need not be smooth.
    if (
        rule.cap < np.pi
        or rule.function
        or not rule.cos_lat.all()
        or length % kernels.FREQUENCY_SLICE
    ):
        return None
    # Each parallel gets two terms from each diagonal.
    worth = 2 * rows * _SAFETY * rule.to_metres.max() * np.hypot(*np.abs(spectra).max(axis=0))
    shape = rows, 2, length // kernels.FREQUENCY_SLICE, kernels.FREQUENCY_SLICE
    data, totals = kernels.aligned_zeros(2, shape[2], rows, 2, shape[3])
    data[:] = spectra.reshape(shape).transpose(2, 0, 1, 3)

    groups, fewest = slices(rows, _GROUP_DIAGONALS), 0
    stage: list[tuple[int, Array]] = []

    def add(part: int) -> None:
        for first, series in stage:
            kernels.add_diagonals(series[part], first, data[part], totals[part])

    # The first group is the roughest, and is tried alone.
    size = max(2, _STAGE_VALUES // (_GROUP_DIAGONALS * length))
    try:
        for chosen in [groups[:1], *(groups[k : k + size] for k in range(1, len(groups), size))]:
            stage.clear()
            run_blocks(
                partial(_series, rule, worth / tolerance, fewest),
                chosen,
                lambda group, series: stage.append((group.start, series)),
                threads=threads,
                label="Stokes: kernels",
                portable=True,
            )
            fewest = max(_TERM_COUNTS.index(stage[-1][1].shape[2]) - 1, 0)
            run_blocks(add, range(shape[2]), threads=threads, label="Stokes")
    except _TooRough:
        return None
    return np.asarray(totals.transpose(1, 2, 0, 3).reshape(spectra.shape))


def _series(rule: Quadrature, worth: Array, fewest: int, group: slice) -> Array:
    """The shortest series ``[slice, diagonal, term, frequency]`` whose tail is worth under one."""
    rows, offsets = rule.lat.size, np.arange(group.start, group.stop)[:, None]
    for terms in _TERM_COUNTS[fewest:]:
        if 4 * terms > rows:
            break
        nodes = chebyshev.chebpts2(terms)
        south = rule.lat[0] + rule.dlat * (rows - 1 - offsets) * (nodes + 1) / 2
        lat = np.column_stack([south.ravel(), (south + rule.dlat * offsets).ravel()]).ravel()
        values = _spectra(rule, lat).reshape(offsets.size, terms, rule.length)
        series = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1)) @ values
        if np.einsum("dtf,f->", np.abs(series[:, -max(2, terms // 6) :]), worth) <= offsets.size:
            sliced = series.reshape(offsets.size, terms, -1, kernels.FREQUENCY_SLICE)
            packed = kernels.aligned_zeros(sliced.shape[2], offsets.size, terms, sliced.shape[3])
            packed[:] = sliced.transpose(2, 0, 1, 3)
            return packed
    raise _TooRough


def _spectra(rule: Quadrature, lat: Array) -> Array:
    """The kernel's spectrum between each two successive latitudes; their number divides by 4."""
    pairs = np.arange(lat.size, dtype=np.intp).reshape(-1, 2)
    evaluator = rule.rows(lat, sin_cos(np.degrees(lat))[1])
    spectra = np.empty((len(pairs), rule.length))
    with borrow_plan("forward", rule.length) as plan:
        for batch in slices(len(pairs), 2 * len(plan.input)):
            evaluator.fill(pairs[batch], plan.input.view(np.float64))
            plan.execute()
            both = plan.output[: (batch.stop - batch.start) // 2]
            spectra[batch][::2], spectra[batch][1::2] = both.real, both.imag
    return spectra
