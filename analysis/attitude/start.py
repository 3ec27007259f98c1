"""Starting with no attitude given. One vector leaves a turn about itself open, so several turns are tried."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import SYMMETRIC_BASIS, Floats, complete, length, rows_of, unit
from analysis.attitude.layout import ABSENT, GYRO, MAGNETOMETER, TRACKER, Starts, Timeline
from analysis.attitude.setup import History, Setup
from analysis.attitude.timeline import Prepared
from analysis.rotations import turn_by
from analysis.sampling import typical_step_s
from analysis.sightings import ALBEDO_SIGMA, SUN, USUAL_ALBEDO, Sightings, first_direction

TURNS_TRIED = 6
TRIAL_S = 2000.0
"""A third of a low orbit, in which the field turns well over a right angle."""

BIAS_SIGMAS_RAD_S = (0.003, 0.05)
"""A cold start is surer with the first, and a poor gyro needs the second."""

MISALIGNMENT_SIGMA_RAD = np.radians(3)
FIRST_WANDER_NT = 30.0
RIVAL_COST = 10.0
RIVAL_RAD = np.radians(10)


def cold_start(prepared: Prepared, field_is_aligned: bool, bias_walk: float) -> tuple[Setup, bool]:
    """A setup with a first attitude for each stretch, and whether any stretch has a rival that fits alike."""
    line = prepared.timeline
    step_s = typical_step_s(line.time_s)
    rate_sigma = 0.3 if prepared.has(GYRO) else min(0.3, 1 / step_s)
    setup = Setup(
        timeline=line,
        sightings=prepared.sightings,
        starts=_one_start(len(line.time_s), np.eye(3), np.zeros(3), 1.0),
        groups={},
        # With no attitude sensor the gyro's axes are the body's, so it has no misalignment of its own.
        scale_basis=(np.eye(9) if prepared.has(TRACKER) else SYMMETRIC_BASIS).reshape(3, 3, -1),
        noise=prepared.noise,
        axes=prepared.axes,
        rate_sigma_rad_s=rate_sigma,
        acceleration_sigma_rad_s2=0.1 * rate_sigma / max(step_s, 1.0),
        bias_walk=bias_walk,
    )
    if prepared.has(GYRO):
        setup = setup.with_group("bias", np.zeros(3), BIAS_SIGMAS_RAD_S[-1])
    if prepared.has(MAGNETOMETER):
        setup = setup.with_group("wander", np.zeros(3), FIRST_WANDER_NT / prepared.typical_field_nT)
        if not field_is_aligned:
            setup = setup.with_group("misalignment", np.zeros(3), MISALIGNMENT_SIGMA_RAD)
    if np.any(prepared.sightings.kind == SUN):
        setup = setup.with_group("albedo", np.full(1, USUAL_ALBEDO), ALBEDO_SIGMA)

    index, found, has_rival = np.full(len(line.time_s), ABSENT), [], False
    index[prepared.starts] = np.arange(len(prepared.starts))
    for rows in np.split(np.arange(len(index)), prepared.starts[1:]):
        best, history, rivalled = _best_trial(setup, rows_of(line, rows))
        found.append(best.warmed(history))
        has_rival |= rivalled
    surest = min(found, key=lambda each: sum(group.sigma.sum() for group in each.groups.values()))
    guesses = (np.concatenate(parts) for parts in list(zip(*(each.starts for each in found), strict=True))[1:])
    return replace(surest, timeline=line, starts=Starts(index, *guesses)), has_rival


def _one_start(rows: int, attitude: Floats, rate_rad_s: Floats, sigma_rad: float) -> Starts:
    return Starts(
        np.r_[0, np.full(rows - 1, ABSENT)], attitude[None].copy(), rate_rad_s[None].copy(), np.array([sigma_rad])
    )


def _best_trial(setup: Setup, stretch: Timeline) -> tuple[Setup, History, bool]:
    seen = complete(stretch.tracker) | complete(stretch.field_body) | (np.diff(stretch.sighted)[:, 0] > 0)
    line = rows_of(stretch, stretch.time_s <= stretch.time_s[seen.argmax()] + TRIAL_S)
    rate_rad_s = _first_rate_rad_s(line)
    trials = [
        replace(setup, timeline=line, starts=_one_start(len(line.time_s), attitude, rate_rad_s, sigma_rad))
        for attitude, sigma_rad in _first_attitudes(line, setup.sightings)
    ]
    if "bias" in setup.groups and not complete(line.tracker).any():
        trials = [trial.with_group("bias", np.zeros(3), sigma) for trial in trials for sigma in BIAS_SIGMAS_RAD_S]
    tracks = [trial.forward() for trial in trials]
    costs = np.nan_to_num([track.cost.sum() for track in tracks], nan=np.inf)
    best = int(np.argmin(costs))
    ends = [track.attitude[-1] for track, cost in zip(tracks, costs, strict=True) if cost <= costs[best] + RIVAL_COST]
    apart_rad = (
        Rotation.from_matrix(tracks[best].attitude[-1]).inv() * Rotation.from_matrix(np.array(ends))
    ).magnitude()
    history = trials[best].smoothed()
    # A rival that lies within the error bars is no surprise.
    return trials[best], history, bool(np.max(apart_rad) > RIVAL_RAD + 3 * length(history.sigma[-1, :3]))


def _first_rate_rad_s(line: Timeline) -> Floats:
    if (rows := np.flatnonzero(complete(line.gyro_rad_s))).size and line.time_s[rows[0]] - line.time_s[0] < 5:
        return np.asarray(line.gyro_rad_s[rows[0]])
    rows = np.flatnonzero(complete(line.tracker))[:6]
    if len(rows) < 2:
        return np.zeros(3)
    attitude = Rotation.from_matrix(line.tracker[rows])
    return np.asarray(
        np.median((attitude[:-1].inv() * attitude[1:]).as_rotvec() / np.diff(line.time_s[rows])[:, None], 0)
    )


def _first_attitudes(line: Timeline, sightings: Sightings) -> list[tuple[Floats, float]]:
    """Guesses at the first row, with their sigmas, carried back from the first directions. Any one may be wild."""
    if (rows := np.flatnonzero(complete(line.tracker))).size:
        # Without a gyro nothing is carried back, and the body may have turned by much.
        doubt_rad_s = BIAS_SIGMAS_RAD_S[-1] if complete(line.gyro_rad_s).any() else 0.3
        return [
            (
                line.tracker[row] @ _turned(line, row).T,
                min(0.05 + doubt_rad_s * (line.time_s[row] - line.time_s[0]), 0.5),
            )
            for row in map(int, rows[[0, min(3, len(rows) - 1)]])
        ]
    rows = np.flatnonzero(complete(line.field_body))[:5]
    if len(rows):
        body = np.median([_turned(line, int(row)) @ line.field_body[row] for row in rows], axis=0)
        frame = unit(np.median(line.field_frame[rows], axis=0))
    else:
        row = int(np.argmax(np.diff(line.sighted)[:, 0] > 0))
        body, frame = first_direction(sightings.take(slice(*line.sighted[row])))
        body = _turned(line, row) @ body
    aligned = Rotation.align_vectors(frame, unit(body))[0]
    turns = Rotation.from_rotvec(np.outer(2 * np.pi * np.arange(TURNS_TRIED) / TURNS_TRIED, frame))
    return [(attitude, 0.5) for attitude in (turns * aligned).as_matrix()]


def _turned(line: Timeline, row: int) -> Floats:
    """The matrix from body axes at `row` into those at the first row, by the raw gyro."""
    total, step, known = np.eye(3), np.eye(3), complete(line.gyro_rad_s)
    if known.any():
        middle_s = (line.time_s[:row] + line.time_s[1 : row + 1]) / 2
        rate_rad_s = np.column_stack(
            [np.interp(middle_s, line.time_s[known], axis) for axis in line.gyro_rad_s[known].T]
        )
        for x, y, z in rate_rad_s * np.diff(line.time_s[: row + 1])[:, None]:
            turn_by(total, x, y, z, step)
    return total
