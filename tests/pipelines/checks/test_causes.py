"""Faults that once gave a good wrong number, or blamed the wrong thing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec

from analysis import Reference, calibrate_magnetometer
from analysis.environment.errors import OutsideModel
from analysis.environment.orbit import TleOrbit
from analysis.results import Parameter
from ingest import InputError
from pipelines.steps.magcal_clock import allowing_for_tle

pytestmark = pytest.mark.usefixtures("no_plots")
AXES = ["mx", "my", "mz"]
TIME_S = np.arange(900.0)
TURNS = Rotation.from_euler("ZXZ", np.c_[0.07 * TIME_S, 1.57 + 1.5 * np.sin(0.029 * TIME_S), 0.115 * TIME_S])
TUMBLE_NT = TURNS.inv().apply([3e4, 0, 4e4]) + np.random.default_rng(0).normal(0, 300, (900, 3))


def errors(done):
    return {finding.key: finding.message for finding in done.findings if finding.severity == "error"}


def test_two_sensors_in_one_table_are_refused_until_one_is_selected(flight):
    mixed = flight(spin_deg_s=3)
    mixed.table.loc[1::2, AXES] += [3000, -2000, 2000]
    assert "alternate between 2 levels" in errors(mixed.run())["magnetometer.columns"]
    mixed.table["unit_id"] = mixed.table.index % 2
    line = 'select = { column = "unit_id", value = 0 }'
    assert line in errors(mixed.run())["magnetometer.columns"]
    mixed.assert_true(mixed.run(line))


def test_two_sensors_in_uneven_runs_are_told_apart_by_the_fields_magnitude(flight):
    mixed = flight()
    mixed.table["unit_id"] = np.random.default_rng(0).integers(2, size=len(mixed.table))
    mixed.table[AXES] += np.outer(mixed.table["unit_id"], [3000, -2000, 2000])
    assert "column unit_id tells apart" in errors(mixed.run())["magnetometer.columns"]


def test_unsigned_counts_that_were_then_scaled_are_named_and_the_unit_is_not_blamed(flight):
    unsigned = flight()
    unsigned.table[AXES] = (unsigned.table[AXES] / 15.3).round() % 65536 * 15.3
    found = errors(unsigned.run())
    assert list(found) == ["magnetometer.columns"]
    assert "read as unsigned" in found["magnetometer.columns"]


def test_unsigned_counts_give_the_true_calibration(flight):
    unsigned = flight()
    unsigned.table[AXES] = (unsigned.table[AXES] / 10).round() % 65536
    unsigned.magnetometer = unsigned.magnetometer.replace('"nT"', '"10 nT"')
    unsigned.assert_true(unsigned.run())


def test_a_magnetometer_that_was_off_is_said_to_be(flight):
    (off := flight()).table[AXES] = 0.0
    with pytest.raises(InputError, match="all zeros, as from a sensor that is off"):
        off.run()


def test_fill_values_in_a_regressor_do_not_cost_its_term(flight):
    warm = flight()
    warm.table["temp"] = 10 * np.sin(warm.table.index / 50)
    warm.table["mx"] += 60 * warm.table["temp"]
    warm.table.loc[300, "temp"], warm.table.loc[700:760, "temp"] = 32767, -20
    result = warm.run('regressors = ["temp"]\n[column.temp]\nfill_values = -20').results["magcal"]
    assert result.verdict == "good"
    assert result.parameters["coefficient.temp"].value == pytest.approx([60, 0, 0], abs=5)


def test_a_large_bias_with_large_scale_factors_is_good():
    result = calibrate_magnetometer(TIME_S, TUMBLE_NT / 1.4 + [203e3, 8e3, 114e3], Reference(magnitude_nT=5e4))
    assert result.verdict == "good"
    assert result.parameters["bias"].value == pytest.approx([203e3, 8e3, 114e3], abs=200)


@pytest.mark.parametrize(("rows", "words"), [(-1, "logged early"), (1, "logged late"), (0, "")])
def test_a_command_that_is_a_row_off(rows, words):
    command = np.where(TIME_S // 5 % 2, 0.05, -0.05)
    reading_nT, logged = TUMBLE_NT + np.outer(command, [2e4, 0, 0]), {"rod": np.roll(command, rows)}
    result = calibrate_magnetometer(TIME_S, reading_nT, Reference(magnitude_nT=5e4), regressors=logged)
    assert result.verdict == ("weak" if rows else "good")
    assert words in " ".join(result.reasons)


def orbit_with_drag(bstar):
    elements = Satrec()
    elements.sgp4init(WGS72, "i", 1, 27_759.0, bstar, 0, 0, 0.001, 1.0, 1.7, 0.5, 15.9 * 2 * np.pi / 1440, 2.0)
    return TleOrbit([elements])


def after(days):
    return np.array([np.datetime64("2025-12-31", "ns") + np.timedelta64(days, "D")])


def test_an_orbit_carried_past_its_decay_is_refused():
    with pytest.raises(OutsideModel, match=r"radius of .* 29\.0 days"):
        orbit_with_drag(0.04).position_m(after(29), "teme")


def test_the_error_along_the_track_grows_with_age_and_drag():
    fresh, old = (orbit_with_drag(0.0).along_track_sigma_s(after(days)) for days in (0, 5))
    assert (fresh, old) == pytest.approx((0.1, 2.1), abs=0.01)
    assert orbit_with_drag(1e-3).along_track_sigma_s(after(5)) > 10 * old


@pytest.mark.parametrize(("offset_s", "sigma_s", "is_given"), [(4, 2.1, False), (18, 2.1, True), (0.1, 0.2, True)])
def test_a_clock_offset_that_the_tle_can_explain_is_not_given(offset_s, sigma_s, is_given):
    result = calibrate_magnetometer(TIME_S, TUMBLE_NT, Reference(magnitude_nT=5e4))
    fitted = Parameter(value=np.array(offset_s), sigma=np.array(0.3), unit="s")
    covariance = np.pad(result.covariance, (0, 1))
    covariance[-1, -1] = 0.3**2
    timed = replace(result, parameters={**result.parameters, "clock_offset": fitted}, covariance=covariance)
    found = allowing_for_tle(timed, 5.0, sigma_s)
    assert (len(found.covariance), "clock_offset" in found.parameters) == (12 + is_given, is_given)
    assert found.beside["offset_from_orbit"] is fitted
    if is_given:
        assert found.parameters["clock_offset"].sigma == pytest.approx(np.hypot(0.3, sigma_s))


def test_an_old_tle_is_blamed_before_the_clock(flight):
    late = flight(rows=3000)
    late.table["time"] = np.char.add(np.datetime_as_string(late.time + np.timedelta64(12 * 24 + 7, "h"), "s"), "Z")
    found = errors(late.run())
    assert list(found) == ["orbit.tle"]
    assert "days from the data" in found["orbit.tle"]
