"""The screen finds each kind of damage, and leaves alone the sound data that look like it."""

import numpy as np
import pytest

from pipelines.mission.columns import Column
from pipelines.telemetry.damage import Screen

ROWS = 1200
TIME_NS = np.arange(ROWS) * 10**9
PHASE = np.arange(ROWS)[:, None] * [0.021, 0.034, 0.013] + [0, 1, 2]
GYRO, FIELD, WHEELS, REGRESSOR = "gyro.columns", "magnetometer.columns", "wheels.columns", "dipole.regressors"


def noise(columns=3):
    return np.random.default_rng(0).normal(size=(ROWS, columns))


def signal(columns=3):
    return (40_000 * np.sin(PHASE) + 30 * noise())[:, :columns]


def screen(key, values, time_ns=TIME_NS, **stated):
    values = np.asarray(values, float).reshape(len(time_ns), -1)
    return Screen(key, "xyzw"[: values.shape[1]], time_ns, values, stated)


def found(screened):
    return [(each.kind, "".join(each.columns), len(each.time_ns)) for each in screened.found]


@pytest.mark.parametrize(
    ("key", "columns", "cells", "value", "expected"),
    [
        (FIELD, 3, np.s_[300:340, 1], 32767, ("fill", "y", 40)),
        (FIELD, 3, np.s_[:700], 32767, ("fill", "xyz", 700)),
        (FIELD, 3, np.s_[300:500], 0, ("zero", "xyz", 200)),
        (GYRO, 3, np.s_[300:500], 0, ("zero", "xyz", 200)),
        (GYRO, 3, np.s_[0, 2], 7e5, ("spike", "z", 1)),
        (GYRO, 3, np.s_[600:603, 0], -3e5, ("spike", "x", 3)),
        (WHEELS, 3, np.s_[300:320], 0, ("zero", "xyz", 20)),
        (REGRESSOR, 1, np.s_[600], 1e6, ("spike", "x", 1)),
        (REGRESSOR, 1, np.s_[600:700], -999999, ("fill", "x", 100)),
        (REGRESSOR, 1, np.s_[600:700], -456789, ("fill", "x", 100)),
        ("attitude_sensor.columns", 3, np.s_[300:303], 12.5, ("frozen", "xyz", 3)),
        ("torquers.columns", 3, np.s_[600:700, 0], 2**31 - 1, ("fill", "x", 100)),
    ],
)
def test_values_that_are_no_measurement(key, columns, cells, value, expected):
    (values := signal(columns))[cells] = value
    assert found(screen(key, values)) == [expected]


@pytest.mark.parametrize("key", [GYRO, FIELD, WHEELS, REGRESSOR, "attitude_sensor.columns", "sun_sensors.columns"])
def test_a_frozen_stretch_is_given_with_its_times(key):
    values = signal()
    values[400:460] = values[400]
    screened = screen(key, values)
    assert found(screened) == [("frozen", "xyz", 60)]
    assert "60 rows, at 1970-01-01T00:06:40Z to 1970-01-01T00:07:39Z" in screened.notes(dated=True)[0]


def test_one_axis_frozen_to_the_end_and_another_clipped():
    values = signal()
    values[900:, 0] = values[900, 0]
    values[:, 2] = np.minimum(values[:, 2], 35_000)
    screened = screen(GYRO, values)
    assert [each[:2] for each in found(screened)] == [("clipped", "z"), ("frozen", "x")]
    assert screened.damaged.tolist() == ((np.arange(ROWS) >= 900) | (values[:, 2] == 35_000)).tolist()


def test_counts_get_their_sign_back():
    counts = (signal() / 50).round() - [0, 0, 2000]
    screened = screen(FIELD, counts % 65536)
    assert (counts % 65536 + screened.added == counts).all()
    assert "16-bit counts are logged as unsigned" in screened.notes(dated=True)[0]


def test_counts_that_overflow_are_left_out():
    counts = (signal() / 2 + [20_000, 0, 0]).round()
    assert screen(FIELD, (counts + 32768) % 65536 - 32768).damaged.tolist() == (counts[:, 0] > 32767).tolist()


@pytest.mark.parametrize("late_s", [0.001, 0.3, 1.2])
def test_a_second_copy_is_dropped(late_s):
    order = np.argsort(time_ns := np.r_[TIME_NS, TIME_NS + round(late_s * 1e9)])
    assert screen(GYRO, np.tile(signal(), (2, 1))[order], time_ns[order]).is_copy.tolist() == (order >= ROWS).tolist()


def test_the_mission_file_can_rule_values_out_and_switch_the_screen_off():
    (values := signal(1))[[5, 9, 600]] = [[-1.5], [5e4], [-1e7]]
    said = Column(fill_values=(-1.5,), valid_range=(-1e9, 4.5e4), screen=False)
    assert np.flatnonzero(screen(REGRESSOR, values, X=said).damaged).tolist() == [5, 9]


SOUND = {
    "a coarse gyro at rest": (GYRO, (0.25 * noise()).round()),
    "a coarse gyro that comes to rest": (GYRO, (20 * np.sin(PHASE) * np.exp(-PHASE[:, :1] / 2) + noise() / 5).round()),
    "readings held for eight rows": (FIELD, signal()[np.arange(ROWS) // 8 * 8]),
    "counts that pass through codes": (FIELD, (signal() / 100).round()),
    "a spin too fast for the sampling": (FIELD, (32_000 * np.sin(PHASE * 90)).round()),
    "a switch that is 255 when on": (REGRESSOR, 255 * (np.arange(ROWS) % 300 < 40)),
    "a heater's current": (REGRESSOR, (0.5 + noise(1)[:, 0] / 100) * (np.arange(ROWS) % 300 < 40)),
    "a radio's short pulses": (REGRESSOR, noise(1)[:, 0] / 100 + (np.arange(ROWS) % 20 == 0)),
    "a panel in eclipse": (REGRESSOR, np.maximum(signal(1), 0)),
    "bang-bang commands": ("torquers.columns", 127 * np.sign(signal()) * (np.abs(signal()) > 1e4)),
    "rare thruster pulses": ("torque_command.columns", noise() * (np.arange(ROWS)[:, None] % 200 == 7)),
    "wheels that start from rest": (WHEELS, signal() * np.clip(np.arange(ROWS)[:, None] / 100 - 4, 0, 1)),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_data_are_left_alone(name):
    assert screen(*SOUND[name]).notes(dated=True) == []
