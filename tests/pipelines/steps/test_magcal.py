"""A magnetometer in a room whose field is 3 deg from the model's."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import pipelines
from analysis.arrays import uniform_directions

pytestmark = pytest.mark.usefixtures("no_plots")

MISSION = """
[field.site]
latitude_deg = 80
longitude_deg = 0
height_m = 5e3
date = 2010-01-01
axes = "ned"
[attitude_sensor]
columns = ["qx", "qy", "qz", "qw"]
order = "xyzw"
rotates = "body_to_frame"
frame = "lab"
[magnetometer]
columns = ["mx", "my", "mz"]
unit = "nT"
mounting = { xyzw = [0.5, 0.5, 0.5, 0.5] }
"""
ROOM_NT = Rotation.from_rotvec([0.05, 0, 0]).apply([6650, -710, 54380])
BIAS_NT = np.array([9000.0, -4000.0, 2500.0])
MOUNTING = Rotation.from_quat([0.5, 0.5, 0.5, 0.5]).as_matrix()
MATRIX = Rotation.from_rotvec([0.02, -0.01, 0.03]).as_matrix() @ MOUNTING @ np.diag([1.05, 0.96, 1.02])


def calibrated(folder):
    rng, time_s = np.random.default_rng(0), np.arange(600)
    attitude = Rotation.from_euler("ZYX", np.outer(time_s, [0.031, 0.047, 0.083]))
    reading_nT = attitude.inv().apply(ROOM_NT) @ np.linalg.inv(MATRIX).T + BIAS_NT + rng.normal(0, 50, (600, 3))
    logged = (attitude * Rotation.from_rotvec(rng.normal(0, 1e-3, (600, 3)))).as_quat()
    table = pd.DataFrame(np.c_[reading_nT, logged], columns=["mx", "my", "mz", "qx", "qy", "qz", "qw"])
    table.assign(time=pd.to_datetime(time_s + 1262304000, unit="s", utc=True)).to_csv(folder / "a.csv", index=False)
    (folder / "mission.toml").write_text(MISSION)
    done = pipelines.run([folder / "a.csv"], mission=folder / "mission.toml", out=folder / "out", only=["magcal"])
    result = done.results["magcal"]
    assert result.verdict == "good"
    assert np.all(np.abs(result.parameters["bias"].value - BIAS_NT) < 4 * result.parameters["bias"].sigma)
    return result


def test_the_joint_fit_gives_its_own_field_sigma_and_held_out_rows(tmp_path):
    result = calibrated(tmp_path)
    values = {name: parameter.value for name, parameter in result.parameters.items()}
    assert values["matrix"] / np.linalg.norm(values["matrix"]) == pytest.approx(
        MATRIX / np.linalg.norm(MATRIX), abs=1e-3
    )
    # Draw calibrations from the published covariance, and see how far their fields are from the published one's.
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(12), result.covariance, 4000)
    centred_nT = np.linalg.norm(ROOM_NT) * uniform_directions(100) @ np.linalg.inv(values["matrix"]).T
    errors_nT = centred_nT @ draws[:, 3:].reshape(-1, 3, 3).mT - (draws[:, :3] @ values["matrix"].T)[:, None]
    assert result.metrics["field_sigma_nT"] == pytest.approx(np.sqrt(3 * np.mean(errors_nT**2)), rel=0.05)
    fitted_nT = result.metrics["residual_without_outliers_nT"]
    assert fitted_nT < np.sqrt(result.trial.mean_squares(values).mean()) < 1.2 * fitted_nT


def test_without_the_joint_fit_the_rooms_direction_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr("analysis.magcal.joint.assess", lambda _: (None, [], None))
    result = calibrated(tmp_path)
    assert "misalignment_deg" not in result.metrics
    assert "magnitude alone" in result.notes[0]
