"""Tables that are not plain text with a header: RTKLIB, GIS files and Parquet."""

import gzip
import json
import re
import struct
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from plane import GNSS, LAT, LON, POINTS, US_FOOT, dms
from pyarrow import parquet
from pyogrio import raw
from pyproj import CRS, Transformer

import glgcore as glg
from glgcore.io import files


def assert_points(table, height="h"):
    np.testing.assert_allclose([table.lat, table.lon], [LAT, LON], rtol=0, atol=2e-8)
    np.testing.assert_allclose(table[height], GNSS, rtol=0, atol=1e-4)


def pos(frame, names, position, time="2031/03/04 10:00:00.000", quality=1):
    sigmas = (
        "sdx(m) sdy(m) sdz(m) sdxy(m) sdyz(m) sdzx(m)"
        if "ecef" in names
        else "sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m)"
    )
    lines = ["% program   : a post-processor", f"% ({frame},Q=1:fix,2:float,ns=# of satellites)"]
    lines.append(f"%  GPST   {names}   Q  ns {sigmas} age(s)  ratio")
    tail = f"{quality} 9 0.0040 0.0030 0.0090 0.0010 -0.0020 0.0030 1.00 12.0"
    return "\n".join(
        lines + [f"{time} {position(*row)} {tail}" for row in zip(LAT, LON, GNSS, strict=True)]
    )


def decimal(lat, lon, h):
    return f"{lat} {lon} {h}"


def sexagesimal(lat, lon, h):
    return "{} {} {:.6f} -{} {} {:.6f} ".format(*dms(lat), *dms(lon)) + str(h)


DEGREES = "latitude(deg) longitude(deg)  height(m)"


@pytest.mark.parametrize(
    ("names", "position", "time"),
    [
        (DEGREES, decimal, "2031/03/04 10:00:00.000"),
        (DEGREES, decimal, "2669 208800.000"),
        ("latitude(d'\")   longitude(d'\")  height(m)", sexagesimal, "2031/03/04 10:00:00.000"),
    ],
)
def test_rtklib_gives_h_and_its_sigma(read, names, position, time):
    table = read(pos("lat/lon/height=WGS84/ellipsoidal", names, position, time))
    assert_points(table)
    assert (table.sigma_h.tolist(), table.GPST[0]) == ([0.009] * 3, time)


def test_rtklib_with_commas(read):
    text = pos("lat/lon/height=WGS84/ellipsoidal", DEGREES, decimal, "T").split("\n", 2)
    rest = re.sub(r"(?<=[^%\s]) +", ",", text[2]).replace("\nT", "\n2031/03/04 10:00:00.000")
    assert_points(read("\n".join([*text[:2], rest])))


def test_rtklibs_geocentric_covariance_is_turned_upright(read):
    cartesian = Transformer.from_crs(4979, 4978).transform
    names = "x-ecef(m) y-ecef(m) z-ecef(m)"
    table = read(
        pos("x/y/z-ecef=WGS84", names, lambda *point: "{} {} {}".format(*cartesian(*point)))
    )
    assert_points(table)
    covariance = 1e-6 * np.array([[16, 1, 9], [1, 9, -4], [9, -4, 81]])
    lat, lon = np.radians([LAT[0], LON[0]])
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    assert table.sigma_h[0] == pytest.approx(np.sqrt(up @ covariance @ up), abs=1e-4)


def test_what_rtklib_states_of_its_heights_and_quality_counts(read):
    assert "h" not in read(pos("lat/lon/height=WGS84/geodetic", DEGREES, decimal))
    with pytest.raises(glg.InputError, match="header names 14 columns"):
        read(pos("lat/lon/height=WGS84/ellipsoidal", f"{DEGREES} stray", decimal))
    with pytest.raises(glg.InputError, match="datum Tokyo"):
        read(pos("lat/lon/height=Tokyo/ellipsoidal", DEGREES, decimal))
    with pytest.raises(glg.InputError, match="baselines have no positions"):
        read(pos("e/n/u-baseline=WGS84", "e-baseline(m) n-baseline(m) u-baseline(m)", decimal))
    with pytest.warns(glg.InputWarning, match="not fixed"):
        read(pos("lat/lon/height=WGS84/ellipsoidal", DEGREES, decimal, quality=2))


def shapes(crs, z=None):
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(LON, LAT)
    if z is None:
        return [struct.pack("<BI2d", 1, 1, *point) for point in zip(x, y, strict=True)]
    return [struct.pack("<BI3d", 1, 0x80000001, *point) for point in zip(x, y, z, strict=True)]


def write_layer(path, geometry, crs, kind="Point", **fields):
    values = [
        np.asarray(each, dtype=None if name != "id" else object) for name, each in fields.items()
    ]
    raw.write(
        str(path), np.array(geometry, object), values, list(fields), geometry_type=kind, crs=crs
    )
    return path


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
@pytest.mark.parametrize("crs", [4326, 32613])
def test_points_in_gis_files(tmp_path, suffix, crs):
    path = write_layer(
        tmp_path / f"a.{suffix}", shapes(crs), f"EPSG:{crs}", id=["007", "b", "c"], h=GNSS
    )
    table = glg.read_table(path)
    assert_points(table)
    assert table.id[0] == "007"


@pytest.mark.parametrize(
    ("name", "crs", "factor", "height"),
    [
        ("a.geojson", "4326", 1, "h"),
        ("a.gpkg", "4979", 1, "h"),
        ("a.gpkg", "4269+6360", US_FOOT, "H"),
    ],
)
def test_z_is_the_height_that_the_system_says(tmp_path, name, crs, factor, height):
    geometry = shapes(int(crs[:4]), GNSS / factor)
    path = write_layer(tmp_path / name, geometry, f"EPSG:{crs}", "Point Z", id=POINTS.id)
    assert_points(glg.read_table(path), height)


def test_a_z_that_repeats_the_levelled_height_is_not_h(tmp_path):
    path = write_layer(
        tmp_path / "a.geojson", shapes(4326, GNSS), "EPSG:4326", "Point Z", ortho=GNSS
    )
    assert "h" not in glg.read_table(path)


def test_faults_in_gis_files_are_named(tmp_path, read, monkeypatch):
    path = write_layer(tmp_path / "a.shp", shapes(32613), "EPSG:32613", h=GNSS)
    with pytest.warns(glg.InputWarning, match="so it is not read in EPSG:32614"):
        assert_points(glg.read_table(path, crs=32614))
    path.with_suffix(".prj").unlink()
    with pytest.raises(glg.InputError, match="--crs"):
        glg.read_table(path)
    assert_points(glg.read_table(path, crs=32613))
    line = {"type": "Feature", "geometry": {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}}
    with pytest.raises(glg.InputError, match="feature 1 is not one point"):
        read(json.dumps({"type": "FeatureCollection", "features": [line]}))
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(glg.InputError, match="needs the `gis` extra"):
        glg.read_table(path)


def test_parquet_keeps_its_types_and_applies_its_units(tmp_path):
    table = pa.Table.from_pandas(POINTS.assign(id=[7, 8, 9], h=GNSS / 0.3048, fixed=True))
    fields = [
        each.with_metadata({"units": "ft"}) if each.name == "h" else each for each in table.schema
    ]
    parquet.write_table(table.cast(pa.schema(fields)), tmp_path / "a.parquet")
    read = glg.read_table(tmp_path / "a.parquet")
    assert_points(read)
    assert read[["id", "fixed"]].values.tolist()[0] == ["7", True]
    (tmp_path / "a.parquet").write_bytes((tmp_path / "a.parquet").read_bytes()[:-20])
    with pytest.raises(glg.InputError, match="Parquet file is damaged or cut off"):
        glg.read_table(tmp_path / "a.parquet")


def test_geoparquet(tmp_path):
    column = {"encoding": "WKB", "crs": CRS(32613).to_json_dict()}
    geo = {"primary_column": "geometry", "columns": {"geometry": column}}
    table = pa.table({"h": GNSS, "geometry": shapes(32613)}, metadata={"geo": json.dumps(geo)})
    parquet.write_table(table, tmp_path / "a.parquet")
    assert_points(glg.read_table(tmp_path / "a.parquet"))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b'<?xml version="1.0"?>\n<kml></kml>', "KML"),
        (b"%PDF-1.7\n", "a PDF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "an old workbook"),
        (b"BZh91AY&SY", "an archive other than gzip"),
        (b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\n", "NMEA"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(read, content, name):
    with pytest.raises(glg.InputError, match=f"{name}.*does not read"):
        read(content)


def test_an_archive_is_not_called_a_damaged_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("marks.csv", "lat,lon\n1,2\n")
    with pytest.raises(glg.InputError, match=r"a ZIP archive of marks\.csv; unpack it"):
        glg.read_table(tmp_path / "a.zip")


@pytest.mark.parametrize("reader", [glg.read_table, glg.read_lines, glg.read_model])
def test_an_endless_line_is_refused_before_its_end_is_read(tmp_path, reader):
    """The end is cut off, so a reader that got there would say that instead."""
    endless = gzip.compress(b"1," * (files.LONGEST_LINE // 2), 1) * 3
    (tmp_path / "a.gz").write_bytes(endless[:-99])
    with pytest.raises(glg.InputError, match="longer than the limit of 16,777,216"):
        reader(tmp_path / "a.gz")
