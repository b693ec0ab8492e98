"""GRAVSOFT's example data, and NGA's test values."""

import numpy as np
import pytest
import truth

import glgcore as glg


def test_ngas_values_of_the_egm2008_geoid(shared, egm2008):
    lat, lon, expected = np.loadtxt(shared / "data/checks/nga_egm2008_geoid.txt").T
    error = np.abs(egm2008.at("geoid", lat=lat, lon=lon) - expected).max()
    print(f"NGA: {error:.4f} m")
    assert error < 0.001
    grid = egm2008.grid("geoid", region=(241, 242, 36, 37), spacing=1.0, ellipsoid="WGS84")
    assert grid[1, 0] == pytest.approx(expected[0], abs=0.001)


def test_observed_deflections(shared, egm2008):
    _, lat, lon, height, *observed = np.loadtxt(shared / "data/new-mexico/nmdfv").T
    for direction, values in zip(("north", "east"), observed, strict=True):
        misfit = values - egm2008.at(
            f"deflection_{direction}", lat=lat, lon=lon, height=height - 24
        )
        print(f"{direction}: {values.std():.2f}, misfit {misfit.mean():.2f} ± {misfit.std():.2f}")
        assert misfit.std() < 0.5 * values.std()


@pytest.mark.slow
def test_terrain_corrections_agree_with_harmonica(shared):
    with pytest.warns(glg.InputWarning, match="several grids"):
        dem = glg.read_grid(shared / "data/new-mexico/nmdtm")
    grid = glg.terrain_correction(dem)
    order = np.argsort(grid.values.ravel())
    for name, chosen in {"all over": order[::3800], "steepest": order[-20:]}.items():
        nodes = [dem[i, j] for i, j in zip(*np.unravel_index(chosen, dem.shape), strict=True)]
        expected = [
            truth.prism_correction(dem, float(n.lat), float(n.lon), float(n)) for n in nodes
        ]
        error = np.sqrt(np.mean((grid.values.ravel()[chosen] - expected) ** 2))
        print(f"terrain, {name}: {error:.3f} mGal RMS of a mean {np.mean(expected):.1f}")
        assert error < (0.002 if name == "all over" else 0.008)
