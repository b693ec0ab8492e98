"""What a table's column names mean, and the units that they state."""

import re
from collections.abc import Sequence

from glgcore.base.errors import InputError

_ANGLES = {
    "deg": 1.0,
    "degree": 1.0,
    "degrees": 1.0,
    "°": 1.0,
    "dd": 1.0,
    "dms": 1.0,
    "°n": 1.0,
    "°e": 1.0,
}
_LENGTHS = {
    "m": 1.0,
    "metre": 1.0,
    "metres": 1.0,
    "meter": 1.0,
    "meters": 1.0,
    "dm": 0.1,
    "cm": 0.01,
    "mm": 0.001,
}
_GRAVITY = {"mgal": 1.0, "gal": 1000.0, "ugal": 0.001, "µgal": 0.001, "m/s2": 1e5, "m/s²": 1e5}
_REFUSED = {
    "ft",
    "feet",
    "foot",
    "usft",
    "ftus",
    "sft",
    "ift",
    "inch",
    "inches",
    "km",
    "rad",
    "radians",
    "gon",
    "grad",
    "°w",
    "°s",
}
# Beside a latitude or longitude, these mean packed, split or unsigned angles.
_ODD_ANGLES = {
    "mmss",
    "ddmmss",
    "ddmm",
    "min",
    "minutes",
    "sec",
    "seconds",
    "w",
    "west",
    "s",
    "south",
    "grads",
    "gons",
}
_UNITS = {*_ANGLES, *_LENGTHS, *_GRAVITY, *_REFUSED}

#: The numeric columns, with the factor from each unit they may come in.
NUMERIC = {
    "lat": _ANGLES,
    "lon": _ANGLES,
    **dict.fromkeys(["h", "H", "h_minus_H", "N", "sigma_h", "sigma_H", "sigma_N"], _LENGTHS),
    **dict.fromkeys(["gravity", "free_air"], _GRAVITY),
}

# Case tells h from H, and N from a count.
_EXACT = (
    {name: name for name in NUMERIC}
    | dict.fromkeys(["h_H", "h_minus_h", "H_MINUS_H"], "h_minus_H")
    | {"sigma_n": "sigma_N"}
)
_SYNONYMS = {
    "id": "id name station stn point pt pid mark site "
    "point_id station_id mark_id point_name station_name",
    "lat": "lat latitude phi φ geodetic_latitude",
    "lon": "lon long lng longitude lambda λ geodetic_longitude",
    "gravity": "gravity observed_gravity",
    "free_air": "free_air freeair faa free_air_anomaly",
}
_MEANING = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_HEIGHT_WORDS = {
    "h": {"ell", "elip", "ellip", "ellips", "ellipsoid", "ellipsoidal", "hae"},
    "H": {"ort", "orto", "orth", "ortho", "orthometric", "levelled", "leveled", "normal"},
}
# In a remark beside h or H, these speak for one of the two.
_HEIGHT_HINTS = {
    "h": re.compile(r"\b(ell?ip\w*|hae|gps|gnss|wgs ?84|grs ?80)\b"),
    "H": re.compile(r"\b(orth?o\w*|a?msl|asl|sea level|geoid|navd ?88|ngvd ?29|egm ?\d+)\b"),
}
_WORD = re.compile(r"m/s[2²]|°[NSEW]?|[^\W_]+")
_SIGMA_WORDS = {"sigma", "σ", "sd", "std", "stdev", "sig"}
# Besides these, only a datum's name may stand beside a height word.
_FILLER = re.compile(r"h|ht|hgt|height|heights|elevation|[a-z]+\d{2,4}")


def given_titles(columns: Sequence[str]) -> list[str]:
    """The names that a caller gives, in a list or between commas."""
    return columns.split(",") if isinstance(columns, str) else list(columns)


def interpret(title: str) -> tuple[str | None, str | None]:
    """The column that a title names, if any, and the unit that it states, if any."""
    first, *rest = _WORD.findall(title.replace("σ", "σ ")) or [""]
    units = [word.lower() for word in rest if word.lower() in _UNITS]
    words = [first, *(word for word in rest if word.lower() not in _UNITS | {"in", "decimal"})]
    # A bracket may hold a datum or a remark, rather than part of the name.
    name = _meaning(words) or _meaning(_WORD.findall(re.sub(r"[(\[].*", "", title)))
    if _meaning([first]) in ("lat", "lon") and (odd := _ODD_ANGLES & set(map(str.lower, rest))):
        return _meaning([first]), min(odd)
    return name, units[-1] if units else None


def hints_at_other_height(title: str) -> bool:
    """Whether a title's letter names one kind of height and its remark the other: ``h (MSL)``."""
    name, words = interpret(title)[0], " ".join(_WORD.findall(title.lower()))
    hinted = {kind for kind, hint in _HEIGHT_HINTS.items() if hint.search(words)}
    return name in _HEIGHT_HINTS and bool(hinted) and name not in hinted


def is_unit_row(cells: list[str]) -> bool:
    """Whether a row under the header holds units, and nothing else."""
    return all(not cell.strip("-()[] ") or interpret(f"unit {cell}")[1] for cell in cells)


def unit_factor(name: str, unit: str | None) -> float:
    """What turns a column into degrees, metres or mGal."""
    if unit is None:
        return 1.0
    if unit not in NUMERIC[name]:
        wanted = "signed degrees" if name in ("lat", "lon") else next(iter(NUMERIC[name]))
        raise InputError(f"the column {name} is in {unit}; convert it to {wanted}")
    return NUMERIC[name][unit]


def _meaning(words: list[str]) -> str | None:
    lower = [word.lower() for word in words]
    if name := _EXACT.get("_".join(words)) or _MEANING.get("_".join(lower)):
        return name
    if _SIGMA_WORDS & set(lower):
        kind = _meaning([word for word in words if word.lower() not in _SIGMA_WORDS])
        return f"sigma_{kind}" if kind in ("h", "H", "N") else None
    telling = {word for word in lower if not _FILLER.fullmatch(word)}
    return next(
        (name for name, known in _HEIGHT_WORDS.items() if telling and telling <= known), None
    )
