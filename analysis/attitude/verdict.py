"""The rules that decide whether an attitude history may be believed, and what a reader should know of it."""

from collections.abc import Iterator

import numpy as np

from analysis.arrays import Mask, complete, length
from analysis.attitude.layout import GYRO, MAGNETOMETER, RATE, TRACKER, Timeline
from analysis.attitude.setup import History, Setup
from analysis.attitude.timeline import Prepared
from analysis.results import Objection, Verdict, show_direction
from analysis.sightings import NAMES

SENSOR_NAMES = {GYRO: "gyro", TRACKER: "attitude sensor", MAGNETOMETER: "magnetometer"}
MOST_GATED_SHARE = 0.2
MOST_NOISE_FACTOR, MOST_SIGHTING_FACTOR = 10.0, 4.0
MOST_DIRECTION_NOISE_RAD = 0.15
MOST_WIDENING = 5.0
MOST_GYRO_SCALE_ERROR = 0.15
MOST_MISALIGNMENT_RAD = np.radians(15)
MOST_SIGMA_RAD = np.radians(5)
FIXED_MISALIGNMENT_RAD = np.radians(0.5)
ROWS_PER_RELOCK = 500
LONGEST_FALSE_LOCK_S = 600.0
LOST_FIELD_ROWS = 30
CHECK = "Check each sensor's columns, unit, mounting and clock, and the quaternion's convention."


def fixes_misalignment(setup: Setup, history: History, widening: float) -> bool:
    return bool(widening * history.sigma[-1, setup.place("misalignment")].max() < FIXED_MISALIGNMENT_RAD)


def false_locks(line: Timeline, relocked: Mask) -> tuple[list[tuple[int, int]], int]:
    """With a gyro to deny them: the first and last row of each burst of jumps, and the number of lone jumps."""
    jumps = np.flatnonzero(relocked & complete(line.gyro_rad_s).any())
    bursts = np.split(jumps, np.flatnonzero(np.diff(line.time_s[jumps]) > LONGEST_FALSE_LOCK_S) + 1)
    return [(int(rows[0]), int(rows[-1])) for rows in bursts if len(rows) > 1], sum(len(rows) == 1 for rows in bursts)


def objections(prepared: Prepared, setup: Setup, history: History, widening: float, has_rival: bool) -> list[Objection]:
    """Misfit first: error bars mean nothing until the model fits."""
    if misfit := next(_misfits(prepared, setup, history, widening), None):
        return [Objection(Verdict.FAILED, f"{misfit} {CHECK}")]
    return [Objection(Verdict.WEAK, reason) for reason in _doubts(prepared, setup, history, widening, has_rival)]


def _misfits(prepared: Prepared, setup: Setup, history: History, widening: float) -> Iterator[str]:
    track = history.track
    for sensor, name in SENSOR_NAMES.items():
        rows = complete(track.innovation[:, sensor])
        factor = float(np.max(setup.noise[sensor] / prepared.noise[sensor]))
        if rows.any() and (share := track.gated[rows, sensor].mean()) > MOST_GATED_SHARE:
            yield f"{share:.0%} of the {name}'s rows contradict the other samples."
        if factor > MOST_NOISE_FACTOR or (
            rows.any() and sensor != GYRO and setup.noise[sensor].max() > MOST_DIRECTION_NOISE_RAD
        ):
            yield f"The {name} strays from the estimate by {factor:.1f} times its own noise, so the sensors disagree."
    for kind, name in NAMES.items():
        own = (setup.sightings.kind == kind) & np.isfinite(track.sighting_innovation)
        is_loud = np.any(setup.sightings.sigma[own] > MOST_SIGHTING_FACTOR * prepared.sightings.sigma[own])
        if is_loud or (own.any() and track.sighting_gated[own].mean() > MOST_GATED_SHARE):
            yield f"The {name} and the other sensors disagree."
    if (relocks := track.relocked.sum()) > 1 + len(track.relocked) / ROWS_PER_RELOCK:
        yield f"The attitude sensor jumps {relocks} times, further than the body can have turned."
    if widening > MOST_WIDENING:
        yield f"The innovations wander {widening:.1f} times as far as noise would, so the sensors disagree."
    for name, limit, words in (
        ("scale", MOST_GYRO_SCALE_ERROR, "The gyro fits only with a scale error or a skew of {:.0%}."),
        ("misalignment", MOST_MISALIGNMENT_RAD, "The magnetometer fits only when turned by {:.2f} rad."),
    ):
        if name in setup.groups and (size := np.abs(history.state[-1, setup.place(name)]).max()) > limit:
            yield words.format(size)


def _doubts(prepared: Prepared, setup: Setup, history: History, widening: float, has_rival: bool) -> Iterator[str]:
    sigma_rad = widening * length(history.sigma[:, :RATE])
    if (typical_rad := np.quantile(sigma_rad, 0.8)) > MOST_SIGMA_RAD:
        axis = np.linalg.eigh(history.angle_covariance[np.argmax(sigma_rad)])[1][:, -1]
        yield (
            f"The attitude is uncertain by {np.degrees(typical_rad):.0f} deg or more over a fifth of the span, at "
            f"worst about body axis {show_direction(axis)}. A magnetometer shows a turn about the field only as the "
            "field "
            "itself turns: give half an orbit or more without long gaps."
        )
    elif has_rival:
        yield "Two different attitudes fit one stretch alike. Give half an orbit or more without long gaps."
    elif (
        "misalignment" in setup.groups
        and not prepared.has(TRACKER)
        and not fixes_misalignment(setup, history, widening)
    ):
        yield (
            "The body turns too little to tell the magnetometer's misalignment from the gyro's bias and from the "
            "attitude. Give a span with slews or a tumble."
        )
    if false_locks(prepared.timeline, history.track.relocked)[1]:
        yield (
            "The attitude sensor jumps where the gyro shows no turn, and stays there, so one side of the jump is "
            "wrong. End the span before it, or exclude the false lock by a flag."
        )
    if not prepared.has(TRACKER):
        for rows in np.split(np.arange(len(sigma_rad)), prepared.starts[1:]):
            last = rows[complete(history.track.innovation[rows, MAGNETOMETER])][-LOST_FIELD_ROWS:]
            if len(last) and history.track.gated[last, MAGNETOMETER].all():
                yield (
                    "The magnetometer stops fitting before a stretch ends, so either it or the attitude is lost there. "
                    "Check for a saturated gyro or running torquers, or end the span earlier."
                )
                return


def remarks(prepared: Prepared, setup: Setup, history: History, widening: float) -> Iterator[str]:
    if len(prepared.starts) > 1:
        yield f"The filter started afresh after {len(prepared.starts) - 1} long gaps."
    if relocks := history.track.relocked.sum():
        yield f"The attitude sensor jumped {relocks} times. Rows in doubt around the jumps have no attitude."
    for sensor, name in SENSOR_NAMES.items():
        if (factor := np.max(setup.noise[sensor] / prepared.noise[sensor])) > 1:
            yield f"The {name}'s noise was raised by a factor of up to {factor:.1f}, to match its innovations."
    if widening > 1:
        yield f"The innovations are not white, so every error bar is widened by a factor of {widening:.1f}."
    if setup.bias_walk:
        yield f"The gyro's bias walks by {setup.bias_walk:.1e} rad/s per root second. Its value is that at the end."
    if "bias" in setup.groups and "scale" not in setup.groups:
        yield ("The data show no gyro scale error or misalignment. Under a steady spin, any would be part of the bias.")
    if "misalignment" in setup.groups and not prepared.has(TRACKER):
        yield "With no attitude sensor, the body's axes are the gyro's."
