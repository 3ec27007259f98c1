"""The rules that decide whether a calibration can be trusted, each with its reason."""

import numpy as np

from analysis.arrays import Floats, rms, uniform_directions
from analysis.magcal.model import NO_OFFSET, Calibration, CalibrationFit
from analysis.magcal.observability import MAX_DILUTION, Observability
from analysis.models.triad import raw
from analysis.results import Objection, Verdict, show_direction
from analysis.rotations import angle_deg, split_polar

MIN_ROWS = 40
MAX_OUTLIER_SHARE = 0.25
FINAL_SHARE = 0.05

MAX_RESIDUAL_SHARE = 0.10
MAX_SIGMA_SHARE = 0.10
"""These limit the residual and the calibrated field's sigma, as shares of the field."""

MAX_SCALE_FACTOR = 2.5
MAX_SCALE_FACTOR_RATIO = 8.0
MAX_MISALIGNMENT_DEG = 15.0


def object_to_observability(observability: Observability, sensor_to_body: Floats) -> list[Objection]:
    if observability.sufficient:
        return []
    if observability.ring_axis is None:
        weakest = show_direction(sensor_to_body @ observability.weakest_direction)
        found = f"never came within {observability.gap_deg:.0f} deg of body direction {weakest}"
        about = f"body axis {show_direction(sensor_to_body @ observability.rotation_axis)}"
    else:
        axis = sensor_to_body @ observability.ring_axis
        axis *= np.sign(axis[np.argmax(np.abs(axis))])
        found = f"stayed on one ring about body axis {show_direction(axis)}"
        about = f"an axis at right angles to that one, such as body {'xyz'[np.argmin(np.abs(axis))]}"
    dilution = f"{observability.dilution:.0f}" if observability.dilution < 1000 else "over 1000"
    reason = (
        f"The field was seen from too few directions: it {found}. The bias (hard iron) and the scale factor along it "
        f"are not separately observable: the calibration's error could be {dilution} times the residual (the dilution; "
        f"the limit is {MAX_DILUTION:g}). Add data with a full turn about {about}, or a tumble about all three axes."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_residual(solution: CalibrationFit) -> list[Objection]:
    """Whether the model describes these readings at all."""
    sensor, fit, field_nT = solution.sensor, solution.fit, solution.samples.typical_field_nT
    gain, outliers = sensor.median_scale_factor, 1 - fit.used[:, 0].mean()
    if fit.scale[0] * gain > MAX_RESIDUAL_SHARE * field_nT:
        reason = (
            f"No bias and matrix make the readings follow the reference: the residual is {fit.scale[0] * gain:,.0f} nT "
            f"in a field of {field_nT:,.0f} nT. Check the columns, their unit, the times and the reference, "
            "and that the sensor turned."
        )
    elif outliers > MAX_OUTLIER_SHARE:
        reason = (
            f"{outliers:.0%} of the rows do not fit the calibration that suits the rest. If torquers ran or "
            "equipment switched, exclude those rows by their flag or list it as a regressor."
        )
    else:
        return []
    return [Objection(Verdict.FAILED, reason)]


def object_to_scale_factors(sensor: Calibration) -> list[Objection]:
    if sensor.scale_factors[0] > MAX_SCALE_FACTOR_RATIO * sensor.scale_factors[-1]:
        factors = ", ".join(f"{value:.3g}" for value in sensor.scale_factors)
        reason = f"The fit needs scale factors of {factors}, which no working sensor has. Check each axis's column."
        return [Objection(Verdict.FAILED, reason)]
    if not 1 / MAX_SCALE_FACTOR <= (gain := sensor.median_scale_factor) <= MAX_SCALE_FACTOR:
        reason = f"The readings follow the field only when multiplied by {gain:.3g}, so their unit is probably wrong."
        return [Objection(Verdict.FAILED, reason, "unit")]
    return []


def is_another_mounting(matrix: Floats) -> bool:
    """Whether a matrix rotates or mirrors its vectors by more than any misalignment."""
    rotation, _ = split_polar(matrix)
    return bool(np.linalg.det(rotation) < 0 or angle_deg(rotation) > MAX_MISALIGNMENT_DEG)


def object_to_alignment(sensor: Calibration) -> list[Objection]:
    if not is_another_mounting(sensor.matrix):
        return []
    rotation, _ = split_polar(sensor.matrix)
    found = "a mirror image of" if np.linalg.det(rotation) < 0 else f"rotated by {angle_deg(rotation):.0f} deg from"
    reason = (
        f"The readings are {found} the reference in body axes. That is no misalignment: the magnetometer's "
        "columns or mounting are wrong, or the attitude's mounting is."
    )
    return [Objection(Verdict.FAILED, reason, "mounting")]


def object_to_direction(is_misdirected: bool) -> list[Objection]:
    if not is_misdirected:
        return []
    reason = (
        "The readings match the reference in magnitude, but under no alignment do they follow its direction, "
        "so the misalignment is not known. Check the attitude's order, direction and frame, and the field's frame."
    )
    return [Objection(Verdict.WEAK, reason, "attitude")]


def object_to_precision(solution: CalibrationFit, covariance: Floats) -> list[Objection]:
    sigma_nT, field_nT = field_sigma_nT(solution, covariance), solution.samples.typical_field_nT
    if not solution.fit.converged:
        reason = "The fit did not converge. Add data in which the field turns further in the body."
    elif sigma_nT > MAX_SIGMA_SHARE * field_nT:
        reason = (
            f"Parts of the record disagree: the calibrated field is uncertain by {sigma_nT:,.0f} nT in "
            f"{field_nT:,.0f} nT. Use a longer record of a tumble, or list what disturbs the sensor as regressors."
        )
    else:
        return []
    return [Objection(Verdict.WEAK, reason)]


def object_to_final_outliers(solution: CalibrationFit) -> list[Objection]:
    """Values that no longer fit when the record ends are not the ones to send up."""
    last_used = solution.fit.used[-max(round(FINAL_SHARE * len(solution.samples)), MIN_ROWS // 2) :, 0]
    if last_used.mean() >= 0.5:
        return []
    reason = (
        f"{np.sum(~last_used):,} of the last {len(last_used):,} rows do not fit the calibration that suits the rest, "
        "so the sensor's surroundings may have changed for good. Calibrate on data from after the change; or, if it "
        "was passing, exclude it by a flag or end the span before it."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_ekf_difference(solution: CalibrationFit, covariance: Floats, ekf_difference_nT: float) -> list[Objection]:
    allowed_nT = max(
        3 * solution.fit.scale[0] * solution.sensor.median_scale_factor, 5 * field_sigma_nT(solution, covariance)
    )
    # The filter's own remaining error is a small share of the field even on perfect data.
    if ekf_difference_nT <= max(allowed_nT, 1e-3 * solution.samples.typical_field_nT):
        return []
    reason = (
        f"The batch fit and the Kalman filter that checks it disagree: their fields differ by {ekf_difference_nT:,.0f} "
        f"nT RMS, and the limit is {allowed_nT:,.0f} nT. Add data in which the field turns further in the body."
    )
    return [Objection(Verdict.FAILED, reason)]


def field_sigma_nT(solution: CalibrationFit, covariance: Floats) -> float:
    """One sigma of the calibrated field vector from bias and matrix, RMS over all directions of a typical field."""
    sensor = solution.sensor
    centred_nT = raw(uniform_directions(100) * solution.samples.typical_field_nT, sensor.matrix, NO_OFFSET)
    by_matrix = np.einsum("ijp,nj->nip", sensor.matrix_basis.reshape(3, 3, -1), centred_nT)
    jacobian = np.concatenate([np.broadcast_to(-sensor.matrix, (len(centred_nT), 3, 3)), by_matrix], axis=2)
    size = jacobian.shape[2]
    return rms(np.sqrt(np.abs(np.einsum("nip,pq,niq->n", jacobian, covariance[:size, :size], jacobian))))
