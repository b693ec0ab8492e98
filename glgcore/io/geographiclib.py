"""GeographicLib's gravity models: a text file ``.egm`` and its coefficients in ``.egm.cof``."""

import struct
from pathlib import Path

import numpy as np

from glgcore.base.errors import InputError
from glgcore.field.legendre import MAX_DEGREE
from glgcore.field.model import GravityModel
from glgcore.io.files import read_bytes, reading

SIGNATURE = "EGMF-"
# The format has no keyword for the tide system.
_TIDE_FREE = ("EGM96", "EGM2008")
_PREAMBLE = struct.Struct("<8sii")


def read_geographiclib(text: str, path: Path) -> GravityModel:
    """Parse the ``.egm`` file's text, and read the potential's coefficients from beside it."""
    lines = [line.partition("#")[0].split() for line in text.split("\n")]
    header = {words[0]: words[1] for words in lines if len(words) > 1}
    try:
        gm, radius, identity = (
            float(header["ModelMass"]),
            float(header["ModelRadius"]),
            header["ID"],
        )
    except KeyError as error:
        raise InputError(f"the header has no {error.args[0]}") from None
    except ValueError as error:
        raise InputError(f"ModelMass and ModelRadius must be numbers: {error}") from None
    for keyword, usual in (("Normalization", "full"), ("ByteOrder", "little")):
        if header.get(keyword, usual).lower() != usual:
            raise InputError(f"{keyword} {header[keyword]} is not supported")

    with reading(f"{path}.cof") as binary:
        c, s = _coefficients(read_bytes(binary), identity)
    name = header.get("Name", path.stem).upper()
    tide_system = "tide_free" if name in _TIDE_FREE else "unknown"
    return GravityModel(c, s, gm=gm, radius=radius, name=name, tide_system=tide_system)


def _coefficients(data: bytes, identity: str) -> tuple[np.ndarray, np.ndarray]:
    if len(data) < _PREAMBLE.size:
        raise InputError("the file is cut off")
    stored_identity, degree, order = _PREAMBLE.unpack_from(data)
    if stored_identity != identity.encode():
        raise InputError(f"the file does not start with the header's ID, {identity}")
    if not 0 <= order <= degree <= MAX_DEGREE:
        raise InputError(f"degree {degree} and order {order} are not possible")
    cosines = (order + 1) * (2 * degree - order + 2) // 2
    sines = cosines - degree - 1
    if len(data) < _PREAMBLE.size + 8 * (cosines + sines):
        raise InputError(f"the file is too short for degree {degree}: it was cut off")

    values = np.frombuffer(data, "<f8", cosines + sines, _PREAMBLE.size)
    by_order = np.triu(np.ones((order + 1, degree + 1), dtype=bool))
    c, s = np.zeros((2, degree + 1, degree + 1))
    c[: order + 1][by_order] = values[:cosines]
    s[1 : order + 1][by_order[1:]] = values[cosines:]
    c[0, 0] = 1.0
    return c.T, s.T
