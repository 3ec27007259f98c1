"""A result's arrays as named columns, alike in the series' files and in DataFrames."""

import numpy as np

from analysis import AttitudeHistory, GyrolessHistory, MagnetometerCalibration, ResidualDipole, Result, StarRate
from pipelines.core.outcome import xyz_columns


def columns_of(result: Result) -> dict[str, np.ndarray]:
    """There are none if the result has no series."""
    match result:
        case AttitudeHistory(motion=motion) if motion is not None:
            dipole = result.dipole if isinstance(result, GyrolessHistory) else None
            return {
                **{f"q_{part}": motion.quaternion_xyzw[:, k] for k, part in enumerate("xyzw")},
                **xyz_columns("rate_{}_rad_s", motion.rate_rad_s),
                **xyz_columns("sigma_{}_rad", motion.sigma_rad),
                **xyz_columns("rate_sigma_{}_rad_s", motion.rate_sigma_rad_s),
                **(columns_of(dipole) if dipole else {}),
            }
        case MagnetometerCalibration(field_body_nT=field_nT, evidence=evidence) if evidence and field_nT is not None:
            field = xyz_columns("field_{}_nT", np.where(evidence.excluded[:, None], np.nan, field_nT))
            return {**field, "reference_nT": evidence.reference_nT, "outlier": evidence.outlier}
        case ResidualDipole(dipole_A_m2=values, sigma_A_m2=sigmas) if values is not None and sigmas is not None:
            return xyz_columns("dipole_{}_A_m2", values) | xyz_columns("sigma_{}_A_m2", sigmas)
        case StarRate(excess_rad_s=values, sigma_rad_s=sigmas) if values is not None and sigmas is not None:
            pattern = "excess_{}_rad_s" if result.is_signed else "size_{}_rad_s"
            return xyz_columns(pattern, values) | xyz_columns("sigma_{}_rad_s", sigmas)
    return {}
