"""Starting with no attitude or rate. One direction leaves a turn and a spin about itself open, so many are tried."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, complete, length, unit
from analysis.gyroless.inputs import Stretch
from analysis.gyroless.setup import Setup
from analysis.gyroless.ukf import Track
from analysis.sightings import first_direction

TRIAL_S, TRIAL_STEP_S = 3000.0, 5.0
"""Half a low orbit, in which the field turns right round."""

SPIN_RAD_S = np.radians(0.3)
"""The spacing of the spins tried: about twice as fast as the field itself turns."""

ROUNDS = ((6, (0,), 1.0), (6, (-1, 1), 1.0), (8, (0, -1, 1), 5.0), (8, (-2, 2, -4, 4, -7, 7), 1.0))
"""How many turns, which spins, and how many times the usual dipole. The search ends once two starts find one fit."""

RIVAL_COST = 30.0
RIVAL_RAD = np.radians(10)
FITTING_SIGMAS = 1.5


def cold_start(blank: Setup) -> tuple[Setup | None, bool]:
    """A setup whose start is close, or None; and whether another attitude fits alike."""
    line = blank.stretch.line
    head = blank.stretch.take(np.flatnonzero(line.time_s <= line.time_s[0] + TRIAL_S))
    body, frame = _first_direction(head)
    rate, rate_sigma = _first_rate(head)
    head = head.thinned(min(TRIAL_STEP_S, 0.15 / (float(length(rate)) + 1e-9)))
    # Some torque noise lets a filter that began badly find its way.
    loose = replace(blank, stretch=head, torque_noise=1e-6 * float(np.trace(blank.inertia)) / 3)
    found: list[tuple[float, Setup, Floats]] = []
    for turns, spins, dipoles in ROUNDS:
        prior = loose.prior.copy()
        prior[loose.place("dipole")] *= dipoles**2
        starts = _starts(replace(loose, prior=prior), body, frame, rate, rate_sigma, turns, spins)
        for _, start in sorted(((start.cost(), start) for start in starts), key=lambda pair: pair[0])[:3]:
            if settled := _settled(start):
                found.append(settled)
        found.sort(key=lambda each: each[0])
        alike = [end for cost, _, end in found[1:] if cost < found[0][0] + RIVAL_COST]
        if alike and _fits(found[0][1].forward()):
            break
    if not found:
        return None, False
    _, best, end = found[0]
    has_rival = any(Rotation.from_matrix(end.T @ other).magnitude() > RIVAL_RAD for other in alike)
    return replace(best, stretch=blank.stretch, torque_noise=0.0), has_rival


def _settled(setup: Setup) -> tuple[float, Setup, Floats] | None:
    """Its cost once it starts from its own answer, and its last attitude. The wide start's own cost is mostly luck."""
    for _ in range(2):
        if (history := setup.smoothed()) is None:
            return None
        setup = setup.warmed(history)
    track = setup.forward()
    # Without the price of the prior, which differs from start to start.
    cost = float(track.cost.sum()) - float(np.linalg.slogdet(setup.prior)[1])
    return (cost, setup, track.attitude[-1]) if np.isfinite(cost) else None


def _fits(track: Track) -> bool:
    sigmas = np.r_[track.field_innovation.ravel(), track.sighting_innovation]
    return bool(np.nanmean(np.minimum(sigmas**2, 36)) < FITTING_SIGMAS)


def _starts(
    setup: Setup, body: Floats, frame: Floats, rate: Floats, rate_sigma: float, turns: int, spins: tuple[int, ...]
) -> Iterator[Setup]:
    along, aligned = np.outer(body, body), Rotation.align_vectors(frame, body)[0]
    is_field = complete(setup.stretch.line.field_body)[:5].any()
    angle_root = 2.2 / turns * along + (0.1 if is_field else 0.4) * (np.eye(3) - along)
    rate_covariance = (0.6 * SPIN_RAD_S) ** 2 * along + (rate_sigma**2 + (0.4 * SPIN_RAD_S) ** 2) * np.eye(3)
    for turn in range(turns):
        attitude = (Rotation.from_rotvec(2 * np.pi * turn / turns * frame) * aligned).as_matrix()
        for spin in spins:
            yield setup.started(attitude, angle_root, rate + spin * SPIN_RAD_S * body, rate_covariance)


def _first_direction(stretch: Stretch) -> tuple[Floats, Floats]:
    """In the body and in the frame. The middle one of the first few, since any may be a spike."""
    line = stretch.line
    rows = np.flatnonzero(complete(line.field_body))[:3]
    if len(stretch.sightings.time_s) and (len(rows) == 0 or rows[0] > 4):
        return first_direction(stretch.sightings)
    return unit(np.median(line.field_body[rows], axis=0)), unit(line.field[rows[0]])


def _first_rate(stretch: Stretch) -> tuple[Floats, float]:
    """The steady rate that best turns the measured field while it moves by a radian, and a sigma for that."""
    line = stretch.line
    rows = np.flatnonzero(complete(line.field_body) & (line.time_s < line.time_s[0] + 300))
    if len(rows) < 8:
        return np.zeros(3), np.radians(0.7)
    direction, time_s = unit(line.field_body[rows]), line.time_s[rows]
    moved = np.flatnonzero(length(direction - direction[0]) > 0.9)
    count = max(int(moved[2]) if len(moved) > 2 else len(rows), 8)
    direction, time_s = direction[:count], time_s[:count]
    swept = np.cumsum(np.r_[np.zeros((1, 3)), (direction[1:] + direction[:-1]) / 2 * np.diff(time_s)[:, None]], axis=0)
    # direction = first direction + swept x rate, with a weak pull of the rate to zero.
    design = np.concatenate(
        [np.cross(swept[:, :, None], np.eye(3)[None], axis=1), np.tile(np.eye(3), (count, 1, 1))], axis=2
    )
    pull = np.eye(3, 6) * 0.02 * np.sqrt(count) / np.radians(3)
    rate = np.linalg.lstsq(np.vstack([design.reshape(-1, 6), pull]), np.r_[direction.ravel(), np.zeros(3)])[0][:3]
    return np.asarray(rate, float), 0.1 * float(length(rate))
