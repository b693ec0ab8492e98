"""Errors, ellipsoids, grids and their sampling, and running blocks of work."""
