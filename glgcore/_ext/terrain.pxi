# The terrain correction in a plane: the integral of 1/l - 1/sqrt(l**2 + dH**2) over a DEM.
#
# Cells near the point are exact prisms. Farther ones are taken in blocks of 2**level
# cells a side, the larger the farther. A block acts at the centroid of its dH**2, which
# its moments give for any height of the point. Positions are in cells, from node (0, 0).
# Each cell may have a weight, such as its density, which is not negative.

import numpy as np

from libc.math cimport INFINITY, atan2, fabs, floor, log, sqrt

cdef enum:
    # In the cells next to a station, the terrain is made of this many small prisms a side.
    SUBDIVISIONS = 6

# A cell is an exact prism within this many of its sides; a block is split within this many.
cdef double PRISM_SIDES = 1.8
cdef double BLOCK_SIDES = 3.5
# A block on the rim counts whole or not at all, so it is split until the radius is so many sides.
cdef double RIM_SIDES = 20.0
# So is one whose heights scatter by more than this share of its distance, as at a cliff.
cdef double UNEVEN = 0.07

cdef struct Terrain:
    const double* heights
    # NULL if all are one.
    const float* weights
    Py_ssize_t rows
    Py_ssize_t columns
    # From level 2 up: each block's weighted sums of (1, H, H**2) times (1, x, y).
    const double* moments
    const Py_ssize_t* level_starts
    double radius
    # PRISM_SIDES and BLOCK_SIDES, or infinity.
    double prism_sides
    double block_sides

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


cdef double near_prism(
    const Terrain* terrain, double x, double y, double dx, double dy, double rise,
) noexcept nogil:
    """As one sheet or four if it is far enough for that, and else by the exact formula."""
    cdef double total = 0.0, limit = (terrain.prism_sides * max(dx, dy)) ** 2, east, north
    cdef int parts = 1 if x * x + y * y > 4.0 * limit else 2, i, j
    if x * x + y * y < limit:
        return prism(x, y, dx, dy, rise)
    dx, dy = dx / parts, dy / parts
    for i in range(parts):
        for j in range(parts):
            east, north = x + (i - 0.5 * (parts - 1)) * dx, y + (j - 0.5 * (parts - 1)) * dy
            total += sheet(east, north, 0.0, dx, dy) - sheet(east, north, rise * rise, dx, dy)
    return dx * dy * total


cdef double interpolated(const Terrain* terrain, double x, double y) noexcept nogil:
    x, y = min(max(x, 0.0), terrain.columns - 1), min(max(y, 0.0), terrain.rows - 1)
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
    cdef double dx = point.dx / SUBDIVISIONS, dy = point.dy / SUBDIVISIONS
    cdef int i, j
    for i in range(SUBDIVISIONS):
        for j in range(SUBDIVISIONS):
            x = column - 0.5 + (j + 0.5) / SUBDIVISIONS - point.x
            y = row - 0.5 + (i + 0.5) / SUBDIVISIONS - point.y
            nearness = max(1.0 - x * x - y * y, 0.0)
            rise = interpolated(terrain, point.x + x, point.y + y) - point.height
            rise += point.lift * nearness * nearness
            total += near_prism(terrain, x * point.dx, y * point.dy, dx, dy, rise)
    return total


cdef inline void add_moments(
    const Terrain* terrain, Py_ssize_t side, Py_ssize_t row, Py_ssize_t column, double* m,
) noexcept nogil:
    """Those of the block at this row and column of the blocks with so many cells a side."""
    cdef Py_ssize_t y, x
    cdef int power
    cdef double term
    for y in range(row * side, min((row + 1) * side, terrain.rows)):
        for x in range(column * side, min((column + 1) * side, terrain.columns)):
            term = terrain.weights[y * terrain.columns + x] if terrain.weights else 1.0
            for power in range(3):
                m[3 * power] += term
                m[3 * power + 1] += term * x
                m[3 * power + 2] += term * y
                term *= terrain.heights[y * terrain.columns + x]


cdef double block(
    const Terrain* terrain, const Point* point, int level, Py_ssize_t row, Py_ssize_t column,
) noexcept nogil:
    cdef Py_ssize_t side = <Py_ssize_t>1 << level
    if row * side >= terrain.rows or column * side >= terrain.columns:
        return 0.0
    cdef double x = ((column + 0.5) * side - 0.5 - point.x) * point.dx
    cdef double y = ((row + 0.5) * side - 0.5 - point.y) * point.dy
    cdef double distance = sqrt(x * x + y * y), size = side * max(point.dx, point.dy)
    cdef double rise, cells, weight, h = point.height
    cdef double smallest[9]
    cdef const double* m = smallest
    cdef int k

    cdef bint split = level > 0 and (
        distance < terrain.block_sides * size
        or (fabs(distance - terrain.radius) < 0.7 * size and RIM_SIDES * size > terrain.radius)
    )
    if level > 1:
        m = terrain.moments + 9 * (
            terrain.level_starts[level - 2] + row * ((terrain.columns - 1 >> level) + 1) + column
        )
        if m[0] == 0.0:
            return 0.0
    elif level == 1 and not split:
        for k in range(9):
            smallest[k] = 0.0
        add_moments(terrain, 2, row, column, smallest)
    if split or (level > 0 and m[6] * m[0] - m[3] * m[3] > (UNEVEN * distance * m[0]) ** 2):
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
        if point.bent and max(
            fabs(row - floor(point.y + 0.5)), fabs(column - floor(point.x + 0.5))
        ) <= 1:
            return cells * bent_cell(terrain, point, row, column)
        return cells * near_prism(terrain, x, y, point.dx, point.dy, rise)
    cells, weight = m[0], m[6] - 2 * h * m[3] + h * h * m[0]
    if weight <= 1e-3 * cells:
        return 0.0
    x = ((m[7] - 2 * h * m[4] + h * h * m[1]) / weight - point.x) * point.dx
    y = ((m[8] - 2 * h * m[5] + h * h * m[2]) / weight - point.y) * point.dy
    return cells * point.dx * point.dy * (
        sheet(x, y, 0.0, side * point.dx, side * point.dy)
        - sheet(x, y, weight / cells, side * point.dx, side * point.dy)
    )


cdef Terrain terrain_of(const double[:, ::1] heights, const float[:, ::1] weights) except *:
    require(min(heights.shape[0], heights.shape[1]) >= 2)
    cdef Terrain terrain
    terrain.heights, terrain.weights = &heights[0, 0], NULL
    terrain.rows, terrain.columns = heights.shape[0], heights.shape[1]
    if weights is not None:
        require(weights.shape[0] == heights.shape[0] and weights.shape[1] == heights.shape[1])
        terrain.weights = &weights[0, 0]
    return terrain


def add_block_moments(
    const double[:, ::1] heights, const float[:, ::1] weights, double[:, :, ::1] out,
):
    """Those of level 2. Level 1 would take three times the memory of all the others."""
    cdef Terrain terrain = terrain_of(heights, weights)
    cdef Py_ssize_t row, column
    require(out.shape[2] == 9)
    with nogil:
        for row in range(out.shape[0]):
            for column in range(out.shape[1]):
                add_moments(&terrain, 4, row, column, &out[row, column, 0])


def terrain_integrals(
    const double[:, ::1] heights, const float[:, ::1] weights, const double[:, ::1] moments,
    const Py_ssize_t[::1] level_starts, const double[:, ::1] points, double radius, bint bent,
    bint exact,
):
    """The integral in metres, for `points` given as rows of x, y, height, dx and dy.

    `moments` holds the levels from 2 up to a single block, each beginning at its start.
    """
    cdef int levels = level_starts.shape[0] + 1
    require(levels > 1 and moments.shape[1] == 9 and points.shape[1] == 5)
    require(moments.shape[0] == level_starts[levels - 2] + 1)
    cdef Terrain terrain = terrain_of(heights, weights)
    terrain.moments, terrain.level_starts, terrain.radius = &moments[0, 0], &level_starts[0], radius
    terrain.prism_sides = INFINITY if exact else PRISM_SIDES
    terrain.block_sides = INFINITY if exact else BLOCK_SIDES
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
