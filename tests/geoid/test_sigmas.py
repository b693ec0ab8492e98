"""The geoid's sigma against its true errors, and the result against the model alone."""

import fields
import numpy as np
import pytest
import xarray as xr
from worlds import rms

import glgcore as glg

pytestmark = pytest.mark.filterwarnings("ignore::glgcore.InputWarning")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "degree", "errors", "stated", "plains", "least"),
    [
        ("stations", 360, 1, 1, 24, 0.88),
        ("stations", 720, 1, 0, 12, 0.88),
        ("a grid", 200, 1, 1, 12, 0.88),
        # The data cannot show that the model's longest waves are three times as wrong as it states.
        ("a grid", 1440, 3, 1, 12, 0.83),
    ],
    ids=["stations", "unstated errors", "a grid", "understated errors"],
)
def test_the_sigma_covers_each_kind_of_place(source, degree, errors, stated, plains, least):
    """The errors are long, so a plain gives few independent ones, and its gap about one."""
    found = {}
    for seed in range(plains):
        plain = fields.Plain(seed)
        model = fields.faulty_model(plain.random, degree, errors, stated)
        result = plain.computed(
            model, plain.stations(1000) if source == "stations" else plain.grid()
        )
        alone = model.grid("height_anomaly", **plain.nodes)
        grids = np.array([result.geoid - plain.geoid, result.geoid_sigma, alone - plain.geoid])
        for place, flags in plain.places.items():
            found.setdefault(place, []).append(grids[:, flags])
    for place, values in found.items():
        error, sigma, alone = 100 * np.hstack(values)
        covered = np.mean(np.abs(error) < 1.96 * sigma)
        print(f"{place}: {covered:.0%}, {rms(error):.1f} cm, stated {rms(sigma):.1f}", end="")
        print(f", model {rms(alone):.1f}")
        assert least <= covered <= 0.99
        assert rms(error) < rms(alone)


@pytest.fixture(scope="module")
def small():
    """A plain of 1.6° with a gap, on a model to degree 360, and its result."""
    plain = fields.Plain(1, size=1.6)
    model, gravity = fields.faulty_model(plain.random, 360), plain.grid(gap=25.0)
    return plain, model, gravity, plain.computed(model, gravity)


def some_nodes(result):
    lat, lon = (each.values[2::7, 2::7].ravel() for each in xr.broadcast(result.lat, result.lon))
    return {"lat": lat, "lon": lon}


@pytest.mark.xdist_group("small plain")
def test_the_covariance_agrees_with_the_sigma(small, tmp_path):
    *_, result = small
    result.to_netcdf(tmp_path / "parts.nc")
    where = some_nodes(result)
    total = sum(glg.geoid_covariance(xr.load_dataset(tmp_path / "parts.nc"), **where).values())
    sigma = glg.sample(result.geoid_sigma, **where)
    np.testing.assert_allclose(np.sqrt(total.diagonal()), sigma, rtol=1e-4)
    assert np.linalg.eigvalsh(total).min() > -1e-9
    assert sigma.max() > 1.5 * sigma.min()


@pytest.mark.xdist_group("small plain")
def test_the_covariance_does_not_depend_on_the_spacing(small):
    plain, model, gravity, result = small
    finer, where = plain.computed(model, gravity, spacing=fields.SPACING / 2), some_nodes(result)
    first, second = (sum(glg.geoid_covariance(each, **where).values()) for each in (result, finer))
    np.testing.assert_allclose(second, first, atol=0.02 * first.diagonal().min())


@pytest.mark.xdist_group("small plain")
def test_a_later_format_is_refused(small):
    *_, result = small
    with pytest.raises(glg.InputError, match="format version 2, which needs a later glgcore"):
        glg.geoid_covariance(result.assign_attrs(format_version=2), **some_nodes(result))


@pytest.mark.slow
def test_the_covariance_gives_the_errors_of_height_differences():
    """Over 18 km. Most of the error cancels, so this rests on the correlations."""
    ratios = []
    for seed in range(12):
        plain = fields.Plain(seed)
        result = plain.computed(fields.faulty_model(plain.random, 360), plain.grid())
        start = some_nodes(result)
        where = {"lat": np.r_[start["lat"], start["lat"] + 0.16], "lon": np.tile(start["lon"], 2)}
        total = sum(glg.geoid_covariance(result, **where).values())
        difference = np.hstack([-np.eye(start["lat"].size), np.eye(start["lat"].size)])
        error = difference @ glg.sample(result.geoid - plain.geoid, **where)
        ratios.append(error / np.sqrt(np.diag(difference @ total @ difference.T)))
    covered = np.mean(np.abs(np.hstack(ratios)) < 1.96)
    print(f"differences: {covered:.0%}, RMS ratio {rms(np.hstack(ratios)):.2f}")
    assert 0.88 <= covered <= 0.99


@pytest.mark.slow
def test_data_with_long_errors_leave_those_waves_to_the_model():
    """Two mGal in waves of degree 150 would be 6 cm RMS, and the model's own error is below 2."""
    plain = fields.Plain(2, size=5.0)
    model, gravity = fields.faulty_model(plain.random, 1440, 0.2, 0.2), plain.grid(gap=-1.0)
    faulty = gravity + 2 * np.sin(150 * np.radians(gravity.lat))
    result = plain.computed(model, faulty)
    fixed = plain.computed(model, faulty, kernel=glg.WongGore(50, 100))
    alone = model.grid("height_anomaly", **plain.nodes)
    ours, tapered, alone = (
        100 * rms(each - plain.geoid) for each in (result.geoid, fixed.geoid, alone)
    )
    print(f"{ours:.1f} cm; with a fixed taper {tapered:.1f}; the model alone {alone:.1f}")
    assert ours < 1.1 * alone < tapered / 2
