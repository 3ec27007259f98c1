"""The conventions of attitudes, sun angles and a gyro's means, against closed forms; and what is refused."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis.estimation.averaging import rates_at_middles
from analysis.models.fine_sun_sensor import sun_vectors
from ingest import InputError
from pipelines.mission.load import load_mission
from pipelines.mission.value_types import LoggedRotation

GYRO = 'columns = ["x", "y", "z"]\nunit = "deg/s"\n'
ANGLES = '[attitude_sensor]\ncolumns = ["a", "b", "c"]\nrotates = "body_to_frame"\nframe = "gcrs"\n'
YAW, ROLL = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]), np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])
"""Right-handed quarter turns about z and about x."""


@pytest.mark.parametrize(
    ("keys", "row"),
    [
        ({"order": "zyx", "euler": "intrinsic", "unit": "rad"}, [np.pi / 2, 0, np.pi / 2]),
        ({"order": "xyz", "euler": "extrinsic", "unit": "rad"}, [np.pi / 2, 0, np.pi / 2]),
        ({"order": "zxz", "euler": "intrinsic", "unit": "rad"}, [np.pi / 2, np.pi / 2, 0]),
        ({"order": "rows"}, (YAW @ ROLL).ravel()),
        ({"order": "columns"}, (YAW @ ROLL).T.ravel()),
        ({"order": "wxyz"}, [0.5, 0.5, 0.5, 0.5]),
    ],
)
def test_each_form_gives_the_same_yaw_and_then_roll(keys, row):
    convention = LoggedRotation(columns=tuple("abcdefghi"[: len(row)]), **keys)
    rotation = Rotation.from_quat(convention.as_xyzw(np.array([row], float)))
    np.testing.assert_allclose(rotation.as_matrix()[0], YAW @ ROLL, atol=1e-12)
    np.testing.assert_allclose(convention.as_logged(rotation)[0], row, atol=1e-12)


def test_zeros_a_mirror_and_a_fill_code_are_no_rotation():
    matrices = np.array([np.zeros((3, 3)), -np.eye(3), 1.1 * YAW]).reshape(-1, 9)
    assert np.isnan(LoggedRotation(columns=tuple("abcdefghi"), order="rows").as_xyzw(matrices)).all()
    angles = LoggedRotation(columns=tuple("abc"), order="zyx", euler="intrinsic", unit="deg")
    assert np.isnan(angles.as_xyzw(np.radians([[-999, 0, 0]]))).all()


@pytest.mark.parametrize(
    ("convention", "angles_rad", "outside_rad"),
    [
        ("tangents", [np.arctan(2 / 6), np.arctan(-3 / 6)], [2, 0]),
        ("azimuth_elevation", [np.arctan2(-3, 2), np.arcsin(6 / 7)], [0, 2]),
        ("azimuth_zenith", [np.arctan2(-3, 2), np.arccos(6 / 7)], [0, -1]),
    ],
)
def test_each_convention_of_sun_angles_gives_the_same_vector(convention, angles_rad, outside_rad):
    found = sun_vectors(np.array([angles_rad, outside_rad]), convention)
    np.testing.assert_allclose(found, [np.array([2, -3, 6]) / 7, [np.nan] * 3])


@pytest.mark.parametrize("interval_s", [2.0, 0.8])
def test_means_give_the_rate_when_it_goes_through_40_deg_of_its_cycle_in_a_step(interval_s):
    time_s, frequency_rad_s = np.arange(0.0, 100, 2), np.radians(20)
    phase_rad, half_rad = frequency_rad_s * time_s[:, None] + [0, 1, 2], frequency_rad_s * interval_s / 2
    means = (np.sin(phase_rad + half_rad) - np.sin(phase_rad - half_rad)) / (2 * half_rad)
    error = np.abs(rates_at_middles(time_s, means, interval_s) - np.cos(phase_rad))
    assert error[2:-2].max() < 1.2e-4
    assert error.max() < np.abs(means - np.cos(phase_rad)).max()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ANGLES + 'order = "zyx"\nunit = "deg"', "intrinsic"),
        (ANGLES + 'order = "zyx"\neuler = "intrinsic"', "need their unit"),
        (ANGLES + 'order = "zzx"', r"line 5, attitude_sensor\.order.*with 3 columns"),
        (f'[gyro]\n{GYRO}kind = "mean_rate"\ninterval_s = 1', "stamped"),
        (f"[gyro]\n{GYRO}interval_s = 1", "go only with kind"),
        (f'[gyro]\n{GYRO}kind = "increment"', r"line 3, gyro\.unit.*converted to rad;"),
        (f"[gyro]\n{GYRO}units = 1", "Did you mean .unit."),
        (f"[[gyro]]\n{GYRO}[[gyro]]\n{GYRO}", "several gyros needs a name"),
        (f'[[gyro]]\n{GYRO}name = "a"\n[[gyro]]\n{GYRO}name = "b"\nregressors = ["t"]', "only the first"),
        (f'[[gyro]]\n{GYRO}name = "a"\n[[gyro]]\n{GYRO}name = "b"\nscale_sigma = 9', r"line 9, gyro\.scale_sigma"),
        ('[fine_sun_sensor]\ncolumns = ["a", "b"]\nunit = "deg"', "their convention"),
        ('[fine_sun_sensor]\ncolumns = ["a", "b"]\nangles = "tangents"', "angles needs unit"),
    ],
)
def test_nothing_of_a_convention_is_guessed(write, text, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        load_mission(write(text, "mission.toml"))
