"""The attitude history as callers see it: prepare, start, tune, smooth and judge."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Mask, complete, length, rms
from analysis.attitude import verdict as rules
from analysis.attitude.layout import GYRO, MAGNETOMETER, RATE, TRACKER
from analysis.attitude.mekf import LOST_ROWS
from analysis.attitude.motion import Motion, filled, with_offset
from analysis.attitude.sensors import AttitudeSamples, FieldSamples, GyroSamples
from analysis.attitude.setup import History, Setup
from analysis.attitude.start import cold_start
from analysis.attitude.timeline import Prepared, microseconds, prepare
from analysis.attitude.tuning import tune
from analysis.filtering.innovations import widening_for
from analysis.results import Parameter, Result, Verdict, parameters_with_sigmas, verdict_of
from analysis.rotations import unbroken_quaternions
from analysis.sampling import thinning_notes
from analysis.sightings import NAMES, HorizonSamples, Sightings, SunSamples, sightings_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Innovations:
    """One sensor's innovations in sigmas, (n, 3) in its own axes or (n, 1) by reading, and the rows that were gated."""

    time_s: Floats
    sigmas: Floats
    gated: Mask


@dataclass(frozen=True, eq=False, kw_only=True)
class AttitudeHistory(Result):
    """`rate = gyro_matrix (gyro - gyro_bias)` in body axes. The matrix is a parameter only if the data show it.

    `misalignment` is the rotation vector that takes the magnetometer's field into body axes, if the data fix it, and
    `misalignment_covariance` its covariance. `innovations` feeds the report, and is not part of the stable interface.
    """

    motion: Motion | None = None
    misalignment: Parameter | None = None
    misalignment_covariance: Floats | None = None
    innovations: dict[str, Innovations] | None = None


def estimate_attitude(
    *,
    gyro: GyroSamples | None = None,
    attitude: AttitudeSamples | None = None,
    field: FieldSamples | None = None,
    sun: SunSamples | None = None,
    horizon: HorizonSamples | None = None,
) -> AttitudeHistory:
    """Smooth attitude and rate from an attitude sensor, or a gyro and any direction, or any richer mix.

    No first attitude is needed. Rows with NaN are passed over.
    """
    main = gyro or attitude
    if main is None or not (attitude or field or sun or horizon):
        raise ValueError("give an attitude sensor, or a gyro with a magnetometer, sun sensors or a horizon sensor")
    prepared = prepare(gyro, attitude, field, sightings_of(sun, horizon))
    if prepared is None:
        reason = (
            "No stretch of ten rows has both a rate and a direction. Give a longer span in which the sensors overlap."
        )
        return AttitudeHistory(verdict=Verdict.WEAK, reasons=(reason,))

    stated_walk = gyro.bias_walk_rad_s_per_sqrt_s if gyro else 0.0
    setup, has_rival = cold_start(prepared, bool(field and field.aligned), stated_walk or 0.0)
    setup, history = tune(setup, seek_bias_walk=stated_walk is None)
    innovations = _innovations(prepared, history)
    # The gyro's innovations only show how smoothly the body moves.
    widening = widening_for([found.sigmas[~found.gated] for name, found in innovations.items() if name != "gyro"])
    motion = _motion(setup, history, np.asarray(main.time_s, float), widening)
    motion = with_offset(filled(motion) if prepared.thinned_s else motion, attitude or horizon)
    objections = rules.objections(prepared, setup, history, widening, has_rival)
    parameters, covariance = _gyro_errors(setup, history, widening)

    misalignment = misalignment_covariance = None
    if "misalignment" in setup.groups and rules.fixes_misalignment(setup, history, widening):
        place = setup.place("misalignment")
        misalignment = Parameter(history.state[-1, place], widening * history.sigma[-1, place], "rad")
        misalignment_covariance = widening**2 * history.last_covariance[place, place]
    return AttitudeHistory(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=(*thinning_notes(prepared.thinned_s), *rules.remarks(prepared, setup, history, widening)),
        formula=_formula(setup),
        parameters=parameters,
        covariance=covariance,
        metrics=_metrics(prepared, setup, history, motion, innovations),
        headline=("attitude_sigma_deg",),
        motion=motion,
        misalignment=misalignment,
        misalignment_covariance=misalignment_covariance,
        innovations=innovations,
    )


def _innovations(prepared: Prepared, history: History) -> dict[str, Innovations]:
    track, found = history.track, {}
    for sensor, name in rules.SENSOR_NAMES.items():
        if (rows := complete(track.innovation[:, sensor])).any():
            time_s = prepared.timeline.time_s[rows]
            found[name] = Innovations(
                time_s=time_s, sigmas=track.innovation[rows, sensor], gated=track.gated[rows, sensor]
            )
    return found | sighting_innovations(prepared.sightings, track.sighting_innovation, track.sighting_gated)


def sighting_innovations(sightings: Sightings, sigmas: Floats, gated: Mask) -> dict[str, Innovations]:
    """A row for each reading."""
    kinds = {name: (sightings.kind == kind) & np.isfinite(sigmas) for kind, name in NAMES.items()}
    return {
        name: Innovations(time_s=sightings.time_s[own], sigmas=sigmas[own, None], gated=gated[own])
        for name, own in kinds.items()
        if own.any()
    }


def innovation_metrics(innovations: Mapping[str, Innovations]) -> dict[str, float]:
    metrics = {}
    for name, found in innovations.items():
        key = name.replace(" ", "_")
        metrics[f"{key}_innovation_sigmas"] = rms(found.sigmas[~found.gated]) if not found.gated.all() else np.nan
        metrics[f"{key}_outliers"] = int(found.gated.sum())
    return metrics


def _gyro_matrix(setup: Setup, history: History) -> Floats:
    if "scale" not in setup.groups:
        return np.eye(3)
    return np.asarray(np.eye(3) - setup.scale_basis @ history.state[-1, setup.place("scale")])


def _motion(setup: Setup, history: History, time_s: Floats, widening: float) -> Motion:
    line, sigma = setup.timeline, widening * history.sigma
    # Between an attitude sensor's jump and the filter's believing it, nobody knows which was right.
    doubtful, tracked = np.zeros(len(line.time_s), bool), np.flatnonzero(complete(line.tracker))
    for row in np.flatnonzero(history.track.relocked):
        doubtful[tracked[max(int(np.searchsorted(tracked, row)) - LOST_ROWS, 0)] : row] = True
    for first, last in rules.false_locks(line, history.track.relocked)[0]:
        doubtful[first:last] = True
    _, own, rows = np.intersect1d(microseconds(time_s), microseconds(line.time_s), return_indices=True)
    own, rows = own[~doubtful[rows]], rows[~doubtful[rows]]

    def at_main(values: Floats) -> Floats:
        placed = np.full((len(time_s), values.shape[1]), np.nan)
        placed[own] = values[rows]
        return placed

    bias_rad_s = history.state[:, setup.place("bias")] if "bias" in setup.groups else 0.0
    return Motion(
        time_s=time_s,
        quaternion_xyzw=at_main(unbroken_quaternions(history.attitude)),
        sigma_rad=at_main(sigma[:, :RATE]),
        rate_rad_s=at_main(history.state[:, RATE : RATE + 3]),
        rate_sigma_rad_s=at_main(sigma[:, RATE : RATE + 3]),
        corrected_gyro_rad_s=at_main(line.gyro_rad_s @ _gyro_matrix(setup, history).T - bias_rad_s),
    )


def _gyro_errors(setup: Setup, history: History, widening: float) -> tuple[dict[str, Parameter], Floats | None]:
    """At the last row, which for a walking bias is the value to send up."""
    if "bias" not in setup.groups:
        return {}, None
    identity = np.eye(history.state.shape[1])
    matrix = _gyro_matrix(setup, history)
    bias_rad_s = np.linalg.solve(matrix, history.state[-1, setup.place("bias")]).astype(float)
    values, mapping = {"gyro_bias": (bias_rad_s, "rad/s")}, identity[setup.place("bias")]
    if "scale" in setup.groups:
        values["gyro_matrix"], by_state = (matrix, ""), setup.scale_basis @ identity[setup.place("scale")]
        mapping = np.linalg.solve(matrix, mapping + np.einsum("ijs,j->is", by_state, bias_rad_s)).astype(float)
        mapping = np.vstack([mapping, -by_state.reshape(9, -1)])
    covariance = widening**2 * mapping @ history.last_covariance @ mapping.T
    return parameters_with_sigmas(values, covariance), covariance


def _formula(setup: Setup) -> str:
    if "bias" not in setup.groups:
        return ""
    rate = "gyro_matrix (gyro - gyro_bias)" if "scale" in setup.groups else "gyro - gyro_bias"
    return f"rate = {rate}, with the gyro in rad/s and body axes"


def _metrics(
    prepared: Prepared, setup: Setup, history: History, motion: Motion, innovations: dict[str, Innovations]
) -> dict[str, float]:
    known = complete(motion.sigma_rad)
    metrics = {
        "attitude_sigma_deg": np.degrees(rms(length(motion.sigma_rad[known]))) if known.any() else np.nan,
        "rate_sigma_rad_s": rms(length(motion.rate_sigma_rad_s[known])) if known.any() else np.nan,
        "rows_estimated": int(known.sum()),
        "restarts": len(prepared.starts) - 1 + int(history.track.relocked.sum()),
    }
    if prepared.has(GYRO):
        metrics |= {"gyro_noise_rad_s": rms(setup.noise[GYRO]), "gyro_bias_walk_rad_s_per_sqrt_s": setup.bias_walk}
    if prepared.has(TRACKER):
        metrics["attitude_sensor_noise_rad"] = rms(setup.noise[TRACKER])
    if prepared.has(MAGNETOMETER):
        metrics["magnetometer_noise_nT"] = rms(setup.noise[MAGNETOMETER]) * prepared.typical_field_nT
    if "wander" in setup.groups:
        metrics["field_wander_nT"] = rms(setup.groups["wander"].sigma) * prepared.typical_field_nT
    if "albedo" in setup.groups:
        metrics["albedo"] = history.state[:, setup.place("albedo")].mean()
    return (
        metrics
        | innovation_metrics(innovations)
        | ({"gyro_outliers": prepared.gyro_spikes} if "gyro" in innovations else {})
    )
