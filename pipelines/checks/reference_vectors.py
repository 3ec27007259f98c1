"""Comparisons of the measured field, Sun and nadir with their reference vectors, and of the orbit with gravity."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from analysis import consistency
from analysis.arrays import Floats, complete, length, unit
from analysis.environment import frames
from analysis.environment.orbit import MAX_TLE_AGE_DAYS, LoggedOrbit, TleOrbit
from analysis.models.horizon_sensor import nadir_and_across
from analysis.rotations import inverse, split_polar, transform
from analysis.verdict_rules import (
    MAX_ACCEPTED_MISFIT,
    MAX_RESIDUAL_SHARE,
    MIN_ATTITUDE_MISFIT,
    MIN_ORBIT_MISFIT,
    MIN_ROWS,
)
from pipelines.checks.alternatives import (
    FIELD_UNITS,
    SIGNED_PERMUTATIONS,
    best_offset_s,
    line,
    offset_line,
    other_axes,
    other_clocks,
    other_mounting,
    other_units,
)
from pipelines.checks.comparison import Alternative, Comparison
from pipelines.checks.sampling import SampledSensors, Signal
from pipelines.core import units
from pipelines.mission.environment import OrbitSection
from pipelines.mission.sensors import AttitudeSensor, Magnetometer
from pipelines.mission.value_types import Logged
from pipelines.telemetry.reference_field import EARTH_FRAMES

FITTED_OFFSET_S = 400.0
"""A calibration finds a clock offset within 300 s by itself."""

HALF_ORBIT_S = 3000.0


def vector_comparisons(readings: SampledSensors) -> Iterator[Comparison]:
    measurements, sensor = readings.measurements, readings.measurements.mission.measuring_attitude_sensor
    section = measurements.mission.orbit
    if (
        section
        and section.tle
        and readings.inertial.is_on_orbit
        and readings.attempt(lambda: _is_of_date(readings)) is None
    ):
        return  # an element set of another date is bad input, which the analyses refuse
    if section and section.position and readings.inertial.is_on_orbit:
        yield from readings.attempt(lambda: list(_orbit_itself(readings, section))) or ()
    for magnetometer, field in readings.magnetometers if measurements.mission.has_reference_field else ():
        yield from readings.attempt(partial(list, _magnitudes(readings, magnetometer, field))) or ()
        if sensor and readings.tracker:
            yield from (
                readings.attempt(
                    partial(list, _field_and_attitude(readings, magnetometer, field, sensor, readings.tracker))
                )
                or ()
            )
    yield from readings.attempt(partial(list, _sun_and_horizon(readings))) or ()


def _is_of_date(readings: SampledSensors) -> bool:
    """Give True if the element sets are recent enough for the data, and otherwise raise InputError."""
    orbit, (first_ns, last_ns) = readings.measurements.environment.orbit, readings.measurements.telemetry.span_ns
    ends = readings.channel_at(np.array([0, (last_ns - first_ns) / 1e9]))
    if isinstance(orbit.propagator, TleOrbit) and orbit.propagator.age_days(ends.time).min() > MAX_TLE_AGE_DAYS:
        readings.measurements.environment.require_coverage(ends)
    return True


def _orbit_itself(readings: SampledSensors, section: OrbitSection) -> Iterator[Comparison]:
    orbit, columns = readings.measurements.environment.orbit.propagator, section.position or ()
    if not isinstance(orbit, LoggedOrbit) or len(orbit.time) < MIN_ROWS:
        return
    step_s = float(np.median(np.diff(orbit.time)) / np.timedelta64(1, "s"))
    apart = max(round(40 / step_s), 1)
    rows = np.linspace(apart, len(orbit.time) - apart - 1, min(len(orbit.time) - 2 * apart, 100)).astype(int)
    rows = rows[:, None] + [-apart, 0, apart]
    steps_s = np.diff(orbit.time[rows], axis=1) / np.timedelta64(1, "s")
    is_even = (np.abs(steps_s[:, 0] - steps_s[:, 1]) < 1e-4) & (steps_s[:, 0] < 400)
    rows, steps_s = rows[is_even], steps_s[is_even, 0]
    if len(rows) < MIN_ROWS:
        return
    time, logged_m = orbit.time[rows.ravel()], orbit.logged_m[rows]
    to_gcrs: dict[str, Floats] = {
        f: inverse(frames.to_itrs("gcrs", time)) @ frames.to_itrs(f, time) for f in EARTH_FRAMES
    }

    def misfit(frame: str, permutation: Floats) -> float:
        return consistency.gravity_mismatch(
            transform(to_gcrs[frame], logged_m.reshape(-1, 3) @ permutation.T).reshape(-1, 3, 3), steps_s
        )

    suggestion = {
        "itrs": line("orbit", "frame", "itrs"),
        **dict.fromkeys(("gcrs", "teme"), 'frame = "gcrs" or "teme" under [orbit]'),
    }
    alternatives = [
        Alternative("orbit.frame", suggestion[f], misfit(f, np.eye(3))) for f in EARTH_FRAMES if f != orbit.frame
    ]
    for permutation in (each for each in SIGNED_PERMUTATIONS if each.min() == 0 and orbit.frame == "itrs"):
        ordered = line("orbit", "position", [columns[k] for k in permutation.argmax(axis=1)])
        alternatives.append(Alternative("orbit.position", ordered, misfit(orbit.frame, permutation)))
    yield Comparison(
        "The positions and orbital motion", misfit(orbit.frame, np.eye(3)), alternatives, negligible=MIN_ORBIT_MISFIT
    )

    if section.velocity:
        logged = readings.measurements.telemetry.channel("orbit.velocity", section.velocity, section.unit or "", "m")
        if signal := Signal.of(logged):
            middle_s = (orbit.time[rows[:, 1]].astype(np.int64) - readings.measurements.telemetry.span_ns[0]) / 1e9
            ours, theirs = signal.at(middle_s), (logged_m[:, 2] - logged_m[:, 0]) / (2 * steps_s[:, None])
            others = [
                Alternative(
                    "orbit.velocity",
                    line("orbit", "velocity", [section.velocity[k] for k in each.argmax(axis=1)]),
                    consistency.mismatch(ours @ each.T, theirs),
                )
                for each in SIGNED_PERMUTATIONS
                if each.min() == 0
            ]
            yield Comparison("The velocities and the positions", consistency.mismatch(ours, theirs), others)


def _magnitudes(readings: SampledSensors, sensor: Magnetometer, field: Signal) -> Iterator[Comparison]:
    measurements, time_s = readings.measurements, field.some_times_s()
    at, measured_nT = readings.channel_at(time_s), field.at(time_s)
    reference = measurements.reference_field(at, is_sample=True)
    magnitude_nT, title = length(reference.at(0.0)), "The field's magnitude and the reference's"
    if not np.isfinite(magnitude_nT).any() or not np.ptp(field.values, axis=0).any():
        return  # a sensor that is stuck says nothing of its unit

    def size_misfit(times: float) -> float:
        typical_nT = float(np.nanmedian(magnitude_nT))
        nearness = abs(np.log(times * np.median(length(measured_nT)) / typical_nT + 1e-300))
        return consistency.scale_mismatch(times * measured_nT, typical_nT) + 1e-3 * min(nearness, 5) * (times != 1)

    units = list(other_units("magnetometer", sensor.unit, FIELD_UNITS, size_misfit))
    yield Comparison(title, size_misfit(1.0), units, negligible=MAX_ACCEPTED_MISFIT, is_rough=True)
    if not reference.has_own_clock or np.nanstd(magnitude_nT) < 0.03 * np.nanmean(magnitude_nT):
        return
    misfit = partial(consistency.magnitude_mismatch, measured_nT, is_calibrated=sensor.calibrated)

    def shifted(offset_s: float) -> float:
        found = SampledSensors(measurements, is_strict=False).attempt(lambda: reference.at(offset_s))
        return np.nan if found is None or complete(found).mean() < 0.5 else misfit(length(found))

    offset_s, best = best_offset_s(shifted, 4.0 if sensor.calibrated else FITTED_OFFSET_S, HALF_ORBIT_S)
    alternatives = [_misplaced(readings, time_s, offset_s, best)]
    orbit = None if measurements.mission.field.columns else measurements.mission.orbit
    if orbit and orbit.tle and alternatives[0].key != "orbit.tle":
        suggestion = f"an element set that puts it {offset_s:+.0f} s along its orbit"
        alternatives.append(Alternative("orbit.tle", suggestion, best if offset_s % 3600 else 1.0))
    declared = misfit(magnitude_nT)
    if orbit and declared > 0.5 and not best < 0.25:
        key = "orbit.tle" if orbit.tle else "orbit.oem" if orbit.oem else "orbit.position"
        suggestion = "another satellite's or date's elements" if orbit.tle else "another orbit"
        if days := measurements.environment.orbit.stale_tle_days(at.time):
            suggestion = f"elements that are {days:.1f} days from the data, like these,"
        dense_s = field.some_times_s(3000)
        free = consistency.free_magnitude_mismatch(dense_s, field.at(dense_s))
        alternatives.append(Alternative(key, f"a magnitude that changes freely, as {suggestion} would give", free))
    yield Comparison(title, declared, alternatives, negligible=MIN_ORBIT_MISFIT)


def _misplaced(readings: SampledSensors, time_s: Floats, offset_s: float, misfit: float) -> Alternative:
    """What an offset from the orbit suggests. Any number of hours lands somewhere on it, so an old TLE comes first."""
    if days := readings.measurements.environment.orbit.stale_tle_days(readings.channel_at(time_s).time):
        suggestion = (
            f"another place along the orbit. The nearest element set is {days:.1f} days from the data: add a nearer "
            "one, and suspect the clock or its zone only if the misfit stays"
        )
        return Alternative("orbit.tle", suggestion, misfit)
    return Alternative("source.time", offset_line(offset_s, "the spacecraft's sensors"), misfit)


def _field_and_attitude(
    readings: SampledSensors, sensor: Magnetometer, field: Signal, section: AttitudeSensor, tracker: Signal
) -> Iterator[Comparison]:
    time_s = field.some_times_s()
    if (reference_nT := readings.inertial.field_nT(readings.channel_at(time_s), is_sample=True)) is None:
        return
    measured_nT, attitudes = field.at(time_s), readings.attitudes(section, tracker, time_s)

    def mapped(body_to_frame: Floats) -> tuple[float, Floats]:
        return consistency.affine_fit_mismatch(measured_nT, transform(inverse(body_to_frame), reference_nT))

    def late(offset_s: float) -> float:
        return mapped(readings.attitudes(section, tracker, time_s, shift_s=offset_s).declared)[0]

    (declared, matrix), title = mapped(attitudes.declared), "The field's direction and the attitude"
    others = [Alternative(key, suggestion, mapped(matrices)[0]) for key, suggestion, matrices in attitudes.others]
    if not np.isin((tracker.time_s + section.delay_s).round(6), field.time_s.round(6)).all():
        others += other_clocks("attitude_sensor", "magnetometer", late, max(tracker.step_s, field.step_s))
    else:  # they share their stamps, so no source's offset could mend it
        offset_s, best = best_offset_s(late, tracker.step_s, 120.0)
        suggestion = line("attitude_sensor", "delay_s", round(section.delay_s - offset_s, 2))
        others.append(Alternative("attitude_sensor.delay_s", suggestion, best))
    yield Comparison(title, declared, others, negligible=MIN_ATTITUDE_MISFIT)
    # A matrix that fits says nothing of the axes unless the field came from all round.
    expected_nT = transform(inverse(attitudes.declared), reference_nT)
    if declared < MAX_RESIDUAL_SHARE and (gains := np.linalg.svd(matrix, compute_uv=False))[0] < 3 * gains[2]:
        size, rotation = float(np.prod(gains)) ** (1 / 3), split_polar(matrix)[0]

        def misfit_with(on_field: Floats) -> float:
            return consistency.variation_mismatch(measured_nT @ on_field.T / size, expected_nT)

        alternatives = [
            *other_axes("magnetometer", sensor, sensor.columns, misfit_with),
            *other_mounting("magnetometer", sensor, rotation.T, misfit_with),
            *other_mounting("attitude_sensor", section, rotation, lambda on_attitude: misfit_with(on_attitude.T)),
        ]
        if not any(each.key == "attitude_sensor.mounting" for each in alternatives):
            alternatives.append(
                Alternative(
                    "attitude_sensor.mounting",
                    "a mounting that is rotated by 90 deg",
                    misfit_with(np.array(SIGNED_PERMUTATIONS[9])),
                )
            )
        yield Comparison(title, misfit_with(np.eye(3)), alternatives)


def _sun_and_horizon(readings: SampledSensors) -> Iterator[Comparison]:
    mission, optional = readings.measurements.mission, readings.measurements.telemetry.optional
    sun, horizon = optional(readings.inertial.sun_sensors), optional(readings.inertial.horizon_sensor)
    if sun and mission.sun_sensors:
        time_s, shares, normals = (
            np.asarray(sun.time_s, float),
            np.nan_to_num(np.asarray(sun.shares, float)),
            unit(np.asarray(sun.normals, float)),
        )
        rows = np.linspace(0, len(time_s) - 1, min(len(time_s), 400)).astype(int)
        time_s, shares, light = time_s[rows], shares[rows], np.asarray(sun.sunlight, float)[rows]
        yield from _eclipse(readings, time_s, shares.max(axis=1), length(light))
        is_lit = shares > 0.3 * np.quantile(shares.max(axis=1), 0.9)
        is_fixed = (is_lit.sum(axis=1) >= 3) & (length(light) > 0.95)
        seen = np.linalg.pinv(normals * is_lit[is_fixed, :, None]) @ (shares * is_lit)[is_fixed, :, None]
        yield from _direction(
            readings,
            "sun_sensors",
            mission.sun_sensors,
            time_s[is_fixed],
            unit(seen[:, :, 0]),
            unit(light[is_fixed]),
            [],
        )
    if horizon and (section := mission.horizon_sensor):
        rows = np.flatnonzero(complete(angles_rad := np.asarray(horizon.roll_pitch_rad, float)))
        rows = rows[:: len(rows) // 400 + 1]

        def nadir(angles: Floats) -> Floats:
            return np.asarray(nadir_and_across(angles)[:, 0] @ section.sensor_to_body.T)

        times = units.factor(
            other := "rad" if units.factor(section.unit, "rad") < 0.5 else "deg", "rad"
        ) / units.factor(section.unit, "rad")
        others = [
            ("horizon_sensor.unit", line("horizon_sensor", "unit", other), nadir(times * angles_rad[rows])),
            (
                "horizon_sensor.mounting",
                line("horizon_sensor", "columns", section.columns[::-1]),
                nadir(angles_rad[rows, ::-1]),
            ),
        ]
        time_s, down = np.asarray(horizon.time_s, float)[rows], -unit(np.asarray(horizon.position_m, float)[rows])
        yield from _direction(readings, "horizon_sensor", section, time_s, nadir(angles_rad[rows]), down, others)


def _eclipse(readings: SampledSensors, time_s: Floats, brightest: Floats, sunlit: Floats) -> Iterator[Comparison]:
    typical = float(np.quantile(brightest[sunlit > 0.5], 0.9)) if np.any(sunlit > 0.5) else np.nan
    if typical > 0:
        suggestion = f"a peak {typical:.3g} times that under [sun_sensors]"
        # Cells that never face the Sun read less, so only a peak that is far off can show.
        declared = min(max(np.log(typical / 1.5), np.log(0.02 / typical), 0.0), 1.0)
        others = [Alternative("sun_sensors.peak", suggestion, 0.0 if declared else 1.0)]
        yield Comparison(
            "The sun sensors' currents and full Sun", declared, others, negligible=MAX_ACCEPTED_MISFIT, is_rough=True
        )
    is_bright = 1.0 * (brightest > 0.3 * np.quantile(brightest, 0.95))

    def misfit(offset_s: float) -> float:
        environment = readings.measurements.environment.at(readings.channel_at(time_s + offset_s).time, keep=False)
        lit = SampledSensors(readings.measurements, is_strict=False).attempt(lambda: environment.sunlit)
        return (
            np.nan
            if lit is None or np.isfinite(lit).mean() < 0.5
            else float(np.nanmean(np.abs(is_bright - lit)) + 0.003)
        )

    if 0 < is_bright.mean() < 1:
        offset_s, best = best_offset_s(misfit, FITTED_OFFSET_S, HALF_ORBIT_S)
        others = [_misplaced(readings, time_s, offset_s, best if best < 0.03 else 1.0)]
        yield Comparison("The sun sensors and the eclipses", misfit(0.0), others)


def _direction(
    readings: SampledSensors,
    name: str,
    section: Logged,
    time_s: Floats,
    body: Floats,
    frame: Floats,
    others: list[tuple[str, str, Floats]],
) -> Iterator[Comparison]:
    """Compare a measured direction with the attitude, or else its angle to a calibrated magnetometer's field."""
    sensor, words = readings.measurements.mission.measuring_attitude_sensor, name.replace("_", " ")
    field = next(((own, signal) for own, signal in readings.magnetometers if own.calibrated), None)
    misfit: Callable[[Floats], float]
    if len(time_s) < MIN_ROWS:
        return
    if sensor and readings.tracker:
        expected = transform(inverse(readings.attitudes(sensor, readings.tracker, time_s, shift_s=0.0).declared), frame)
        title, misfit, more = f"The {words} and the attitude", partial(consistency.mismatch, theirs=expected), []
    elif (
        field and (reference_nT := readings.inertial.field_nT(readings.channel_at(time_s), is_sample=True)) is not None
    ):
        along, cosine = unit(field[1].at(time_s)), np.sum(frame * unit(reference_nT), axis=1, keepdims=True)

        def misfit(vectors: Floats) -> float:
            return consistency.mismatch(np.sum(vectors * along, axis=1, keepdims=True), cosine)

        title = f"The {words} and the magnetometer, by the angle between them,"
        more = list(other_axes("magnetometer", field[0], field[0].columns, lambda matrix: misfit(body @ matrix)))
    else:
        return
    alternatives = [*other_axes(name, section, (), lambda matrix: misfit(body @ matrix.T)), *more]
    alternatives += [Alternative(key, suggestion, misfit(vectors)) for key, suggestion, vectors in others]
    yield Comparison(title, misfit(body), alternatives)
