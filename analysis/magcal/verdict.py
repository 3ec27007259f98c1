"""Whether a calibration may be believed, and the words that say why not."""

import numpy as np

from analysis import verdict_rules as rules
from analysis.arrays import Floats, length, rms
from analysis.magcal.model import Calibration, CalibrationFit
from analysis.magcal.observability import Observability
from analysis.results import Objection, failed, show_axis, show_direction, weak
from analysis.rotations import angle_deg, split_polar
from analysis.sampling import typical_step_s

FINAL_SHARE = 0.05
LAG_ROWS = range(-10, 11)
COVERED_DEG = 20.0
"""A tumble that came this near to the least known direction lacks no rotation."""
LIST_CAUSES = "If torquers ran or equipment switched, exclude those rows by their flag or list it as a regressor."


def object_to_observability(observability: Observability, sensor_to_body: Floats) -> list[Objection]:
    if observability.sufficient:
        return []
    dilution = f"{observability.dilution:.0f}" if observability.dilution < 1000 else "over 1000"
    effect = f"the calibration's error could be {dilution} times the residual"
    effect += f" (the dilution; the limit is {rules.MAX_DILUTION:g})"
    if observability.ring_axis is not None:
        axis = sensor_to_body @ observability.ring_axis
        found = f"stayed on one ring about body axis {show_axis(axis)}"
        about = f"an axis at right angles to that one, such as body {'xyz'[np.argmin(np.abs(axis))]}"
    elif observability.gap_deg > COVERED_DEG:
        weakest = show_direction(sensor_to_body @ observability.weakest_direction)
        found = f"never came within {observability.gap_deg:.0f} deg of body direction {weakest}"
        about = f"body axis {show_direction(sensor_to_body @ observability.rotation_axis)}"
    else:
        reason = f"The readings come from all round, but scatter so widely beside the field that {effect}."
        return weak(reason, "More rotation will not help. Check the columns, the unit and the reference field.")
    return weak(
        f"The field was seen from too few directions: it {found}. The bias (hard iron) and the scale factor along it "
        f"are not separately observable: {effect}. Add data with a full turn about {about}."
    )


def object_to_residual(solution: CalibrationFit) -> list[Objection]:
    """Whether the model describes these readings at all."""
    fit, field_nT = solution.fit, solution.samples.typical_field_nT
    if (residual_nT := fit.scale[0] * solution.sensor.median_scale_factor) > rules.MAX_RESIDUAL_SHARE * field_nT:
        return failed(
            f"No bias and matrix make the readings follow the reference: the residual is {residual_nT:,.0f} nT in a "
            f"field of {field_nT:,.0f} nT. Check the columns, their unit, the times and the reference."
        )
    return failed(rules.too_many_outliers(~fit.used[:, 0], "magnetometer"), LIST_CAUSES)


def object_to_scale_factors(sensor: Calibration) -> list[Objection]:
    if sensor.scale_factors[0] > rules.MAX_SIZE_RATIO**2 * sensor.scale_factors[-1]:
        factors = ", ".join(f"{value:.3g}" for value in sensor.scale_factors)
        return failed(
            f"The fit needs scale factors of {factors}, which no working sensor has. Check each axis's column."
        )
    if rules.is_wrong_size(gain := sensor.median_scale_factor):
        reason = f"The readings follow the field only when multiplied by {gain:.3g}, so their unit is probably wrong."
        return failed(reason, suspect="unit")
    return []


def is_another_mounting(matrix: Floats) -> bool:
    """Whether a matrix rotates or mirrors its vectors by more than any misalignment."""
    rotation, _ = split_polar(matrix)
    return bool(np.linalg.det(rotation) < 0 or np.radians(angle_deg(rotation)) > rules.MAX_MISALIGNMENT_RAD)


def object_to_alignment(sensor: Calibration) -> list[Objection]:
    if not is_another_mounting(sensor.matrix):
        return []
    rotation, _ = split_polar(sensor.matrix)
    found = "a mirror image of" if np.linalg.det(rotation) < 0 else f"rotated by {angle_deg(rotation):.0f} deg from"
    cause = "That is no misalignment: the magnetometer's columns or mounting are wrong, or the attitude's mounting is."
    return failed(f"The readings are {found} the reference in body axes.", cause, "mounting")


def object_to_direction(is_misdirected: bool) -> list[Objection]:
    reason = (
        "The readings match the reference in magnitude, but under no alignment do they follow its direction, "
        "so the misalignment is not known. Check the attitude's order, direction and frame, and the field's frame."
    )
    return weak(reason, suspect="attitude") if is_misdirected else []


def object_to_dropped_regressor(solution: CalibrationFit) -> list[Objection]:
    """A command that is logged some rows off can lose its whole term, which would then go up as zero."""
    fit, samples = solution.fit, solution.samples
    change = np.diff(fit.residual[:, 0])  # the slow errors of the field drop out of it

    def sigmas(logged: Floats) -> float:
        design = fit.jacobian[:, 0, :3] * np.nan_to_num(logged - np.nanmean(logged))[:, None]
        effect = design @ np.linalg.lstsq(np.diff(design, axis=0), change)[0]
        # B-dot's commands follow the noise of the readings before them, and so can explain up to half its variance.
        is_explained = rules.CLEAR_RATIO * rms(fit.residual[:, 0] - effect) < rms(fit.residual[:, 0])
        return float(is_explained * length(np.diff(effect)) / (rms(change) + 1e-300))

    for name in (name for name in samples.regressors if name not in solution.sensor.coefficients_nT):
        found = {rows: sigmas(np.roll(samples.regressors[name], rows)) for rows in sorted(LAG_ROWS, key=abs)}
        if found[rows := max(found, key=found.__getitem__)] > max(2 * rules.MAX_SIGMAS, rules.CLEAR_RATIO * found[0]):
            return weak(
                f"{name} is logged {'early' if rows > 0 else 'late'}: it has no term as it stands, but the readings "
                f"follow it at {found[rows]:.0f} sigma once {rows * typical_step_s(samples.time_s):+.2g} s is added to "
                "its stamps. Give that as offset_s under a [[source]] of its own."
            )
    return []


def object_to_precision(solution: CalibrationFit, covariance: Floats) -> list[Objection]:
    sigma_nT, field_nT = solution.field_sigma_nT(covariance), solution.samples.typical_field_nT
    if not solution.fit.converged:
        return weak("The fit did not converge, though the field was seen from enough directions.", LIST_CAUSES)
    if (times := sigma_nT / (rules.MAX_SIGMA_SHARE * field_nT)) <= 1:
        return []
    reason = (
        f"Parts of the record disagree: the calibrated field is uncertain by {sigma_nT:,.0f} nT in {field_nT:,.0f} nT."
    )
    return weak(f"{reason} {LIST_CAUSES}", rules.more_data(times) or "")


def object_to_final_outliers(solution: CalibrationFit) -> list[Objection]:
    """Values that no longer fit when the record ends are not the ones to send up."""
    last_used = solution.fit.used[-max(round(FINAL_SHARE * len(solution.samples)), rules.MIN_ROWS // 2) :, 0]
    if last_used.mean() >= 0.5:
        return []
    return weak(
        f"{np.sum(~last_used):,} of the last {len(last_used):,} rows do not fit the calibration that suits the rest, "
        "so the sensor's surroundings may have changed for good. Calibrate on data from after the change; or, if it "
        "was passing, exclude it by a flag or end the span before it."
    )


def object_to_ekf_difference(solution: CalibrationFit, covariance: Floats, ekf_difference_nT: float) -> list[Objection]:
    residual_nT = solution.fit.scale[0] * solution.sensor.median_scale_factor
    allowed_nT = max(rules.DECISIVE_RATIO * residual_nT, rules.MAX_SIGMAS * solution.field_sigma_nT(covariance))
    # The filter's own remaining error is a small share of the field even on perfect data.
    if ekf_difference_nT <= max(allowed_nT, 1e-3 * solution.samples.typical_field_nT):
        return []
    return failed(
        f"The batch fit and the Kalman filter that checks it disagree: their fields differ by {ekf_difference_nT:,.0f} "
        f"nT RMS, and the limit is {allowed_nT:,.0f} nT. The filter follows the later rows, so the sensor may have "
        "changed: calibrate each half of the span alone."
    )
