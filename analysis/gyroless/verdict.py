"""When an attitude and a dipole that rest on the dynamics may be believed. docs/gyroless.md lists the rules."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.ndimage import uniform_filter1d

from analysis.arrays import Floats, complete, length, rms, unit
from analysis.attitude.estimate import Innovations
from analysis.attitude.start import FIRST_WANDER_NT
from analysis.attitude.verdict import LOST_FIELD_ROWS, MOST_GATED_SHARE, MOST_MISALIGNMENT_RAD, MOST_SIGMA_RAD
from analysis.gyroless.setup import History, Setup, usual_dipole
from analysis.gyroless.tuning import WALK_TIME_S
from analysis.models.rigid_body import gravity_gradient_Nm
from analysis.results import Objection, Verdict, show_direction
from analysis.rotations import inverse, turn

MOST_LOUDER, MOST_WIDENING, MOST_SIGMAS = 3.0, 2.5, 5.0
MOST_UNEXPLAINED, SOME_UNEXPLAINED, LOOSE_RAD = 0.3, 0.02, np.radians(1)
SHORTEST_ALONE_S = 2400.0
MOST_DIPOLE_SIGMA = 0.2
CHECK = "Check each sensor's columns, axes and clock, the inertia, and that every wheel, rod and thruster is logged."


def objections(
    setup: Setup, history: History, innovations: Mapping[str, Innovations], widening: float, has_rival: bool
) -> list[Objection]:
    """Misfit first: error bars mean nothing until the model fits."""
    if misfit := next(_misfits(setup, history, innovations, widening), None):
        return [Objection(Verdict.FAILED, f"{misfit} {CHECK}")]
    doubt = next(_doubts(setup, history, innovations, widening, has_rival), None)
    return [Objection(Verdict.WEAK, doubt)] if doubt else []


def torques_Nm(setup: Setup, history: History) -> tuple[float, float, float]:
    """RMS: the magnetic, the gravity gradient's, and what the noises stand for over some minutes."""
    line, to_body = setup.stretch.line, inverse(history.attitude)
    dipole = history.state[:, setup.place("dipole")] if "dipole" in setup.sizes else setup.held_dipole
    gravity = gravity_gradient_Nm(setup.inertia, turn(to_body, line.position)) if line.position.any() else line.position
    unexplained = np.hypot(setup.torque_noise / WALK_TIME_S**0.5, setup.walk * WALK_TIME_S**0.5 * rms(line.field))
    return rms(length(np.cross(dipole, turn(to_body, line.field)))), rms(length(gravity)), float(3**0.5 * unexplained)


def object_to_dipole(setup: Setup, history: History, value: Floats, covariance: Floats) -> list[Objection]:
    magnetic, _, unexplained = torques_Nm(setup, history)
    size = max(float(length(value)), 0.1 * usual_dipole(setup.inertia, setup.stretch))
    variances, axes = np.linalg.eigh(covariance)
    if np.sqrt(variances[-1]) > MOST_DIPOLE_SIGMA * size:
        reason = (
            f"The dipole is known only to {np.sqrt(variances[-1]):.2g} A m2 along {show_direction(axes[:, -1])}. "
            "Give a longer free tumble, or a better inertia."
        )
        return [Objection(Verdict.WEAK, reason)]
    if not len(setup.stretch.sightings.time_s) and (bias_nT := _bias_left_nT(setup)) > 2 * FIRST_WANDER_NT:
        reason = f"The magnitudes show a bias of about {bias_nT:.0f} nT, which moves the dipole. Calibrate it first."
        return [Objection(Verdict.WEAK, reason)]
    if unexplained > MOST_UNEXPLAINED * magnetic * size / max(float(length(value)), 1e-12):
        return [Objection(Verdict.FAILED, f"Torques that are not modelled rival the magnetic one. {CHECK}")]
    return []


def _bias_left_nT(setup: Setup) -> float:
    """The RMS change in magnitude that a bias makes, if it explains most of the slow misfit; or else zero."""
    line, seen = setup.stretch.line, complete(setup.stretch.line.field_body)
    excess_T, directions = (length(line.field_body) - length(line.field))[seen], unit(line.field_body[seen])
    explained_T = directions @ np.linalg.lstsq(directions, excess_T)[0]
    return 1e9 * rms(explained_T) * (rms(explained_T) > rms(uniform_filter1d(excess_T - explained_T, 30)))


def _misfits(setup: Setup, history: History, innovations: Mapping[str, Innovations], widening: float) -> Iterator[str]:
    for name, found in innovations.items():
        if (share := found.gated.mean()) > MOST_GATED_SHARE:
            yield f"{share:.0%} of the readings of the {name} contradict the motion."
    if setup.louder.max() > MOST_LOUDER or widening > MOST_WIDENING:
        yield "The sensors stray from the motion by several times their own noise."
    line, seen = setup.stretch.line, complete(setup.stretch.line.field_body)
    # The field's magnitude shows the model's error whatever the attitude.
    excess_T = uniform_filter1d((length(line.field_body) - length(line.field))[seen], 30) if seen.any() else np.zeros(1)
    if setup.wander_T > 4 * max(1e-9 * FIRST_WANDER_NT, rms(excess_T)):
        yield "The field's direction fits far worse than its magnitude."
    if np.any(np.abs(history.state[-1, setup.place("misalignment")]) > MOST_MISALIGNMENT_RAD):
        yield "The magnetometer fits only when turned by over 15 deg."
    for name, words in (
        ("delivery", "The torque delivered"),
        ("inertia", "The inertia"),
        ("wheels", "The wheels' inertia"),
    ):
        place = setup.place(name)
        if np.any(np.abs(history.state[-1, place]) > MOST_SIGMAS * np.sqrt(np.diag(setup.stated_prior))[place]):
            yield f"{words} fits only far outside its stated sigma."
    magnetic, gravity, unexplained = torques_Nm(setup, history)
    if len(innovations) == 1 and unexplained > MOST_UNEXPLAINED * max(magnetic, gravity):
        yield "One direction fixes the attitude only through the dynamics, and much of the torque is unexplained."


def _doubts(
    setup: Setup, history: History, innovations: Mapping[str, Innovations], widening: float, has_rival: bool
) -> Iterator[str]:
    sigma_rad, longer = widening * length(history.sigma[:, :3]), "Give an orbit or more without long gaps."
    if has_rival:
        yield f"Two different attitudes fit alike. {longer}"
    if (typical_rad := np.quantile(sigma_rad, 0.8)) > MOST_SIGMA_RAD:
        yield f"The attitude is uncertain by {np.degrees(typical_rad):.0f} deg over a fifth of the span. {longer}"
    if len(innovations) == 1 and np.ptp(setup.stretch.line.time_s) < SHORTEST_ALONE_S:
        yield f"One direction cannot rule out a wrong attitude in under {SHORTEST_ALONE_S / 60:g} minutes. {longer}"
    magnetic, gravity, unexplained = torques_Nm(setup, history)
    if len(innovations) == 1 and typical_rad > LOOSE_RAD and unexplained > SOME_UNEXPLAINED * max(magnetic, gravity):
        yield f"Unexplained torque leaves the attitude loose, as a reversed axis would. {CHECK}"
    for name, found in innovations.items():
        if uniform_filter1d(1.0 * found.gated, LOST_FIELD_ROWS).max() > 0.95:
            yield f"The {name} stopped fitting for a while, so it or the attitude was lost. Flag that time."
