# The terrain correction in a plane: the integral of 1/l - 1/sqrt(l**2 + dH**2) over a DEM.
#
# Cells near the point are exact prisms. Farther ones are taken in blocks of 2**level
# cells a side, the larger the farther. A block acts at the centroid of its dH**2, which
# its moments give for any height of the point. Positions are in cells, from node (0, 0).
# Each cell may have a weight, such as its density, which is not negative.

import numpy as np

from libc.math cimport atan2, fabs, floor, fmax, fmin, log, sqrt

cdef enum:
    # In the cells next to a station, the terrain is made of this many small prisms a side.
    SUBDIVISIONS = 6

# A cell is an exact prism within this many of its sides; a block is split within this many.
cdef double PRISM_SIDES = 2.6
cdef double BLOCK_SIDES = 3.5

cdef struct Terrain:
    const double* heights
    # NULL if all are one.
    const double* weights
    Py_ssize_t rows
    Py_ssize_t columns
    # For each block, weighted sums over its cells of (1, H, H**2) times (1, x, y).
    const double* moments
    const Py_ssize_t* level_starts
    double radius

cdef struct Point:
    double x
    double y
    double height
    # The sides of a cell there, in metres.
    double dx
    double dy
    # Whether the terrain is bent to pass through the point, and by how much.
    bint bent
    double lift


cdef inline double corner(double x, double y, double z) noexcept nogil:
    """The antiderivative in x and y of 1 / sqrt(x**2 + y**2 + z**2)."""
    if x == 0.0 or y == 0.0:
        return 0.0
    cdef double a = fabs(x), b = fabs(y), r = sqrt(x * x + y * y + z * z)
    cdef double value = a * log((b + r) / sqrt(a * a + z * z))
    value += b * log((a + r) / sqrt(b * b + z * z))
    if z != 0.0:
        value -= z * atan2(a * b, z * r)
    return value if x * y > 0.0 else -value


cdef double prism(double x, double y, double dx, double dy, double rise) noexcept nogil:
    cdef double total = 0.0, east, north
    cdef int i, j
    if rise == 0.0:
        return 0.0
    for i in range(2):
        for j in range(2):
            east, north = x + (i - 0.5) * dx, y + (j - 0.5) * dy
            total += (1 if i == j else -1) * (
                corner(east, north, 0.0) - corner(east, north, fabs(rise))
            )
    return total


cdef inline double sheet(double x, double y, double z2, double dx, double dy) noexcept nogil:
    """The mean of 1 / distance over a far rectangle, to second order in its size."""
    cdef double inverse2 = 1.0 / (x * x + y * y + z2)
    cdef double spread = 3.0 * (dx * dx * x * x + dy * dy * y * y) * inverse2 - dx * dx - dy * dy
    return sqrt(inverse2) * (1.0 + spread * inverse2 / 24.0)


cdef double interpolated(const Terrain* terrain, double x, double y) noexcept nogil:
    x, y = fmin(fmax(x, 0.0), terrain.columns - 1), fmin(fmax(y, 0.0), terrain.rows - 1)
    cdef Py_ssize_t column = min(<Py_ssize_t>x, terrain.columns - 2)
    cdef Py_ssize_t row = min(<Py_ssize_t>y, terrain.rows - 2)
    cdef const double* south = terrain.heights + row * terrain.columns + column
    cdef const double* north = south + terrain.columns
    x, y = x - column, y - row
    return (1 - y) * ((1 - x) * south[0] + x * south[1]) + y * ((1 - x) * north[0] + x * north[1])


cdef double bent_cell(
    const Terrain* terrain, const Point* point, Py_ssize_t row, Py_ssize_t column,
) noexcept nogil:
    """A cell as small prisms on the interpolated terrain, lifted to meet the station."""
    cdef double total = 0.0, x, y, nearness, rise
    cdef int i, j
    for i in range(SUBDIVISIONS):
        for j in range(SUBDIVISIONS):
            x = column - 0.5 + (j + 0.5) / SUBDIVISIONS - point.x
            y = row - 0.5 + (i + 0.5) / SUBDIVISIONS - point.y
            nearness = fmax(1.0 - x * x - y * y, 0.0)
            rise = interpolated(terrain, point.x + x, point.y + y) - point.height
            total += prism(
                x * point.dx, y * point.dy, point.dx / SUBDIVISIONS, point.dy / SUBDIVISIONS,
                rise + point.lift * nearness * nearness,
            )
    return total


cdef double block(
    const Terrain* terrain, const Point* point, int level, Py_ssize_t row, Py_ssize_t column,
) noexcept nogil:
    cdef Py_ssize_t side = <Py_ssize_t>1 << level
    if row * side >= terrain.rows or column * side >= terrain.columns:
        return 0.0
    cdef double x = ((column + 0.5) * side - 0.5 - point.x) * point.dx
    cdef double y = ((row + 0.5) * side - 0.5 - point.y) * point.dy
    cdef double distance = sqrt(x * x + y * y), size = side * fmax(point.dx, point.dy)
    cdef double rise, cells, weight, h = point.height
    cdef const double* m

    if level > 0 and distance < BLOCK_SIDES * size:
        return (
            block(terrain, point, level - 1, 2 * row, 2 * column)
            + block(terrain, point, level - 1, 2 * row, 2 * column + 1)
            + block(terrain, point, level - 1, 2 * row + 1, 2 * column)
            + block(terrain, point, level - 1, 2 * row + 1, 2 * column + 1)
        ) if distance < terrain.radius + size else 0.0
    if distance > terrain.radius:
        return 0.0
    if level == 0:
        rise = terrain.heights[row * terrain.columns + column] - h
        cells = terrain.weights[row * terrain.columns + column] if terrain.weights else 1.0
        if cells == 0.0:
            return 0.0
        if point.bent and fmax(
            fabs(row - floor(point.y + 0.5)), fabs(column - floor(point.x + 0.5))
        ) <= 1:
            return cells * bent_cell(terrain, point, row, column)
        if distance < PRISM_SIDES * size:
            return cells * prism(x, y, point.dx, point.dy, rise)
        weight = cells * rise * rise
    else:
        m = terrain.moments + 9 * (
            terrain.level_starts[level - 1] + row * ((terrain.columns - 1 >> level) + 1) + column
        )
        cells, weight = m[0], m[6] - 2 * h * m[3] + h * h * m[0]
        if weight <= 1e-3 * cells:
            return 0.0
        x = ((m[7] - 2 * h * m[4] + h * h * m[1]) / weight - point.x) * point.dx
        y = ((m[8] - 2 * h * m[5] + h * h * m[2]) / weight - point.y) * point.dy
    return cells * point.dx * point.dy * (
        sheet(x, y, 0.0, side * point.dx, side * point.dy)
        - sheet(x, y, weight / cells, side * point.dx, side * point.dy)
    )


def terrain_integrals(
    const double[:, ::1] heights, const double[:, ::1] moments, const Py_ssize_t[::1] level_starts,
    const double[:, ::1] points, double radius, bint bent, const double[:, ::1] weights=None,
):
    """The integral in metres, for `points` given as rows of x, y, height, dx and dy.

    `moments` holds the levels from 1 up to a single block, each beginning at its start.
    """
    cdef int levels = level_starts.shape[0]
    require(min(heights.shape[0], heights.shape[1]) >= 2 and points.shape[1] == 5)
    require(levels > 0 and moments.shape[1] == 9)
    require(moments.shape[0] == level_starts[levels - 1] + 1)
    cdef Terrain terrain = Terrain(
        &heights[0, 0], NULL, heights.shape[0], heights.shape[1],
        &moments[0, 0], &level_starts[0], radius,
    )
    if weights is not None:
        require(weights.shape[0] == heights.shape[0] and weights.shape[1] == heights.shape[1])
        terrain.weights = &weights[0, 0]
    result = np.empty(points.shape[0])
    cdef double[::1] out = result
    cdef Point point
    cdef Py_ssize_t i
    with nogil:
        for i in range(points.shape[0]):
            point.x, point.y, point.height = points[i, 0], points[i, 1], points[i, 2]
            point.dx, point.dy, point.bent = points[i, 3], points[i, 4], bent
            point.lift = point.height - interpolated(&terrain, point.x, point.y)
            out[i] = block(&terrain, &point, levels, 0, 0)
    return result
