"""The mathematics of postpass: arrays in, frozen results out. The names below are its stable interface."""

from analysis.magcal.calibrate import MagnetometerCalibration, calibrate_magnetometer
from analysis.magcal.samples import Reference
from analysis.results import Parameter, Result, Verdict

__all__ = ["MagnetometerCalibration", "Parameter", "Reference", "Result", "Verdict", "calibrate_magnetometer"]
