"""What a calibration leaves for the report's plots and findings."""

from dataclasses import dataclass

from analysis.arrays import Floats, Mask
from analysis.filtering.terms import Decision
from analysis.magcal.drift import BiasDrift
from analysis.magcal.ekf import EkfRun
from analysis.magcal.model import Calibration, CalibrationFit


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationDiagnostics:
    """Arrays have an entry for every row given. `residual_nT` is |field| - |reference|, and NaN on rows left out.

    `sensor` has the values that are published, and `solution` is the first calibration's fit.
    `suspects` names each input that is probably declared wrongly, with the reason.
    `is_held` says that the matrix is an earlier calibration's.
    """

    time_s: Floats
    reference_nT: Floats
    residual_nT: Floats
    excluded: Mask
    outlier: Mask
    sensor: Calibration
    solution: CalibrationFit
    weakest_direction_body: Floats
    decisions: list[Decision]
    ekf: EkfRun
    drift: BiasDrift | None
    suspects: dict[str, str]
    is_held: bool = False
