"""The covariance of ellipsoidal heights from a SINEX solution."""

import re

import numpy as np
import pandas as pd

from glgcore.base.arrays import Array
from glgcore.base.ellipsoids import as_ellipsoid
from glgcore.base.errors import InputError, warn
from glgcore.io.files import FileName, read_text, reading

SIGNATURE = "%=SNX"
_AXES = ("STAX", "STAY", "STAZ")


def read_sinex(path: FileName) -> pd.DataFrame:
    """The covariance matrix in m² of the sites' ellipsoidal heights, labelled by their codes.

    It is what `Adjustment` takes as ``noise={"h": ...}``. A site with several solutions is
    labelled ``CODE_SOLUTION``.
    """
    with reading(path) as file:
        return parse_sinex(read_text(file), str(path))


def parse_sinex(text: str, source: str) -> pd.DataFrame:
    estimates = _block(text, "SOLUTION/ESTIMATE")[1]
    sigmas = np.array([float(row[9]) for row in estimates])
    if [int(row[0]) for row in estimates] != list(range(1, len(estimates) + 1)):
        raise InputError("the estimates are not numbered from 1 without gaps")
    covariance = _matrix(*_block(text, "SOLUTION/MATRIX_ESTIMATE"), len(estimates))
    sites: dict[tuple[str, str, str], dict[str, int]] = {}
    for index, row in enumerate(estimates):
        if row[1] in _AXES:
            sites.setdefault((row[2], row[3], row[4]), {})[row[1]] = index
    if not sites:
        raise InputError("the solution has no station coordinates")
    places = np.array([[axes[axis] for axis in _AXES] for axes in sites.values()])
    x, y, z = np.array([float(row[8]) for row in estimates])[places].T

    # Producers differ on whether the variance factor is in the matrix; the sigmas tell.
    stated = sigmas[places] > 0
    factor = (
        float(np.median(sigmas[places][stated] ** 2 / covariance.diagonal()[places][stated]))
        if stated.any()
        else 1.0
    )
    if abs(factor - 1) > 0.01:
        warn(f"{source}: the matrix is multiplied by {factor:.3g}, to agree with the stated sigmas")
        covariance *= factor
    # The ellipsoid's normal, near enough at any height on land.
    up = np.column_stack([x, y, z / (1 - as_ellipsoid("GRS80").first_eccentricity ** 2)])
    rotation = np.zeros((len(sites), len(estimates)))
    rotation[np.arange(len(sites))[:, None], places] = up / np.linalg.norm(up, axis=1)[:, None]
    codes = [code for code, _, _ in sites]
    labels = [code if codes.count(code) == 1 else f"{code}_{number}" for code, _, number in sites]
    return pd.DataFrame(rotation @ covariance @ rotation.T, index=labels, columns=labels)


def _block(text: str, name: str) -> tuple[list[str], list[list[str]]]:
    """The words after a block's name, and its rows."""
    block = re.search(rf"^\+{name}\b([^\n]*)\n(.*?)^-{name}", text, re.MULTILINE | re.DOTALL)
    if block is None:
        raise InputError(f"there is no whole {name} block: this is not SINEX, or it is cut off")
    rows = [line.split() for line in block[2].split("\n") if line.strip() and line[0] != "*"]
    return block[1].split(), rows


def _matrix(kind: list[str], rows: list[list[str]], size: int) -> Array:
    matrix = np.zeros((size, size))
    for row, first, *values in rows:
        for column, value in enumerate(values, int(first) - 1):
            matrix[int(row) - 1, column] = matrix[column, int(row) - 1] = float(value)
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        raise InputError("the matrix lacks some of its diagonal")
    if "INFO" in kind:
        return np.asarray(np.linalg.inv(matrix))
    if "CORR" in kind:
        sigmas = matrix.diagonal().copy()
        np.fill_diagonal(matrix, 1.0)
        matrix *= np.outer(sigmas, sigmas)
    elif "COVA" not in kind:
        raise InputError("the matrix is not marked as COVA, CORR or INFO")
    return matrix
