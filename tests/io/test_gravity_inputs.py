"""Several gravity files, and which of them the column names go to."""

from pathlib import Path

import pytest
import xarray as xr

import glgcore as glg
from glgcore.io.gravity_inputs import read_gravity_inputs

ROWS = "45 5 100 980600\n46 6 200 980700\n"
FILES = {
    "titled": f"lat lon H gravity\n{ROWS}",
    "bare": ROWS,
    "other": ROWS,
    "grid": "lat lon value\n45 5 1\n45 6 2\n46 5 3\n46 6 4\n",
    "block": "MS05101 1 37.5 -106.0 6100 978100\nMS05101 2 37.5 -106.001 6100 978101\n",
}
LEVELLED, GNSS = "lat,lon,H,gravity", "lat,lon,h,gravity"


@pytest.fixture
def heights(tmp_path, monkeypatch):
    """Read some of the files, and give the kind of height that each has."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)

    def heights(names, *columns):
        paths, titles = list(map(Path, names.split())), [each.split(",") for each in columns]
        return " ".join(
            "grid" if isinstance(each, xr.DataArray) else "".join({"h", "H"} & set(each))
            for each in read_gravity_inputs(paths, titles, None)
        )

    return heights


@pytest.mark.parametrize(
    ("names", "columns", "expected"),
    [
        ("grid block titled", [], "grid h H"),
        ("titled grid bare block", [GNSS], "H grid h h"),
        ("bare titled other", [GNSS, LEVELLED], "h H H"),
        ("titled grid bare", [LEVELLED, GNSS], "H grid h"),
        ("titled grid bare block", ["auto", "auto", LEVELLED, "auto"], "H grid H h"),
    ],
)
def test_names_go_to_the_right_files(heights, names, columns, expected):
    assert heights(names, *columns) == expected


@pytest.mark.parametrize(
    ("names", "columns", "message"),
    [
        ("bare other", [GNSS], r"given once; .* no header \(bare, other\)"),
        ("titled block", [GNSS], "given once; give it once for each --gravity"),
        ("bare", [GNSS, GNSS], "given 2 times"),
        ("titled bare", [], "bare: its 4 columns have no header"),
        ("titled missing", [GNSS], "missing: No such file"),
        ("titled grid ./titled", [], "has this file twice"),
    ],
)
def test_what_could_be_misread_is_refused(heights, names, columns, message):
    with pytest.raises(glg.InputError, match=message):
        heights(names, *columns)


def test_names_that_turn_a_headers_height_get_a_warning(heights):
    with pytest.warns(glg.InputWarning, match="titled: the column 'H' is read as h"):
        assert heights("titled grid", GNSS) == "h grid"
