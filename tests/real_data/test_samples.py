"""Files written by other programs, against the values that others read from them."""

import numpy as np
import pandas as pd
import pytest
import truth

import glgcore as glg


def expected(shared, *folders):
    table = pd.read_csv(shared / "samples/expected.csv")
    rows = table[table.file.str.startswith(folders)]
    assert len(rows) >= len(folders)
    return rows.itertuples()


def test_grids(shared):
    folders = [f"{path.name}/" for path in (shared / "samples").iterdir() if path.is_dir()]
    for row in expected(shared, *folders):
        if row.kind != "grid":
            continue
        if row.north > 90:
            with pytest.raises(glg.InputError, match="projected and does not say how"):
                glg.read_grid(shared / "samples" / row.file)
            continue
        grid = glg.read_grid(shared / "samples" / row.file)
        assert (*grid.shape, grid.isnull().sum()) == (row.rows, row.cols, row.nodata_count), (
            row.file
        )
        corners = [*grid.lat.values[[0, -1]], *grid.lon.values[[0, -1]]]
        # The table has the coordinates of one .gdf as its rows round them.
        slack = 1e-4 if "4 decimals" in str(row.note) else 1e-6
        np.testing.assert_allclose(corners, [row.south, row.north, row.west, row.east], atol=slack)
        for lat, lon, value in np.reshape(row[9:18], (3, 3))[: 1 if grid.size == 1 else 3]:
            node = grid.sel(lat=lat, lon=lon, method="nearest", tolerance=slack)
            assert float(node) == pytest.approx(value, rel=3e-6), row.file


def test_files_that_the_table_leaves_out(shared):
    sparse = glg.read_grid(shared / "samples/isg/example.3.isg")
    assert (sparse.count(), sparse[0, 0], sparse.tide_system) == (20, 30.1234, "mean_tide")
    for path in (shared / "samples/isg/header_only").iterdir():
        with pytest.raises(glg.InputError, match="cut off"):
            glg.read_grid(path)
    covariance = glg.read_sinex(shared / "samples/sinex/STR1AUSPOS.SNX")
    # The file's own first block, turned to the site's stated latitude and longitude.
    block = 1e-6 * np.array(
        [
            [1.8313251758458, -1.2446803211099, 0.99041950765541],
            [0, 1.6261047203566, -0.88439735938875],
            [0, 0, 1.1986899802161],
        ]
    )
    up = truth.four_parameter([-23.670111], [133.885528])[0, 1:]
    assert covariance.shape == (15, 15)
    assert covariance.loc["ALIC", "ALIC"] == pytest.approx(
        up @ (block + np.triu(block, 1).T) @ up, rel=1e-5
    )


@pytest.mark.filterwarnings("ignore::glgcore.InputWarning")
def test_models(shared):
    for row in expected(shared, "gfc/", "nga_egm/"):
        varies = "gfct" in str(row.note)
        model = glg.read_model(shared / "samples" / row.file, epoch=2010.2 if varies else None)
        assert model.max_degree == row.max_degree_in_rows, row.file
        scale = np.sqrt([5, 7 / 6, 7 / 6]) if "unnormalized" in str(row.note) else 1.0
        # The table has the time-variable coefficients without their small varying terms.
        np.testing.assert_allclose(
            np.array([model.c[2, 0], model.c[3, 1], model.s[3, 1]]) * scale,
            [row.C20, row.Cnm, row.Snm],
            rtol=1e-12,
            atol=3e-10 if varies else 0,
        )
        if row.kind == "gfc":
            assert (model.gm, model.radius) == (row.GM, row.radius)
            assert model.tide_system == (
                row.tide_system if pd.notna(row.tide_system) else "unknown"
            )


def test_egm96_by_name_has_the_coefficients_of_icgems(shared):
    named, filed = glg.read_model("EGM96"), glg.read_model(shared / "data/models/EGM96.gfc")
    np.testing.assert_array_equal(named.c, filed.c)
    np.testing.assert_array_equal(named.s, filed.s)
