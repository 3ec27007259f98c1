"""From the observations to a record: each sensor's rows screened, averaged, and put on one timeline."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from analysis.arrays import as_floats, complete, length, rms, unit
from analysis.estimation.averaging import MAX_ROWS, PREFERRED_ROWS, Windows, rows_for_band, window_s
from analysis.estimation.observations import Observations
from analysis.estimation.record import Record, Rows, as_logged
from analysis.estimation.screening import attitude_jumps
from analysis.estimation.sensors import sensor_measurements
from analysis.estimation.timeline import MIN_ARC_ROWS, Timeline
from analysis.filtering.signal import spikes, white_noise
from analysis.models.base import Surroundings
from analysis.models.sun_sensor import FULL_SUN, is_lit
from analysis.models.triad import calibrated
from analysis.rotations import unbroken_quaternions
from analysis.sampling import typical_step_s

MAX_GAP_STEPS, MAX_COAST_STEPS = 30, 150
"""How long a gap is bridged with a gyro or an attitude sensor, and by the dynamics alone if the body coasts."""
IDLE_NOISES = 3.0
"""Wheels whose momentum varies by less than this many times its noise keep their speeds."""


def sound_rows(time_s: ArrayLike, values: ArrayLike, width: int, surroundings: Surroundings | None = None) -> Rows:
    """Those that hold only finite numbers; none, if they are too few to use."""
    time_s = as_floats(time_s, "time_s", (-1,))
    if not np.all(np.diff(time_s) > 0):
        raise ValueError("time_s must rise from each row to the next")
    given = surroundings or Surroundings()
    rows = Rows(time_s, as_floats(values, "a sensor's values", (len(time_s), width)), given, np.ones(len(time_s)))
    sound = np.all([*map(complete, (rows.values, *given.vectors.values(), *given.logged.values()))], axis=0)
    return rows.take(sound & (sound.sum() >= MIN_ARC_ROWS))


def prepared(given: Observations) -> Record | None:
    """None if no sensor has enough rows in a run."""
    rows, screened = _sound(given), {}
    for name in rows.keys() & {*given.gyros, "wheels"}:
        each = rows[name]
        is_wild = spikes(each.time_s, each.values, each.noise(None, as_logged, rms(each.values))[0])
        rows[name], screened[name] = each.take(~is_wild), each.time_s[is_wild]
    jumps_s, wheels = np.empty(0), rows.pop("wheels", None)
    for name in rows.keys() & given.attitudes.keys():
        attitude = Rotation.from_quat((tracker := rows[name]).values)
        is_wild, lasting_s = attitude_jumps(
            tracker.time_s, attitude.as_matrix(), rows["gyro"][:2] if "gyro" in rows else None
        )
        screened[name], jumps_s = tracker.time_s[is_wild], lasting_s if name == "attitude_sensor" else jumps_s
        rows[name] = tracker.take(~is_wild)._replace(values=unbroken_quaternions(attitude[~is_wild]))
    if not rows:
        return None

    idle_wheels = wheels.values.mean(axis=0) if wheels else np.zeros(3)
    if wheels and rms(wheels.values.std(axis=0)) <= IDLE_NOISES * rms(white_noise(*wheels[:2])) + 1e-9 * rms(
        idle_wheels
    ):
        wheels = None
    carriers = [name for name in rows if name in ("gyro", "attitude_sensor")] or list(rows)
    base = rows[min(carriers, key=lambda name: typical_step_s(rows[name].time_s) * (1 - 0.1 * (name == carriers[0])))]
    rate_rad_s = _fast_rate_rad_s(rows, given)
    # Euler's equation follows each command only if each has a node.
    has_commands = bool(
        given.body and not wheels and given.body.surroundings.logged.keys() & {"torquers", "torque_command"}
    )
    preferred_rows = MAX_ROWS if has_commands or len(jumps_s) or not rate_rad_s else PREFERRED_ROWS
    if list(rows) == ["gyro"] and not has_commands:  # no attitude is wanted, so only the band of the motion matters
        preferred_rows = min(preferred_rows, _rows_for_band(base))
    length_s = window_s(base.time_s, rate_rad_s, preferred_rows)
    origin_s, base_s = base.time_s[0] - typical_step_s(base.time_s) / 2, base.time_s
    for name, each in rows.items():
        is_smooth = name in (*given.gyros, *given.attitudes, "magnetometer")
        rows[name] = (
            each.averaged(length_s, origin_s)
            if is_smooth
            else each.take(Windows.of(each.time_s, length_s, origin_s).first)
        )
    has_rate = carriers[0] in ("gyro", "attitude_sensor")
    times_s = [Windows.of(base_s, length_s, origin_s).time_s, *(rows[name].time_s for name in carriers)]
    timeline = Timeline.over(times_s, MAX_GAP_STEPS if has_rate or has_commands else MAX_COAST_STEPS)
    if len(timeline.time_s) == 0:
        return None
    timeline.is_start[timeline.nearest(jumps_s)[0]] = True
    record = Record(
        observations=given,
        timeline=timeline,
        sensors={},
        wheels=wheels.averaged(length_s, origin_s) if wheels else None,
        idle_wheels=idle_wheels,
        window_s=length_s,
        rate_rad_s=rate_rad_s,
        screened=screened,
        lasting_jumps_s=jumps_s,
    )
    return replace(record, sensors=sensor_measurements(record, rows)).within(slice(None))


def _sound(given: Observations) -> dict[str, Rows]:
    rows: dict[str, Rows] = {}
    for name, (gyro, prior) in given.gyros.items():
        if name == "gyro" or len(rows["gyro"].time_s):
            rows[name] = sound_rows(gyro.time_s, gyro.rate_body_rad_s, 3, Surroundings(logged=prior.regressors))
    for name, tracker in given.attitudes.items():
        if name == "attitude_sensor" or len(rows["attitude_sensor"].time_s):
            rows[name] = sound_rows(tracker.time_s, tracker.body_to_frame_xyzw, 4)
    if field := given.magnetometer:
        rows["magnetometer"] = sound_rows(field.time_s, field.reading_nT, 3, field.surroundings)
    if sun := given.sun:
        vectors = {name: as_floats(getattr(sun, name), name, (-1, 3)) for name in ("sunlight", "position_m")}
        every = sound_rows(
            sun.time_s, np.nan_to_num(np.asarray(sun.shares)), len(np.asarray(sun.normals)), Surroundings(vectors)
        )
        lit = is_lit(every.values, every.surroundings.vectors["sunlight"], sun.half_angle_rad)
        rows["sun_sensors"] = every._replace(values=np.where(lit, every.values, np.nan)).take(
            np.asarray(lit.any(axis=1))
        )
    if horizon := given.horizon:
        position = Surroundings({"position_m": as_floats(horizon.position_m, "position_m", (-1, 3))})
        rows["horizon_sensor"] = sound_rows(horizon.time_s, horizon.roll_pitch_rad, 2, position)
    for name, fine in given.fine_sun.items():
        seen = np.where((length(fine.sunlight) > FULL_SUN)[:, None], fine.sun_body, np.nan)
        rows[name] = sound_rows(fine.time_s, seen, 3, Surroundings({"sunlight": fine.sunlight}))
    if given.body and (wheels := given.body.wheels):
        rows["wheels"] = sound_rows(wheels.time_s, wheels.momentum, 3)
    return {name: each for name, each in rows.items() if len(each.time_s) >= MIN_ARC_ROWS}


def _rows_for_band(gyro: Rows) -> int:
    runs = np.split(gyro.values, np.flatnonzero(np.diff(gyro.time_s) > MAX_GAP_STEPS * typical_step_s(gyro.time_s)) + 1)
    longest = max(runs, key=len)
    return rows_for_band(longest) * len(gyro.time_s) // len(longest)


def _fast_rate_rad_s(rows: Mapping[str, Rows], given: Observations) -> float:
    """The rate below which 99 % of the samples lie, as far as the sensors show it without a fit."""
    if gyro := rows.get("gyro"):
        return float(np.quantile(length(gyro.values), 0.99))
    if tracker := rows.get("attitude_sensor"):
        time_s, directions = tracker.time_s, 2 * tracker.values
    elif (magnetometer := given.magnetometer) and (field := rows.get("magnetometer")):
        time_s, directions = field.time_s, unit(calibrated(field.values, magnetometer.matrix, magnetometer.bias_nT))
    elif seen := next((each for name, each in rows.items() if name in given.fine_sun), None):
        time_s, directions = seen.time_s, unit(seen.values)
    else:
        return 0.0
    return float(np.quantile(length(np.diff(directions, axis=0)) / np.diff(time_s), 0.99))
