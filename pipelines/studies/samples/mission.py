"""Passes of a simulated CubeSat whose magnetometer's hard iron changes when its antenna is deployed."""

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Times
from analysis.environment import frames
from analysis.environment.geomagnetic import igrf14
from analysis.environment.orbit import TleOrbit
from analysis.noises import correlated_noise
from analysis.simulation.elements import element_set
from pipelines.studies.samples.bench import BIAS_NT, MATRIX

START = np.datetime64("2025-06-10T06:00", "ns")
PASSES, FIRST_DEPLOYED, FIRST_AFTER_UPLOAD = 7, 5, 7
PASS_SPACING = np.timedelta64(12, "h")
TIME_S = np.arange(0.0, 5700, 15)
STEP_NT = np.array([900.0, -1_400.0, 600.0])
NOISE_NT, MODEL_ERROR_NT, MODEL_ERROR_TIME_S = 60.0, 30.0, 300.0

MISSION = f"""name = "Tutorial CubeSat (simulated)"

[orbit]
tle = "orbit.tle"

[magnetometer]
columns = ["mag_x", "mag_y", "mag_z"]
unit = "uT"

# The calibration that was loaded before launch. The logged readings are raw.
[magnetometer.onboard]
applied = false
bias_nT = {BIAS_NT.tolist()}
matrix = {MATRIX.tolist()}

[limits]
field_error_nT = {{ yellow_high = 600, red_high = 3000, persistence_s = 60 }}
"""
ABOUT = f"""# A mission of {PASSES} passes

postpass simulated these passes for its tutorial, which `postpass docs tutorial-mission` prints. The field is IGRF-14
with an error of {MODEL_ERROR_NT:g} nT, and the noise is {NOISE_NT:g} nT. The tumble is prescribed, with no dynamics.

The calibration in mission.toml is true until the antenna is deployed, before pass {FIRST_DEPLOYED}. From then on:

    bias_nT = {(BIAS_NT + STEP_NT).tolist()}

The column field_error_nT is the flight software's own check: how far the calibrated field's magnitude is from its
model's. From pass {FIRST_AFTER_UPLOAD} on, it is simulated with the true bias on board, not your upload.
"""


def mission_files() -> dict[str, str]:
    """The text of each file, by its name. The passes from before the deployment are in the inbox."""
    lines = element_set(
        START + PASS_SPACING * (PASSES // 2),
        altitude_m=520e3,
        eccentricity=0.001,
        inclination_rad=np.radians(97.5),
        node_rad=1.0,
        perigee_rad=0.0,
        anomaly_rad=0.0,
    )
    files = {"README.md": ABOUT, "mission.toml": MISSION, "orbit.tle": "\n".join([*lines, ""])}
    for number in range(1, PASSES + 1):
        folder = "inbox" if number < FIRST_DEPLOYED else "later"
        table = _pass(number, TleOrbit([lines]))
        files[f"{folder}/pass-{number}.csv"] = table.to_csv(index=False, float_format="%.3f", lineterminator="\n")
    return files


def _pass(number: int, orbit: TleOrbit) -> pd.DataFrame:
    random = np.random.default_rng(number)
    time = START + PASS_SPACING * (number - 1) + TIME_S.astype("timedelta64[s]")
    model_nT = _model_gcrs_nT(orbit, time)
    field_gcrs_nT = model_nT + correlated_noise(random, TIME_S, MODEL_ERROR_NT, MODEL_ERROR_TIME_S)
    precession_nutation_spin_deg = np.outer(TIME_S, [1.1, 0, 0.37]) + np.array([40.0 * number, 65, 0])
    body_to_gcrs = Rotation.from_euler("ZXZ", precession_nutation_spin_deg, degrees=True)
    bias_nT = BIAS_NT + STEP_NT * (number >= FIRST_DEPLOYED)
    reading_nT = random.normal(body_to_gcrs.inv().apply(field_gcrs_nT) @ np.linalg.inv(MATRIX).T + bias_nT, NOISE_NT)
    on_board_nT = (reading_nT - BIAS_NT - STEP_NT * (number >= FIRST_AFTER_UPLOAD)) @ MATRIX.T
    error_nT = np.abs(np.linalg.norm(on_board_nT, axis=1) - np.linalg.norm(model_nT, axis=1))
    return pd.DataFrame(
        {
            "time": np.datetime_as_string(time, unit="s", timezone="UTC"),
            **dict(zip(("mag_x", "mag_y", "mag_z"), reading_nT.T / 1000, strict=True)),
            "field_error_nT": np.rint(error_nT).astype(int),
        }
    )


def _model_gcrs_nT(orbit: TleOrbit, time: Times) -> Floats:
    return frames.convert(igrf14().field_itrs_nT(time, orbit.position_m(time, "itrs")), time, "itrs", "gcrs")
