"""Faults that only a joint solution can have: bursts, copies, and inputs of a few points."""

import numpy as np
import pandas as pd
import pytest
from campaigns import Campaign
from worlds import rms

import glgcore as glg

pytestmark = [
    pytest.mark.filterwarnings("ignore:the region comes", "ignore:no node is"),
    pytest.mark.xdist_group("stray inputs"),
]


@pytest.fixture
def campaign():
    return Campaign(lon=-98.0, size=130.0, gap=0.0)


@pytest.mark.slow
def test_a_burst_of_turbulence_is_left_out_whole(campaign):
    """Fifteen km of one line are 40 mGal off. Its middle agrees with its neighbours on the line."""
    clean = campaign.flights()
    east = campaign.km(clean.lat, clean.lon)[1]
    in_burst = (clean.line == "L07") & (east.abs() < 7.5)
    spoiled = clean.assign(free_air=clean.free_air + 40.0 * in_burst)
    with pytest.warns(glg.InputWarning, match="miss their neighbours"):
        result = campaign.computed(spoiled)
    moved = 100 * float(abs(result.quasigeoid - campaign.computed(clean).quasigeoid).max())
    print(f"the burst moves the quasigeoid by {moved:.2f} cm at most")
    assert moved < 0.5


@pytest.mark.slow
def test_flights_that_are_far_too_noisy_get_a_warning(campaign):
    gravity = [campaign.stations(), campaign.flights(step=2.0, noise=12.0)]
    with pytest.warns(glg.InputWarning, match="flights of input 2 have 1[123] mGal of noise"):
        campaign.computed(gravity)


@pytest.mark.slow
def test_one_bad_station_does_not_set_the_datum_of_the_flights(campaign):
    flights, station = campaign.flights(step=2.0), campaign.stations()[200:201]
    station = station.assign(free_air=station.free_air + 9.0)
    both, alone = campaign.computed([station, flights]), campaign.computed(flights)
    moved = 100 * rms(both.quasigeoid - alone.quasigeoid)
    print(f"the station moves the quasigeoid by {moved:.2f} cm RMS")
    assert moved < 0.8
    assert both.survey_offset.values[both.survey_name.values == "input 1"].item() > 4.5


@pytest.mark.slow
def test_rows_that_two_inputs_share_count_once(campaign):
    stations = campaign.stations(noise=2.0)
    with pytest.warns(glg.InputWarning, match=f"{len(stations)} .* in an earlier input too"):
        twice = campaign.computed([stations, stations.copy()])
    once = campaign.computed(stations)
    np.testing.assert_allclose(twice.geoid, once.geoid, rtol=0, atol=1e-6)
    np.testing.assert_allclose(twice.geoid_sigma, once.geoid_sigma, rtol=1e-4)


def test_a_grid_that_is_given_twice_is_refused(campaign):
    grid = campaign.anomaly_grid()
    with pytest.raises(glg.InputError, match=r"input 2 of 2.*the same grid"):
        campaign.computed([grid, grid.copy()])


@pytest.mark.slow
def test_a_grid_in_two_halves_is_as_good_as_the_whole(campaign):
    grid = campaign.anomaly_grid()
    halves = [grid.where(grid.lon < campaign.lon), grid.where(grid.lon >= campaign.lon)]
    errors = pd.Series(
        {
            name: campaign.rms(campaign.computed(gravity), campaign.from_edge > 30)
            for name, gravity in {"whole": grid, "halves": halves}.items()
        }
    )
    print(errors.round(2).to_dict())
    assert errors["halves"] < errors["whole"] + 0.2


def test_a_survey_whose_heights_are_in_km_is_refused(campaign):
    campaign.dem += 200.0
    with pytest.raises(glg.InputError, match="are both in metres"):
        campaign.computed(campaign.flights(step=4.0).assign(H=4.0))
