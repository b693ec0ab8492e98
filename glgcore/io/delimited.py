"""Splitting a text table into its header and rows, however it was saved."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from glgcore.base.errors import InputError, Tally, warn
from glgcore.io.cells import looks_numeric
from glgcore.io.column_names import interpret, is_unit_row

Row = list[str]
#: A row, after the line on which it starts.
Record = tuple[int, Row]

# A spreadsheet's error, such as #DIV/0!, is a cell and not a comment.
_COMMENT = re.compile(r"\s*(?!#N/A|#[A-Z/0]+[!?])(#+|%|!|//)")
_SAMPLE_LINES, _MOST_REMARKS = 200, 1000


@dataclass(frozen=True)
class Cells:
    """A table as text. Every row has the same number of fields."""

    header: Row | None
    rows: list[Row]
    #: The line on which each row starts, from 1.
    lines: list[int]
    #: A second header line, as of units.
    subheader: Row | None = None
    #: The comments so far and the lines above the data, but for a header that fits them.
    preamble: list[str] = field(default_factory=list)
    #: Of a format with types, the columns that are not text, by their index.
    typed: dict[int, Any] = field(default_factory=dict)
    #: Of a GIS file: how many of the last columns are the geometry's, and which height its z is.
    geometry_columns: int = 0
    height_in_geometry: str | None = None
    #: The coordinate system that the file states, and the one that its format implies.
    crs: str | None = None
    default_crs: str | None = None

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def below(self, index: int) -> str:
        """A column's cell in the second header line."""
        return self.subheader[index].strip("-()[] \t") if self.subheader else ""

    def column(self, index: int) -> list[str]:
        return [row[index].strip() for row in self.rows]


def split_table(text: str, source: str, is_header: Callable[[Row], bool]) -> Cells:
    """Find the separator, the header and the data. `is_header` recognizes column names."""
    (cells,) = split_in_batches([text], source, is_header, None)
    return cells


def split_in_batches(
    pieces: Iterable[str], source: str, is_header: Callable[[Row], bool], size: int | None
) -> Iterator[Cells]:
    """`split_table` for about `size` cells at a time, or all. The first batch sets the layout."""
    lines = chain.from_iterable(piece.removesuffix("\n").split("\n") for piece in pieces if piece)
    start = list(islice(lines, 5 * _SAMPLE_LINES))
    separator, comments, skipped = _separator(start, is_header), list[Record](), Tally()
    records = _records(chain(start, lines), comments, separator)
    batch = list(islice(records, _SAMPLE_LINES))
    count = size and max(size // max((len(row) for _, row in batch), default=1), _SAMPLE_LINES)
    batch += islice(records, count)
    layout, batch = _layout(batch, comments, start, separator, is_header, skipped)
    first_line = batch[0][0]
    preamble = _preamble(start[: first_line - 1], layout, separator)
    while batch or comments:
        skipped.add([n for n, row in comments if len(row) == layout.width and _is_data(row)])
        later = [
            " ".join(row)[:1000] for n, row in comments if n > first_line and not _is_data(row)
        ]
        preamble = list(dict.fromkeys(preamble + later))[:_MOST_REMARKS]
        comments.clear()
        # Joined files repeat their header.
        batch = [record for record in batch if record[1] != layout.header_row]
        if batch:
            rows = [_fitted(number, row, layout.width) for number, row in batch]
            numbers = [number for number, _ in batch]
            yield Cells(layout.header, rows, numbers, layout.subheader, preamble)
            del rows
        batch.clear()
        batch += islice(records, count)
    if skipped.count:
        warn(f"{source}: skipped some text that looks like data: line {skipped}")


@dataclass(frozen=True)
class _Layout:
    width: int
    header: Row | None
    subheader: Row | None
    #: The header as the separator splits it.
    header_row: Row | None


def _layout(
    records: list[Record],
    comments: list[Record],
    lines: Sequence[str],
    separator: str | None,
    is_header: Callable[[Row], bool],
    skipped: Tally,
) -> tuple[_Layout, list[Record]]:
    """What the start of a file says of its columns, and which of its records are data."""
    first = next((i for i, (_, row) in enumerate(records) if _is_data(row)), None)
    # A title may have numbers too: the data follow the header, if one is recognized.
    named = next((i for i, (_, row) in enumerate(records[:_SAMPLE_LINES]) if is_header(row)), None)
    subheader = None
    if named is not None and sum(_is_data(row) for _, row in records[:named]) < 2:
        first = named + 1
        if first < len(records) and is_unit_row(records[first][1]):
            subheader, first = records[first][1], first + 1
    else:
        named = first - 1 if first else None
    if first is None or first == len(records):
        raise InputError("the file has no rows of numbers")

    header_line, header = (0, None) if named is None else records[named]
    header_row, data = header, [record for record in records[first:] if record[1] != header]
    width = _width([row for _, row in data], header if separator else None)
    if (
        header is not None
        and len(header) != width
        and separator is None
        and header_line <= len(lines)
    ):
        header = re.split(r"\s{2,}|\t", lines[header_line - 1].strip())
        if len(header) != width:
            header = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", lines[header_line - 1])
    if header is not None and not is_header(header) and any(map(looks_numeric, header)):
        if len(header) == width:
            # A damaged first row must not pass for a header.
            data.insert(0, (header_line, header))
            header_row = None
        header = None

    taken = {header_line if header else 0, *(number for number, _ in data[:1])}
    skipped.add(
        [
            number
            for number, row in records[:first]
            if number not in taken
            and any(re.fullmatch(r"\s*[-+]?\d+[.,]\d+\s*", cell) for cell in row)
        ]
    )
    if header is None:
        header = next((row for n, row in comments if n < data[0][0] and is_header(row)), None)
    if header is not None and not any(cell.strip() for cell in header[width:]):
        header = header[:width]
    if header is not None and separator is None and width - len(header) in (4, 6):
        header = _over_split_angles(header, (width - len(header)) // 2)
    if subheader is not None:
        subheader = _aligned(subheader, header or [], width)
    return _Layout(width, header, subheader, header_row), data


def _preamble(lines: Sequence[str], layout: _Layout, separator: str | None) -> list[str]:
    fits = layout.header is not None and len(layout.header) == layout.width
    headers = [row for row in (layout.header_row, layout.header) if row and fits]
    units = "".join(layout.subheader or [])

    def is_in_header(line: str) -> bool:
        row = _split(line[mark.end() :] if (mark := _COMMENT.match(line)) else line, separator)
        return row in headers or bool(units and "".join(row) == units)

    return [line[:1000] for line in lines if line.strip() and not is_in_header(line)]


def _over_split_angles(header: Row, extra: int) -> Row:
    """With blanks for the further fields of angles such as 39 9 20.6 N, if spaces part them."""
    is_angle = [interpret(title).meaning in ("lat", "lon") for title in header]
    if sum(is_angle) != 2:
        return header
    return [
        cell
        for title, wide in zip(header, is_angle, strict=True)
        for cell in [title, *[""] * extra * wide]
    ]


def _aligned(units: Row, header: Row, width: int) -> Row | None:
    """A cell for each column. Between spaces, the columns that have no unit leave none."""
    if len(units) >= width:
        return units[:width]
    measured = [k for k, title in enumerate(header) if interpret(title).meaning not in (None, "id")]
    if len(measured) == len(units) and len(header) == width:
        return [units[measured.index(k)] if k in measured else "" for k in range(width)]
    stated = (interpret(f"value ({cell})").unit for cell in units)
    if any(unit and (unit.factor != 1 or unit.name.startswith("packed")) for unit in stated):
        raise InputError(f"cannot tell which columns the units {' '.join(units)} belong to")
    return None


def _is_data(row: Row) -> bool:
    return sum(map(looks_numeric, row)) >= 2


def _split(line: str, separator: str | None) -> Row:
    if separator is not None:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            return [line]
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"(?!\S)|(\S+)', line)]


def _separator(lines: Sequence[str], is_header: Callable[[Row], bool]) -> str | None:
    """The separator that most regularly yields rows of numbers; None for whitespace."""
    sample = [line for line in lines if line.strip() and not _COMMENT.match(line)][:_SAMPLE_LINES]

    def regular_rows(separator: str | None) -> tuple[int, bool]:
        named = any(is_header(_split(line, separator)) for line in sample[:10])
        rows = [row for row in (_split(line, separator) for line in sample) if _is_data(row)]
        if separator == "," and any(_has_decimal_commas(line) for line in sample[-1:]):
            return 0, False
        return max(Counter(map(len, rows)).values(), default=0), named

    # On a tie the first wins: fields between tabs or semicolons may hold commas and spaces.
    return max(("\t", ";", "|", ",", None), key=regular_rows)


def _has_decimal_commas(line: str) -> bool:
    return sum(bool(re.fullmatch(r"[-+]?\d+,\d+", word)) for word in line.split()) >= 2


def _records(
    lines: Iterable[str], comments: list[Record], separator: str | None
) -> Iterator[Record]:
    """The rows that are not blank or comments. Those go to `comments` as they pass."""

    def uncommented() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if mark := _COMMENT.match(line):
                comments.append((number, _split(line[mark.end() :], separator)))
            yield "\n" if mark else line + "\n"

    if separator is None:
        for number, line in enumerate(uncommented(), 1):
            if row := _split(line, None):
                yield number, row
        return
    reader = csv.reader(uncommented(), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if "".join(row).strip():
                if reader.line_num > number and any(map(_swallowed_rows(separator), row)):
                    raise csv.Error("a quotation mark is not closed")
                yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from error


def _swallowed_rows(separator: str) -> Callable[[str], bool]:
    return lambda cell: any(_is_data(line.split(separator)) for line in cell.split("\n")[1:])


def _width(rows: Sequence[Row], header: Row | None) -> int:
    """The usual number of fields, less the empty, unnamed ones at the end of every row."""
    if not rows:
        raise InputError("the file has no rows of numbers")
    counts = Counter(map(len, rows))
    width = max(
        counts, key=lambda count: (counts[count], header is not None and count == len(header))
    )
    named = header or []
    while width > 1 and not any("".join(row[width - 1 : width]).strip() for row in (named, *rows)):
        width -= 1
    return width


def _fitted(number: int, row: Row, width: int) -> Row:
    if len(row) == width:
        return row
    if len(row) < width or "".join(row[width:]).strip():
        shown = " ".join(row)[:60]
        raise InputError(f"line {number}: {len(row)} fields where the table has {width}: {shown!r}")
    return row[:width]
