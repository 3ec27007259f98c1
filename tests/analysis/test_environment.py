from datetime import datetime

import numpy as np
import pandas as pd
import ppigrf
import pytest
from astropy import coordinates, units
from astropy.time import Time
from astropy.utils import iers

from analysis.environment import frames
from analysis.environment.errors import OutsideModel
from analysis.environment.geomagnetic import igrf14, parse_shc
from analysis.environment.orbit import LoggedOrbit, TleOrbit, velocity_gcrs_m_s
from analysis.environment.sun import SUN_RADIUS_M, illumination, sun_gcrs_m
from tests.simulated import EPOCH, TLE

AU_M = 1.495978707e11
DIPOLE = "# comment\n1 1 2 2 1\n2030.0 2035.0\n1 0 -30000 -20000\n1 1 0 0\n1 -1 0 0\n"


@pytest.fixture(autouse=True)
def offline_astropy():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


def times(*stamps):
    return np.array(stamps, "datetime64[ns]")


def seconds(offsets):
    return EPOCH + (np.asarray(offsets) * 1e9).astype("timedelta64[ns]")


def north_east_down_nT(time, position_m, latitude_deg, longitude_deg):
    field = igrf14().field_itrs_nT(time, position_m)
    axes = map(frames.itrs_to_north_east_down, latitude_deg, longitude_deg)
    return np.array([to_local @ vector for to_local, vector in zip(axes, field, strict=True)])


def test_field_is_within_a_hundredth_of_a_nanotesla_of_ppigrf_at_each_samples_date():
    rng = np.random.default_rng(1)
    dates = ["1900-01-01", "1980-01-01T01:00", "1999-12-31T23:59", "2022-07-14T06:30", "2027-02-03", "2030-01-01"]
    latitude, longitude = np.r_[89.99, -89.99, rng.uniform(-90, 90, 58)], rng.uniform(-180, 180, 60)
    radius_km, which = rng.uniform(6371, 8000, 60), np.arange(60) % len(dates)
    up, south, east = ppigrf.igrf_gc(radius_km, 90 - latitude, longitude, [datetime.fromisoformat(d) for d in dates])
    expected = np.stack([-south, east, -up], axis=-1)[which, np.arange(60)]
    position = frames.geocentric_to_itrs_m(latitude, longitude, radius_km * 1e3)
    assert north_east_down_nT(times(*dates)[which], position, latitude, longitude) == pytest.approx(expected, abs=0.01)


def test_field_matches_pyigrf_and_noaa(reference_sets):
    table = pd.read_csv(reference_sets / "igrf14/expected.csv").rename(columns={"height_or_radius_km": "height_km"})
    noaa = pd.read_csv(reference_sets / "igrf14/noaa_2010.csv").assign(
        utc="2010-01-01T00:00:00Z", coordinates="geodetic"
    )
    table = pd.concat([table, noaa])
    place = (table.lat_deg.to_numpy(), table.lon_deg.to_numpy(), table.height_km.to_numpy() * 1e3)
    is_geodetic = (table.coordinates == "geodetic").to_numpy()[:, None]
    position = np.where(is_geodetic, frames.geodetic_to_itrs_m(*place), frames.geocentric_to_itrs_m(*place))
    found = north_east_down_nT(times(*table.utc.str.rstrip("Z")), position, *place[:2])
    assert found == pytest.approx(table[["north_nT", "east_nT", "down_nT"]].to_numpy(), abs=0.11)


def test_field_is_continuous_over_the_pole_and_unknown_where_the_position_is():
    field = igrf14().field_itrs_nT(seconds([0, 0, 0]), np.array([[0, 0, 7e6], [1, 1, 7e6], [np.nan] * 3]))
    assert field[0] == pytest.approx(field[1], abs=0.05)
    assert np.isnan(field[2]).all()


@pytest.mark.parametrize("date", ["1899-12-31", "2030-01-01T00:00:01"])
def test_a_date_outside_the_model_is_refused(date):
    with pytest.raises(OutsideModel, match="covers 1900-01-01 to 2030-01-01"):
        igrf14().field_itrs_nT(times(date), np.array([[7e6, 0, 0]]))


def test_another_coefficient_file_gives_the_closed_form_of_its_dipole():
    field = parse_shc(DIPOLE, "dipole").field_itrs_nT(times("2030", "2035"), np.eye(3)[[0, 2]] * 2 * 6371.2e3)
    assert field == pytest.approx(np.array([[0, 0, 30000 / 8], [0, 0, -40000 / 8]]), abs=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("1 -1 0 0\n", "", "missing"),
        ("-20000", "x", "line 4"),
        ("1 1 2 2", "1 1 2 6", "linear"),
        (" 2035.0", "", "line 3"),
    ],
)
def test_a_damaged_coefficient_file_is_refused(old, new, complaint):
    with pytest.raises(ValueError, match=complaint):
        parse_shc(DIPOLE.replace(old, new), "dipole")


@pytest.mark.long
@pytest.mark.parametrize("frame", ["gcrs", "teme"])
def test_frames_agree_with_astropy_to_within_the_neglected_ut1(frame):
    time, position_m = times("2003-02-01T05:10", "2021-04-09T23:59"), np.array([[7e6, 1e6, -2e6], [-3e6, 4e6, 5e6]])
    source = {"gcrs": coordinates.GCRS, "teme": coordinates.TEME}[frame]
    given = source(coordinates.CartesianRepresentation(position_m.T * units.m), obstime=Time(time))
    expected = given.transform_to(coordinates.ITRS(obstime=Time(time))).cartesian.xyz.to_value("m").T
    assert frames.convert(position_m, time, frame, "itrs") == pytest.approx(expected, abs=200)


def test_sun_agrees_with_astropy_to_an_arcsecond():
    time = times("2005-03-20T00:01", "2021-07-04T12:29", "2021-07-04T12:59")
    expected = coordinates.get_sun(Time(time)).cartesian.xyz.to_value("m").T
    assert np.linalg.norm(sun_gcrs_m(time) - expected, axis=1).max() < AU_M * np.radians(1 / 3600)


def test_shadow_has_the_closed_form_edge_and_penumbra():
    edge, half_width = np.arcsin(frames.EARTH_RADIUS_M / 7e6), SUN_RADIUS_M / AU_M
    angle = np.array([0, edge - 1.05 * half_width, edge, edge + 1.05 * half_width, np.pi])
    position_m = 7e6 * np.c_[-np.cos(angle), np.sin(angle), 0 * angle]
    assert illumination(position_m, np.array([[AU_M, 0, 0]])) == pytest.approx([0, 0, 0.5, 1, 1], abs=0.01)


def test_orbit_frame_has_z_down_and_x_forward():
    (axes,) = frames.orbit_to_inertial(np.array([[7e6, 0, 0]]), np.array([[10.0, 7e3, 0]]))
    assert pytest.approx(np.array([[0, 1, 0], [0, 0, -1], [-1, 0, 0]])) == axes.T


def test_sgp4_matches_vallados_verification_set(reference_sets):
    lines = [
        line[:69] for line in (reference_sets / "sgp4-vallado/SGP4-VER.TLE").read_text().splitlines() if line[0] != "#"
    ]
    for index, rows in pd.read_csv(reference_sets / "sgp4-vallado/expected.csv").groupby("tle_index"):
        first, second = lines[2 * index : 2 * index + 2]
        year = int(first[18:20]) + (1900 if int(first[18:20]) >= 57 else 2000)
        days = float(first[20:32]) - 1 + rows.minutes_from_epoch.to_numpy() / 1440
        time = np.datetime64(str(year), "ns") + (days * 86400e9).astype("timedelta64[ns]")
        if rows.error.any():
            with pytest.raises(OutsideModel, match="SGP4 fails"):
                TleOrbit([(first, second)]).position_m(time, "teme")
        else:
            found_km = TleOrbit([(first, second)]).position_m(time, "teme") / 1e3
            assert found_km == pytest.approx(rows[["x_km", "y_km", "z_km"]].to_numpy(), abs=1e-5)


def test_each_sample_takes_the_nearest_element_set():
    later = (TLE[0].replace("25161.545", "25163.545"), TLE[1])
    time = seconds([3600, 2 * 86400])
    history = TleOrbit([later, TLE])
    assert history.position_m(time, "teme")[0] == pytest.approx(TleOrbit([TLE]).position_m(time, "teme")[0])
    assert history.position_m(time, "teme")[1] == pytest.approx(TleOrbit([later]).position_m(time, "teme")[1])
    assert history.age_days(time) == pytest.approx([0.04523134 - 1 / 24, 0.04523134])


@pytest.mark.parametrize("frame", ["itrs", "gcrs", "teme"])
def test_a_logged_orbit_is_interpolated_to_metres_but_not_across_a_gap(frame):
    truth, logged = TleOrbit([TLE]), seconds(np.r_[0:601:30, 1200:1801:30])
    orbit = LoggedOrbit(logged, truth.position_m(logged, frame), frame)
    time = seconds([-31, 7, 333, 900, 1801, 1831])
    found = orbit.position_m(time, "itrs")
    assert found[[1, 2, 4]] == pytest.approx(truth.position_m(time, "itrs")[[1, 2, 4]], abs=2)
    assert np.isnan(found[[0, 3, 5]]).all()
    assert np.linalg.norm(velocity_gcrs_m_s(orbit, time[2:3])) == pytest.approx(7585, abs=20)
