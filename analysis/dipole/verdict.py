"""The rules that decide whether a dipole may be believed, and the words that say why not."""

import numpy as np

from analysis.arrays import Floats, length, rms
from analysis.dipole.history import History
from analysis.dipole.inputs import Record
from analysis.dipole.model import NUISANCES, SCALE, WHEELS, Regression
from analysis.dipole.search import MOST_STEPS
from analysis.results import Objection, Verdict, show_direction
from analysis.sampling import typical_step_s

MOST_TURN_DEG = 15.0
"""Between samples. Past it the field between two samples is a guess, and a stamp's jitter outweighs the torque."""

MOST_SIGMA_SHARE = 0.2
MOST_UNEXPLAINED_SHARE = 0.1
LEAST_SINCE_STEP_S = 600.0
MOST_WIDENING = 3.0
MOST_SIGMAS = 5.0
TORQUE_TIME_S = 1000.0
"""The unexplained torque is taken as its mean over this long, about the time in which a dipole shows."""

CHECK = "Check the inertia, the wheels' axes and inertia, and whether torquers or thrusters ran without being declared."


def object_to_sampling(record: Record) -> list[Objection]:
    turn_deg = np.degrees(np.median(length(record.gyro))) * typical_step_s(record.time_s)
    if turn_deg <= MOST_TURN_DEG:
        return []
    reason = (
        f"The body turns {turn_deg:.0f} deg between samples, and the limit is {MOST_TURN_DEG:g}. At such a spin the "
        "gyroscopic torque and the stamps' jitter swamp the magnetic torque. Slow the spin, or sample faster."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_wheels(gain: float) -> list[Objection]:
    if gain < MOST_SIGMAS**2:
        return []
    reason = "The motion fits clearly better with the wheels turning the other way. Negate their axes, or their speeds."
    return [Objection(Verdict.FAILED, reason)]


def object_to_misfit(found: Regression, history: History, widening: float) -> list[Objection]:
    model = found.improved
    field_T = model.record.typical_field_T
    unexplained_Nm = model.torque_noise / np.sqrt(TORQUE_TIME_S)
    magnetic_Nm = max(rms(length(history.base)), model.notable_dipole) * field_T
    change_A_m2 = model.walk * np.sqrt(TORQUE_TIME_S)
    if widening > MOST_WIDENING or not np.isfinite(history.covariance).all():
        reason = f"The innovations wander {widening:.1f} times as far as noise would."
    elif (sigmas := np.abs(model.nuisance[SCALE:NUISANCES]).max()) > MOST_SIGMAS:
        reason = f"The motion fits only an inertia {sigmas:.0f} sigma from the one stated."
    elif unexplained_Nm > MOST_UNEXPLAINED_SHARE * magnetic_Nm:
        reason = f"A torque of {unexplained_Nm:.1e} N m is unexplained, beside {magnetic_Nm:.1e} N m from the dipole."
    elif len(model.steps) >= MOST_STEPS or change_A_m2 > max(length(history.values[0]), model.notable_dipole):
        reason = "The motion fits only a dipole that changes by more than its own size within minutes."
    else:
        return []
    return [Objection(Verdict.FAILED, f"{reason} {CHECK}")]


def object_to_late_step(found: Regression, history: History) -> list[Objection]:
    """The constant rests on the rows since the last step, and too few could be an error of the field or the gyro."""
    since_s = found.model.record.time_s[-1] - history.steps[-1].time_s if history.steps else np.inf
    if since_s >= LEAST_SINCE_STEP_S:
        return []
    reason = (
        f"The dipole seems to step {since_s:.0f} s before the data end, which is too late to confirm or to measure. "
        f"Give {LEAST_SINCE_STEP_S / 60:g} minutes or more after it, or end the span before it."
    )
    return [Objection(Verdict.WEAK, reason)]


def object_to_precision(found: Regression, history: History) -> list[Objection]:
    model, size_A_m2 = found.improved, float(length(history.values[0]))
    variances, axes = np.linalg.eigh(history.covariance[:3, :3])
    sigma_A_m2, axis = np.sqrt(variances[-1]), axes[:, -1] * np.sign(axes[np.argmax(np.abs(axes[:, -1])), -1])
    if sigma_A_m2 <= max(MOST_SIGMA_SHARE * size_A_m2, model.notable_dipole):
        return []
    remedy = (
        "A dipole along the field makes no torque, and a steady spin averages away what lies across its axis. "
        "Give an orbit or more since the last step, turning slowly, with the field across that axis for part of it."
    )
    if size_A_m2 * np.sqrt(found.covariance[SCALE, SCALE]) * model.nuisance_sigma[SCALE] > 0.7 * sigma_A_m2:
        remedy = "That comes from the inertia, whose error passes straight into the dipole. State a better one."
    elif size_A_m2 * model.nuisance_sigma[WHEELS] > 0.7 * sigma_A_m2:
        remedy = "That comes from the wheels' inertia, whose error passes straight into the dipole. State a better one."
    reason = (
        f"The dipole along body axis {show_direction(axis)} is uncertain by {sigma_A_m2:.2g} A m2, beside a size of "
        f"{size_A_m2:.2g} A m2. {remedy}"
    )
    return [Objection(Verdict.WEAK, reason)]


def sigmas_apart(found: Regression, history: History, batch: tuple[Floats, Floats]) -> float:
    """How far the batch fit is from the filter, on the worst axis.

    Both share the inertia's error, so that is left out. They weigh a wandering dipole differently, and the batch fit
    integrates more coarsely, to about 0.3 %; both are allowed for.
    """
    model, (value, covariance), constant = found.improved, batch, history.values[0]
    shared = (constant * model.nuisance_sigma[SCALE]) ** 2 * found.covariance[SCALE, SCALE]
    wander = np.var(history.base[max(model.steps, default=0) :], axis=0).sum()
    variance = np.diag(covariance) + np.maximum(np.diag(history.covariance)[:3] - shared, 0) + wander
    return float(np.max(np.abs(value - constant) / np.sqrt(variance + (0.003 * length(constant)) ** 2)))


def object_to_second_opinion(apart_sigmas: float | None) -> list[Objection]:
    if apart_sigmas is None:
        reason = "The stretches between gaps are too short for the momentum fit to check the filter. Give a longer one."
        return [Objection(Verdict.WEAK, reason)]
    if apart_sigmas <= MOST_SIGMAS:
        return []
    return [Objection(Verdict.FAILED, f"The filter and the momentum fit are {apart_sigmas:.0f} sigma apart. {CHECK}")]
