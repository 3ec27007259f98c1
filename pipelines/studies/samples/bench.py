"""Two captures from a serial monitor, of a simulated magnetometer that is rotated by hand in a laboratory."""

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats

FIELD_LAB_NT = 48_600 * np.array([np.cos(np.radians(64)), 0, np.sin(np.radians(64))])
BIAS_NT = np.array([12_400.0, -7_850.0, 3_300.0])
MATRIX = np.array([[1.062, 0.031, -0.018], [0.031, 0.947, 0.024], [-0.018, 0.024, 1.015]])
NT_PER_COUNT, NOISE_NT, PERIOD_MS = 15.0, 60.0, 100
BANNER = ("ADCS board rev B, magnetometer test", "I2C scan: found 0x1E", "Streaming raw counts at 10 Hz")

ABOUT = f"""# A bench calibration

postpass simulated these two captures for its tutorial, which `postpass docs tutorial-bench` prints.
In flat.log the board is rotated flat on the table, and in tumble.log it is tumbled by hand.

The field is {np.linalg.norm(FIELD_LAB_NT):.0f} nT, one count is {NT_PER_COUNT:g} nT, and the noise is {NOISE_NT:g} nT.
The true calibration, in `field = matrix (reading - bias)`, is:

    bias_nT = {BIAS_NT.tolist()}
    matrix = {MATRIX.tolist()}
"""


def bench_files() -> dict[str, str]:
    """The text of each file, by its name."""
    random = np.random.default_rng(1)
    flat_s, tumble_s = (np.arange(0, duration_s, PERIOD_MS / 1000) for duration_s in (40, 120))
    flat = Rotation.from_rotvec(np.outer(0.4 * flat_s, [0, 0, 1]))
    angles_rad = np.outer(tumble_s, [0.21, 0.13, 0.57]) + 0.3 * np.sin(np.outer(tumble_s, [0.5, 0.7, 0.3]))
    return {
        "README.md": ABOUT,
        "flat.log": _capture("14:02:07.120", flat, random),
        "tumble.log": _capture("14:09:31.480", Rotation.from_euler("ZYX", angles_rad), random),
    }


def _capture(start: str, body_to_lab: Rotation, random: np.random.Generator) -> str:
    """The board's lines behind the terminal's stamps, with its banner, one message and a cut last line."""
    lines = [*BANNER]
    for row, (x, y, z) in enumerate(_counts(body_to_lab, random)):
        lines.append(f"ms:{1500 + PERIOD_MS * row},mx:{x:.0f},my:{y:.0f},mz:{z:.0f}")
    lines.insert(250, "WARN: I2C retry")
    lines[-1] = lines[-1].partition("y:")[0]
    received_ms = PERIOD_MS * np.arange(len(lines)) + random.integers(0, 30, len(lines))
    stamps = (pd.Timestamp(f"2025-01-01 {start}") + pd.to_timedelta(received_ms, unit="ms")).strftime("%H:%M:%S.%f")
    return "\r\n".join(f"{stamp[:-3]} -> {line}" for stamp, line in zip(stamps, lines, strict=True))


def _counts(body_to_lab: Rotation, random: np.random.Generator) -> Floats:
    reading_nT = body_to_lab.inv().apply(FIELD_LAB_NT) @ np.linalg.inv(MATRIX).T + BIAS_NT
    return np.asarray(random.normal(reading_nT, NOISE_NT) / NT_PER_COUNT)
