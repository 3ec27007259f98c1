"""The rules that decide whether a calibration may be believed, and the words that say why not."""

import numpy as np

from analysis.arrays import Floats, rms
from analysis.magcal.model import Sensor, Solution
from analysis.magcal.observability import MOST_DILUTION, Coverage, even_directions
from analysis.results import Objection, Verdict, show_direction
from analysis.rotations import angle_deg, split_polar

FEWEST_ROWS = 40
MOST_OUTLIER_SHARE = 0.25
LAST_SHARE = 0.05

MOST_RESIDUAL_SHARE = 0.10
MOST_SIGMA_SHARE = 0.10
"""Limits on the residual and on the calibrated field's sigma, as shares of the field."""

MOST_TYPICAL_GAIN = 2.5
MOST_GAIN_RATIO = 8.0
MOST_MISALIGNMENT_DEG = 15.0


def object_to_coverage(coverage: Coverage, sensor_to_body: Floats) -> list[Objection]:
    if coverage.sufficient:
        return []
    if coverage.ring_axis is None:
        weakest, turn = (show_direction(sensor_to_body @ v) for v in (coverage.weakest_direction, coverage.turn_axis))
        found, turn = f"never came within {coverage.gap_deg:.0f} deg of body direction {weakest}", f"body axis {turn}"
    else:
        axis = sensor_to_body @ coverage.ring_axis
        axis *= np.sign(axis[np.argmax(np.abs(axis))])
        found = f"stayed on one ring about body axis {show_direction(axis)}"
        turn = f"an axis at right angles to that one, such as body {'xyz'[np.argmin(np.abs(axis))]}"
    dilution = f"{coverage.dilution:.0f}" if coverage.dilution < 1000 else "over 1000"
    reason = (
        f"The field was seen from too few directions: it {found}. Bias and gain along it trade against each other, "
        f"however small the residual (dilution {dilution}; the limit is {MOST_DILUTION:g}). "
        f"Add data with a full turn about {turn}, or a tumble about all three axes."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_residual(solution: Solution) -> list[Objection]:
    """Whether the model describes these readings at all."""
    sensor, fit, field_nT = solution.sensor, solution.fit, solution.samples.typical_field_nT
    gain, outliers = sensor.typical_gain, 1 - fit.used[:, 0].mean()
    if fit.scale[0] * gain > MOST_RESIDUAL_SHARE * field_nT:
        reason = (
            f"No bias and matrix make the readings follow the reference: {fit.scale[0] * gain:,.0f} nT is left of a "
            f"field of {field_nT:,.0f} nT. Check the columns, their unit, the times and the reference, "
            "and that the sensor turned."
        )
    elif outliers > MOST_OUTLIER_SHARE:
        reason = (
            f"{outliers:.0%} of the rows do not fit the calibration that suits the rest. If torquers ran or "
            "equipment switched, exclude those rows by their flag or list it as a regressor."
        )
    else:
        return []
    return [Objection(Verdict.FAILED, reason)]


def object_to_gains(sensor: Sensor) -> list[Objection]:
    if sensor.gains[0] > MOST_GAIN_RATIO * sensor.gains[-1]:
        gains = ", ".join(f"{value:.3g}" for value in sensor.gains)
        reason = f"The fit needs gains of {gains} on its three axes, which no working sensor has. Check each column."
        return [Objection(Verdict.FAILED, reason)]
    if not 1 / MOST_TYPICAL_GAIN <= (gain := sensor.typical_gain) <= MOST_TYPICAL_GAIN:
        reason = f"The readings follow the field only when multiplied by {gain:.3g}, so their unit is probably wrong."
        return [Objection(Verdict.FAILED, reason, "unit")]
    return []


def is_another_mounting(matrix: Floats) -> bool:
    """Whether a matrix turns or mirrors its vectors by more than any misalignment."""
    rotation, _ = split_polar(matrix)
    return bool(np.linalg.det(rotation) < 0 or angle_deg(rotation) > MOST_MISALIGNMENT_DEG)


def object_to_alignment(sensor: Sensor) -> list[Objection]:
    if not is_another_mounting(sensor.matrix):
        return []
    rotation, _ = split_polar(sensor.matrix)
    found = "a mirror image of" if np.linalg.det(rotation) < 0 else f"turned by {angle_deg(rotation):.0f} deg from"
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


def object_to_precision(solution: Solution, covariance: Floats) -> list[Objection]:
    sigma_nT, field_nT = field_sigma_nT(solution, covariance), solution.samples.typical_field_nT
    if not solution.fit.converged:
        reason = "The fit did not settle on one answer. Add data in which the field turns further in the body."
    elif sigma_nT > MOST_SIGMA_SHARE * field_nT:
        reason = (
            f"Parts of the record disagree: the calibrated field is uncertain by {sigma_nT:,.0f} nT in "
            f"{field_nT:,.0f} nT. Use a longer record of a tumble, or list what disturbs the sensor as regressors."
        )
    else:
        return []
    return [Objection(Verdict.WEAK, reason)]


def object_to_ending(solution: Solution) -> list[Objection]:
    """Values that no longer fit when the record ends are not the ones to send up."""
    last_used = solution.fit.used[-max(round(LAST_SHARE * len(solution.samples)), FEWEST_ROWS // 2) :, 0]
    if last_used.mean() >= 0.5:
        return []
    reason = (
        f"{np.sum(~last_used):,} of the last {len(last_used):,} rows do not fit the calibration that suits the rest, "
        "so the sensor's surroundings may have changed for good. Calibrate on data from after the change; or, if it "
        "was passing, exclude it by a flag or end the span before it."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_second_opinion(solution: Solution, covariance: Floats, apart_nT: float) -> list[Objection]:
    allowed_nT = max(3 * solution.fit.scale[0] * solution.sensor.typical_gain, 5 * field_sigma_nT(solution, covariance))
    # The filter's own remaining error is a small share of the field even on perfect data.
    if apart_nT <= max(allowed_nT, 1e-3 * solution.samples.typical_field_nT):
        return []
    reason = (
        f"The batch fit and the Kalman filter disagree by {apart_nT:,.0f} nT RMS, where {allowed_nT:,.0f} nT would "
        "be allowed. Add data in which the field turns further in the body."
    )
    return [Objection(Verdict.FAILED, reason)]


def field_sigma_nT(solution: Solution, covariance: Floats) -> float:
    """One sigma of the calibrated field vector from bias and matrix, RMS over all directions of a typical field."""
    sensor = solution.sensor
    centred_nT = even_directions(100) * solution.samples.typical_field_nT @ np.linalg.pinv(sensor.matrix).T
    by_matrix = np.einsum("ijp,nj->nip", sensor.matrix_basis.reshape(3, 3, -1), centred_nT)
    slopes = np.concatenate([np.broadcast_to(-sensor.matrix, (len(centred_nT), 3, 3)), by_matrix], axis=2)
    size = slopes.shape[2]
    return rms(np.sqrt(np.abs(np.einsum("nip,pq,niq->n", slopes, covariance[:size, :size], slopes))))
