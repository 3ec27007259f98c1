"""What a calibration leaves for a person to look at."""

from dataclasses import dataclass

from analysis.arrays import Floats, Mask
from analysis.filtering.terms import Decision
from analysis.magcal.drift import Drift
from analysis.magcal.ekf import EkfRun
from analysis.magcal.model import Sensor


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """Arrays have an entry for every row given. `residual_nT` is |field| - |reference|, and NaN on rows left out."""

    time_s: Floats
    reference_nT: Floats
    residual_nT: Floats
    excluded: Mask
    outlier: Mask
    sensor: Sensor
    weakest_direction_body: Floats
    decisions: list[Decision]
    ekf: EkfRun
    drift: Drift | None
    suspects: dict[str, str]
