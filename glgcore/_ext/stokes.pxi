# Stokes's kernel between two parallels, and its products with the data's spectra.
#
# The kernel is real and even in longitude, so its spectrum is real. Two kernels
# therefore share one complex FFT, as its real and imaginary parts.

import numpy as np

from libc.math cimport sin

cdef enum:
    # Coefficients in each polynomial piece of a kernel's smooth part: one cache line.
    PIECE_TERMS = 8

TERMS_PER_PIECE = PIECE_TERMS

# Nodes nearer than this, in sin(psi / 2)**2, are one point.
cdef double COINCIDENT = 1e-28


cdef inline vec stokes_function(vec s2) noexcept nogil:
    """S at s2 = sin(psi / 2)**2; zero at the singularity, which the near zone covers."""
    cdef vec safe = where_greater(s2, COINCIDENT, s2, splat(1.0))
    cdef vec inverse = inverse_sqrt(safe)
    cdef vec s = safe * inverse
    cdef vec cos_psi = 1.0 - 2.0 * safe
    cdef vec value = inverse - 6.0 * s + 1.0 - cos_psi * (5.0 + 3.0 * vlog(s + safe))
    return where_greater(s2, COINCIDENT, value, splat(0.0))


cdef inline void subtract_smooth_part(
    double* values, const double* s2, double* position, Py_ssize_t count,
    const double* pieces, Py_ssize_t piece_count, double pieces_per_unit,
) noexcept nogil:
    """Subtract a piecewise polynomial in tan(psi / 4), which is nearly even in psi."""
    cdef Py_ssize_t j
    cdef int piece
    cdef vec x
    cdef double t, t2
    cdef const double* p
    for j in range(vectors(count)):
        x = load(s2, j)
        store(position, j, pieces_per_unit * vsqrt(x) / (1.0 + vsqrt(vabs(1.0 - x))))
    for j in range(count):
        piece = min(<int>position[j], <int>piece_count - 1)
        t = position[j] - piece - 0.5
        t2 = t * t
        p = pieces + PIECE_TERMS * piece
        values[j] -= (p[0] + t2 * (p[2] + t2 * (p[4] + t2 * p[6]))) + t * (
            p[1] + t2 * (p[3] + t2 * (p[5] + t2 * p[7]))
        )


cdef class KernelRows:
    """Evaluates one kernel between the parallels of one grid. Not for sharing by threads."""

    cdef const double[::1] lat, cos_lat, lon_term
    cdef const double[:, ::1] pieces
    cdef double[:, ::1] work
    cdef double pieces_per_unit, cap
    cdef Py_ssize_t offsets

    def __init__(self, lat, cos_lat, lon_term, pieces, double pieces_per_unit, double cap):
        """`lon_term` is sin(dlon / 2)**2 by column offset; `cap` is the largest s2 kept."""
        self.lat, self.cos_lat, self.pieces = lat, cos_lat, pieces
        self.pieces_per_unit, self.cap = pieces_per_unit, cap
        self.offsets = len(lon_term)
        self.lon_term = padded(lon_term, LANES)
        self.work = np.zeros((4, self.lon_term.shape[0]))
        require(len(lat) == len(cos_lat) and self.pieces.shape[1] == PIECE_TERMS)

    cdef void evaluate(self, Py_ssize_t p, Py_ssize_t q, double* values) noexcept nogil:
        cdef double half_sine = sin(0.5 * (self.lat[p] - self.lat[q]))
        cdef double cosines = self.cos_lat[p] * self.cos_lat[q]
        cdef const double* lon_term = &self.lon_term[0]
        cdef double* s2 = &self.work[2, 0]
        cdef Py_ssize_t j, count = self.lon_term.shape[0]
        for j in range(vectors(count)):
            store(s2, j, half_sine * half_sine + cosines * load(lon_term, j))
            store(values, j, stokes_function(load(s2, j)))
        if self.pieces.shape[0]:
            subtract_smooth_part(
                values, s2, &self.work[3, 0], count,
                &self.pieces[0, 0], self.pieces.shape[0], self.pieces_per_unit,
            )
        if self.cap < 1.0:
            for j in range(vectors(count)):
                store(values, j, where_greater(load(s2, j), self.cap, splat(0.0), load(values, j)))

    def fill(self, const Py_ssize_t[:, ::1] pairs, double[:, ::1] out):
        """Put the kernel of each pair of parallels around a circle, two to a complex row."""
        cdef Py_ssize_t length = out.shape[1] // 2, count = pairs.shape[0], row, part, j
        require(pairs.shape[1] == 2 and count <= 2 * out.shape[0])
        require(2 * self.offsets - 2 <= length)
        cdef const double* real = &self.work[0, 0]
        cdef const double* imag = &self.work[1, 0]
        cdef double* circle
        with nogil:
            for row in range((count + 1) // 2):
                for part in range(min(<Py_ssize_t>2, count - 2 * row)):
                    self.evaluate(
                        pairs[2 * row + part, 0], pairs[2 * row + part, 1], &self.work[part, 0]
                    )
                circle = &out[row, 0]
                for j in range(self.offsets):
                    circle[2 * j] = real[j]
                    circle[2 * j + 1] = imag[j]
                for j in range(2 * self.offsets, 2 * (length - self.offsets + 1)):
                    circle[j] = 0.0
                for j in range(1, self.offsets):
                    circle[2 * (length - j)] = real[j]
                    circle[2 * (length - j) + 1] = imag[j]


cdef inline void add_product(
    double* total, const double* kernel, const double* data, Py_ssize_t frequencies,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(frequencies):
        total[k] += kernel[2 * k] * data[k]
        total[frequencies + k] += kernel[2 * k] * data[frequencies + k]


def add_products(
    const double[:, ::1] kernels, const Py_ssize_t[:, ::1] pairs,
    const double[:, :, ::1] data, double[:, :, ::1] totals,
):
    """For each pair (p, q), add its kernel's spectrum times data[q] to totals[p], and back.

    `data` and `totals` are [parallel, real or imaginary, frequency].
    """
    cdef Py_ssize_t frequencies = data.shape[2], i, p, q
    cdef const double* kernel
    require(totals.shape[0] == data.shape[0] and totals.shape[2] == frequencies)
    require(data.shape[1] == totals.shape[1] == pairs.shape[1] == 2)
    require(pairs.shape[0] <= 2 * kernels.shape[0] and 2 * frequencies <= kernels.shape[1])
    with nogil:
        for i in range(pairs.shape[0]):
            p, q = pairs[i, 0], pairs[i, 1]
            kernel = &kernels[i // 2, i % 2]
            add_product(&totals[p, 0, 0], kernel, &data[q, 0, 0], frequencies)
            if p != q:
                add_product(&totals[q, 0, 0], kernel, &data[p, 0, 0], frequencies)
