"""Files written by other programs, against the values that others read from them."""

import numpy as np
import pandas as pd
import pytest

import glgcore as glg


def expected(shared, *folders):
    table = pd.read_csv(shared / "samples/expected.csv")
    rows = table[table.file.str.startswith(folders)]
    assert len(rows) >= len(folders)
    return rows.itertuples()


def test_grids(shared):
    for row in expected(shared, "geotiff/", "gtx/", "xyz/", "gravsoft/"):
        grid = glg.read_grid(shared / "samples" / row.file)
        assert (*grid.shape, grid.isnull().sum()) == (row.rows, row.cols, row.nodata_count), (
            row.file
        )
        corners = [*grid.lat.values[[0, -1]], *grid.lon.values[[0, -1]]]
        np.testing.assert_allclose(corners, [row.south, row.north, row.west, row.east], atol=1e-6)
        values = glg.sample(
            grid, lat=[row.lat1, row.lat2, row.lat3], lon=[row.lon1, row.lon2, row.lon3]
        )
        np.testing.assert_allclose(values, [row.value1, row.value2, row.value3], rtol=3e-6)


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
