"""Putting a rotation that was found elsewhere into a calibration that could not see it."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, length
from analysis.magcal.calibrate import MagnetometerCalibration
from analysis.magcal.notes import NOT_ALIGNED
from analysis.results import parameters_with_sigmas

MATRIX = slice(3, 12)


def aligned(calibration: MagnetometerCalibration, turn_rad: Floats, turn_covariance: Floats) -> MagnetometerCalibration:
    """With its field turned by this rotation vector, whose doubt joins the matrix's."""
    if calibration.covariance is None or calibration.field_body_nT is None:
        raise ValueError("the calibration has no values to turn")
    rotation = Rotation.from_rotvec(turn_rad).as_matrix()
    matrix = rotation @ calibration.parameters["matrix"].value
    mapping = np.eye(len(calibration.covariance))
    mapping[MATRIX, MATRIX] = np.kron(rotation, np.eye(3))
    by_turn = np.column_stack([np.cross(axis, matrix.T).T.ravel() for axis in np.eye(3)])
    covariance = mapping @ calibration.covariance @ mapping.T
    covariance[MATRIX, MATRIX] += by_turn @ turn_covariance @ by_turn.T
    values = {name: (p.value, p.unit) for name, p in calibration.parameters.items()} | {"matrix": (matrix, "")}
    found = "The misalignment was found by the attitude filter, against the gyro, and is part of the matrix."
    return replace(
        calibration,
        parameters=parameters_with_sigmas(values, covariance),
        covariance=covariance,
        field_body_nT=calibration.field_body_nT @ rotation.T,
        metrics={**calibration.metrics, "misalignment_deg": float(np.degrees(length(turn_rad)))},
        notes=tuple(found if note == NOT_ALIGNED else note for note in calibration.notes),
    )
