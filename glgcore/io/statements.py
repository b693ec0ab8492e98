"""What a table says of its units and its coordinate system, outside the titles of its values.

That is in the lines above the header, and in columns such as ``Units``, ``EPSG`` or ``CS name``.
"""

import re
from dataclasses import dataclass

import numpy as np

from glgcore.base.arrays import Array
from glgcore.base.errors import InputError, some_of
from glgcore.base.units import Kind, Unit, find_unit, folded, unit_of
from glgcore.io.column_names import Title, interpret
from glgcore.io.coordinate_systems import CoordinateSystem
from glgcore.io.delimited import Cells

# Not the Ft. of a place's name.
_FEET = re.compile(
    r"(?i:\b(f(ee)?t ?us|us[- _]?s?ft|[si]ft|feet|(survey|us)[ _]foot|foot_us)\b)"
    r"|(?<![a-z])ft\b|\(F[Tt]\)"
)
_UNIT = "units?|uom|unites?|einheit(en)?|unidad(es?)?"
_SUBJECTS = {
    "length": "h|z|heights?|elev(ations?)?|altitudes?|hauteurs?|hohen?|alturas?|vertical|linear",
    "gravity": "g|gravity|anomal(y|ies)|freeair|faa",
}
_UNIT_COLUMN = re.compile(f"(?P<before>.*?)({_UNIT})(of)?(?P<after>.*)")
_SYSTEM_COLUMN = re.compile(
    "(cs|crs|srs|srid|epsg|coord(inate)?sys(tem)?|projection)(name|code|id)?"
)
_ZONE_COLUMN = re.compile("(utm)?(zone|zona|huso|fuso|fuseau)(utm)?")
_CODE = re.compile(r"\bEPSG\W{0,3}(\d{4,5})\b", re.IGNORECASE)


@dataclass(frozen=True)
class Statements:
    """The lines above the data, and the columns that describe others, by their index."""

    preamble: list[str]
    titles: list[Title]
    #: For lengths and for gravity, the column that holds each row's unit.
    unit_columns: dict[Kind, int]
    system_columns: list[int]
    zone_columns: list[int]

    @classmethod
    def of(cls, cells: Cells, titles: list[Title]) -> "Statements":
        names = [re.sub(r"[\W_]", "", folded(title.text)) for title in titles]
        units: dict[Kind, int] = {}
        for index, name in enumerate(names):
            match = _UNIT_COLUMN.fullmatch(name)
            subject = match["before"] + match["after"] if match else None
            # A bare "unit" may be a receiver's, or a geologist's.
            known = (
                [unit for unit in map(find_unit, set(cells.column(index))) if unit] if match else []
            )
            for kind in ("length", "gravity"):
                is_named = subject is not None and re.fullmatch(_SUBJECTS[kind], subject)
                if is_named or (subject == "" and any(unit.kind == kind for unit in known)):
                    units[kind] = index
        systems, zones = (
            [index for index, name in enumerate(names) if pattern.fullmatch(name)]
            for pattern in (_SYSTEM_COLUMN, _ZONE_COLUMN)
        )
        return cls(cells.preamble, titles, units, systems, zones)

    def unit(self, kind: Kind) -> Unit | None:
        """From a line such as "Heights in cm" or "Units: µm/s²"."""
        pattern = (
            rf"(?:^\W*(?P<any>{_UNIT})|\b(?:{_SUBJECTS[kind]})(?: (?:{_UNIT}|values|are))?)"
            r"\s*(?:[:=]|,|;|\t| in | en | em )\s*(?P<unit>[^,;\t]+)"
        )
        for line in self.preamble:
            for match in re.finditer(pattern, folded(line).replace('"', "")):
                unit = find_unit(match["unit"]) or interpret(f"value ({match['unit']})").unit
                if unit and unit.kind == kind:
                    return unit
                strange = unit is None and interpret(f"value ({match['unit']})").strange
                if strange and (match["any"] or re.search(_UNIT, match[0])):
                    raise InputError(f"the line {line.strip()[:60]!r} states an unknown unit")
        return None

    def row_factors(self, kind: Kind, cells: Cells) -> Array:
        """What turns each row's values into metres or mGal, by the column of units."""
        index = self.unit_columns[kind]
        column, factors = cells.column(index), {}
        for text in dict.fromkeys(column):
            where = (
                f"line {cells.lines[column.index(text)]}: by {self.titles[index].text!r}, the row"
            )
            factors[text] = unit_of(text or "a blank", kind, where).factor
        return np.array([factors[text] for text in column])

    def mention_of_feet(self, cells: Cells) -> str | None:
        """Where the file speaks of feet, if it does."""
        for line in self.preamble:
            if _FEET.search(line):
                return f"the line {line.strip()[:60]!r}"
        for index, title in enumerate(self.titles):
            is_telling = index in self.system_columns or re.search(
                "datum|system", folded(title.text)
            )
            for cell in dict.fromkeys(cells.column(index) if is_telling else ()):
                if _FEET.search(cell):
                    return f"{cell[:60]!r} in the column {title.text!r}"
        return None

    def system(self, cells: Cells) -> CoordinateSystem | None:
        """The one that an EPSG code names, in a column or above the header."""
        codes = self._codes(cells) or list(dict.fromkeys(_CODE.findall(" ".join(self.preamble))))
        return CoordinateSystem.named(f"EPSG:{codes[0]}") if len(codes) == 1 else None

    def check_rows(self, cells: Cells, system: CoordinateSystem) -> None:
        """Refuse rows that say that they are in another system or zone."""
        horizontal = system.horizontal
        for code in self._codes(cells):
            other = CoordinateSystem.named(f"EPSG:{code}")
            if other.is_projected == system.is_projected and other.horizontal != horizontal:
                raise InputError(f"the table is read in {system}, but has rows in {other}")
        for index in self.zone_columns if horizontal.utm_zone else ():
            zones = (re.fullmatch(r"(\d\d?) ?[A-Za-z]?", cell) for cell in set(cells.column(index)))
            own = int(horizontal.utm_zone[:-1])
            if others := sorted(zone[0] for zone in zones if zone and int(zone[1]) != own):
                raise InputError(
                    f"the table is read in {system}, but has rows in zone {some_of(others)}; "
                    "give each zone a file of its own"
                )

    def _codes(self, cells: Cells) -> list[str]:
        cells_seen = dict.fromkeys(cell for k in self.system_columns for cell in cells.column(k))
        matches = (_CODE.search(cell) or re.fullmatch(r"(\d{4,5})", cell) for cell in cells_seen)
        return list(dict.fromkeys(match[1] for match in matches if match))
