from datetime import datetime

import numpy as np
import pandas as pd
import ppigrf
import pytest
from astropy import coordinates, units
from astropy.time import Time
from astropy.utils import iers
from sgp4.api import Satrec

from analysis import orbit_environment
from tests.simulated import EPOCH, TLE

TEXT = "\n".join(["A NAME", *TLE])
TIME = pd.date_range(pd.Timestamp(EPOCH, tz="UTC"), periods=12, freq="8min")


def test_it_agrees_with_astropy_and_ppigrf():
    there, naive = orbit_environment(TEXT, TIME), TIME.tz_localize(None)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        time = Time(naive.to_numpy())
        _, position_km, velocity_km_s = Satrec.twoline2rv(*TLE).sgp4_array(time.jd1, time.jd2)
        teme = coordinates.TEME(coordinates.CartesianRepresentation(position_km.T * units.km), obstime=time)
        position_m = teme.transform_to(coordinates.GCRS(obstime=time)).cartesian.xyz.to_value("m").T
        itrs = teme.transform_to(coordinates.ITRS(obstime=time)).spherical
        to_sun_m = coordinates.get_sun(time).cartesian.xyz.to_value("m").T - position_m
    up_nT, *level_nT = np.squeeze(
        ppigrf.igrf_gc(itrs.distance.to_value("km"), 90 - itrs.lat.deg, itrs.lon.deg, naive[0].to_pydatetime())
    )
    up, to_sun = (each / np.linalg.norm(each, axis=1)[:, None] for each in (position_m, to_sun_m))

    np.testing.assert_allclose(there.position_m, position_m, atol=5)
    np.testing.assert_allclose(
        np.linalg.norm(there.velocity_m_s, axis=1), np.linalg.norm(velocity_km_s, axis=1) * 1e3, atol=0.3
    )
    np.testing.assert_allclose(np.sum(there.field_nT * up, axis=1), up_nT, atol=3)
    np.testing.assert_allclose(
        np.linalg.norm(there.field_nT, axis=1), np.linalg.norm([up_nT, *level_nT], axis=0), atol=3
    )
    np.testing.assert_allclose(there.sun_direction, to_sun, atol=1e-5)
    is_day = np.sum(up * to_sun, axis=1) > 0
    dimming = (units.au.to("m") / np.linalg.norm(to_sun_m, axis=1)[:, None]) ** 2
    np.testing.assert_allclose(there.sunlight[is_day], (dimming * to_sun)[is_day], atol=1e-4)
    assert there.time_s.tolist() == list(range(0, 12 * 480, 480))


def test_every_form_of_time_is_the_same_instant():
    east = TIME.tz_convert("+09:00")
    for time in (east, east.to_series(), list(east.to_pydatetime()), TIME.tz_localize(None).to_numpy()):
        np.testing.assert_array_equal(
            orbit_environment(TEXT, time).position_m, orbit_environment(TEXT, TIME).position_m
        )


@pytest.mark.parametrize(
    ("tle", "time", "complaint"),
    [
        (TEXT, TIME.tz_localize(None), "with a zone"),
        (TEXT, [datetime.fromisoformat("2025-06-10")], "with a zone"),
        (TEXT, [0.0, 1.0], "with a zone"),
        (TEXT, TIME[:0], "one or more"),
        (TEXT, TIME + pd.Timedelta(days=40), "the limit is 30"),
        ("orbit.tle", TIME, "the text, not the path"),
        (TEXT[:-1], TIME, "69 characters"),
        (TEXT[:-1] + str((int(TEXT[-1]) + 1) % 10), TIME, "checksum"),
    ],
)
def test_bad_input_is_refused(tle, time, complaint):
    with pytest.raises(ValueError, match=complaint):
        orbit_environment(tle, time)
