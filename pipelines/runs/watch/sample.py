"""A small simulated mission for the demo: a spinner that speeds up over six passes while its battery runs down."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipelines.core.new_folder import write_new_folder

MISSION = """name = "Sample spinner (simulated)"

[gyro]
columns = ["gyro_x", "gyro_y", "gyro_z"]
unit = "deg/s"

[limits]
"motion.rate" = { unit = "deg/s", yellow_high = 15, red_high = 25, persistence_s = 10 }
battery_V = { red_low = 6.4, yellow_low = 7.0 }
"""
PASSES, ROWS = 6, 480
NUTATION_RAD = np.radians(8)
AXIAL_OVER_TRANSVERSE = 1.4
"""The ratio of the moments of inertia of this axisymmetric body."""


def write_sample(folder: Path) -> None:
    """Write `mission.toml` and `inbox/` into a new or empty folder."""
    passes = {f"inbox/pass-{n + 1}.csv": _pass(n).to_csv(index=False, float_format="%.4f") for n in range(PASSES)}
    write_new_folder(folder, {"mission.toml": MISSION, **passes})


def _pass(number: int) -> pd.DataFrame:
    """Torque-free motion: the transverse rate circles in the body at (ratio - 1) times the spin."""
    time_s, spin_deg_s = np.arange(ROWS), 5 * 1.4**number
    noise = np.random.default_rng(number).normal(size=(4, ROWS))
    phase_rad = (AXIAL_OVER_TRANSVERSE - 1) * np.radians(spin_deg_s) * time_s
    transverse_deg_s = spin_deg_s * np.tan(NUTATION_RAD)
    start = pd.Timestamp("2025-03-01T06:00Z") + pd.Timedelta(hours=11 * number)
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=ROWS, freq="s"),
            "gyro_x": transverse_deg_s * np.cos(phase_rad) + 0.03 * noise[0],
            "gyro_y": transverse_deg_s * np.sin(phase_rad) + 0.03 * noise[1],
            "gyro_z": spin_deg_s + 0.03 * noise[2],
            "battery_V": 8.0 - 0.18 * number - 0.15 * time_s / ROWS + 0.005 * noise[3],
        }
    )
