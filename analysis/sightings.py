"""Sun and horizon sensors: what they read, for the simulator and for both attitude filters.

Each reading is one component of a known vector, `axis . (frame-to-body vector)`. So one lit cell is a measurement too.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, Indices, as_floats, compiled, in_place, length, rows_of, unit
from analysis.environment.frames import EARTH_RADIUS_M
from analysis.filtering.robust import robust_sigma
from analysis.filtering.signal import white_noise

Numbers = TypeVar("Numbers", float, Floats)
ASTRONOMICAL_UNIT_M = 1.495978707e11
SUN, HORIZON = 0, 1
NAMES = {SUN: "sun sensors", HORIZON: "horizon sensor"}

USUAL_ALBEDO, ALBEDO_SIGMA, ALBEDO_WALK = 0.15, 0.2, 0.003
"""It is a state, since clouds and shielding make it anything up to a half. The walk is a root second's."""

PATCHY_ALBEDO = 0.25
"""The share of the Earth's light that an evenly bright Earth gets wrong."""

EDGE_MARGIN_RAD = np.radians(3)
LEAST_LIT = 0.15
UNSTATED_SUN_NOISE = 0.02
HORIZON_OFFSET_RAD = 0.0015
"""What the Earth's flattening does to each angle, RMS round a low polar orbit. At worst it does twice that."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SunSamples:
    """`shares` (n, cells) are the currents over that of full Sun at 1 au; `normals` (cells, 3) are in body axes.

    sunlight: (n, 3) in the inertial frame, towards the Sun and as long as the share of its light at 1 au that arrives.
    position_m: (n, 3) from the Earth's centre, in that frame, for the Earth's light.
    noise, relative_noise: one sigma, as a share of full Sun and of the reading. With neither, 2 % of both is taken.
    """

    time_s: ArrayLike
    shares: ArrayLike
    normals: ArrayLike
    sunlight: ArrayLike
    position_m: ArrayLike
    half_angle_rad: float = np.pi / 2
    noise: ArrayLike | None = None
    relative_noise: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class HorizonSamples:
    """`nadir = (-sin pitch, sin roll cos pitch, cos roll cos pitch)` in the sensor's axes; NaN with no Earth.

    offset_sigma_rad: an error that no number of readings averages out. It is added to the attitude's sigma.
    """

    time_s: ArrayLike
    roll_pitch_rad: ArrayLike
    position_m: ArrayLike
    noise_rad: ArrayLike | None = None
    sensor_to_body: ArrayLike | None = None
    offset_sigma_rad: float = HORIZON_OFFSET_RAD


class Sightings(NamedTuple):
    """m readings in order of time. `axis` is in the body; `vector` and `earth` are in the inertial frame.

    earth: towards it, as long as the sine of its radius. earthshine: of a white Earth, on a cell that faces it.
    edge: the reading below which the Sun may be at the edge of the cell's view.
    """

    time_s: Floats
    kind: Indices
    axis: Floats
    vector: Floats
    value: Floats
    sigma: Floats
    relative: Floats
    edge: Floats
    earth: Floats
    earthshine: Floats

    def take(self, rows: Indices | slice) -> "Sightings":
        return rows_of(self, rows)

    def noisier(self, factors: Floats) -> "Sightings":
        """By a factor for each kind."""
        return self._replace(sigma=self.sigma * factors[self.kind], relative=self.relative * factors[self.kind])


def sunlight(to_sun_m: Floats, sunlit: Floats) -> Floats:
    """Towards the Sun, and as long as the share of its light at 1 au that arrives."""
    return np.asarray(unit(to_sun_m) * (sunlit * (ASTRONOMICAL_UNIT_M / length(to_sun_m)) ** 2)[:, None])


def sun_shares(light: Floats, normals: Floats, half_angle_rad: float = np.pi / 2) -> Floats:
    """(n, cells): each cell's current as a share of that in full Sun at 1 au. Both vectors are in the same axes."""
    share = light @ unit(normals).T
    return np.where(share > np.cos(half_angle_rad) * length(light)[:, None], share, 0.0)


def earth_and_its_shine(position_m: Floats, light: Floats) -> tuple[Floats, Floats]:
    """As in `Sightings`."""
    earth = -unit(position_m) * np.minimum(EARTH_RADIUS_M / length(position_m), 1.0)[:, None]
    return earth, length(earth) * np.maximum(-np.sum(earth * light, axis=1), 0.0)


@compiled
def share_of_earth(facing: Numbers, radius: Numbers) -> Numbers:
    """That a cell sees, from the cosine of its angle to the nadir and the sine of the Earth's radius. Good to 0.05."""
    share = (facing + radius) / (1 + radius)
    return (share * (share > 0)) ** 1.6  # type: ignore[no-any-return]


def roll_and_pitch_rad(nadir: Floats) -> Floats:
    x, y, z = unit(nadir).T
    return np.column_stack([np.arctan2(y, z), -np.arcsin(x)])


def nadir_and_across(roll_pitch_rad: Floats) -> Floats:
    """(n, 3, 3): the nadir, and the directions in which roll and pitch move it."""
    (sin_roll, sin_pitch), (cos_roll, cos_pitch) = np.sin(roll_pitch_rad.T), np.cos(roll_pitch_rad.T)
    nadir = np.column_stack([-sin_pitch, sin_roll * cos_pitch, cos_roll * cos_pitch])
    by_roll = np.column_stack([0 * sin_roll, cos_roll, -sin_roll])
    return np.stack([nadir, by_roll, np.cross(nadir, by_roll)], axis=1)


def sightings_of(sun: SunSamples | None, horizon: HorizonSamples | None) -> Sightings:
    vectors, numbers = np.empty((0, 3)), np.empty(0)
    nothing = Sightings(
        numbers, np.empty(0, np.intp), vectors, vectors, numbers, numbers, numbers, numbers, vectors, numbers
    )
    parts = [nothing, *([_of_sun(sun)] if sun else []), *([_of_horizon(horizon)] if horizon else [])]
    joined = Sightings(*map(np.concatenate, zip(*parts, strict=True)))
    return joined.take(np.argsort(joined.time_s, kind="stable"))


def excess_by_kind(sightings: Sightings, innovation: Floats) -> Floats:
    """The robust size of each kind's innovations; zero for one that has none."""
    return np.array([robust_sigma(innovation[sightings.kind == kind, None])[0] for kind in NAMES])


def first_direction(sightings: Sightings) -> tuple[Floats, Floats]:
    """A rough unit vector at the time of the first, in the body and in the frame."""
    rows = np.flatnonzero((sightings.time_s == sightings.time_s[0]) & (sightings.kind == sightings.kind[0]))
    axes = sightings.axis[rows]
    body = (
        np.cross(axes[0], axes[1]) if sightings.kind[0] == HORIZON else np.linalg.lstsq(axes, sightings.value[rows])[0]
    )
    return unit(np.asarray(body, float)), unit(sightings.vector[0])


def _of_sun(sun: SunSamples) -> Sightings:
    """A dark cell tells little, and in the penumbra the light is not known well. Both are left out."""
    normals = unit(as_floats(sun.normals, "normals", (-1, 3)))
    time_s = as_floats(sun.time_s, "time_s", (-1,))
    shares = as_floats(sun.shares, "shares", (len(time_s), len(normals)))
    light, position_m = (as_floats(getattr(sun, name), name, (len(time_s), 3)) for name in ("sunlight", "position_m"))
    is_lit = shares > max(0.7 * np.cos(sun.half_angle_rad), LEAST_LIT)
    row, cell = np.nonzero(is_lit & (length(light) > 0.95)[:, None])
    is_unstated = sun.noise is None and not sun.relative_noise
    noise = np.broadcast_to(UNSTATED_SUN_NOISE * is_unstated if sun.noise is None else sun.noise, len(normals))
    earth, earthshine = earth_and_its_shine(position_m[row], light[row])
    return Sightings(
        time_s=time_s[row],
        kind=np.full(len(row), SUN, np.intp),
        axis=normals[cell],
        vector=light[row],
        value=shares[row, cell],
        sigma=np.maximum(np.asarray(noise, float)[cell], 1e-6),
        relative=np.full(len(row), UNSTATED_SUN_NOISE if is_unstated else float(sun.relative_noise)),
        edge=np.maximum(np.cos(sun.half_angle_rad - EDGE_MARGIN_RAD), 1.5 * LEAST_LIT) * length(light[row]),
        earth=earth,
        earthshine=earthshine,
    )


def _of_horizon(horizon: HorizonSamples) -> Sightings:
    """The true nadir has no part across the measured one."""
    time_s = as_floats(horizon.time_s, "time_s", (-1,))
    angles_rad = as_floats(horizon.roll_pitch_rad, "roll_pitch_rad", (len(time_s), 2))
    nadir = -unit(as_floats(horizon.position_m, "position_m", (len(time_s), 3)))
    seen = np.isfinite(angles_rad.sum(axis=1) + nadir.sum(axis=1))
    time_s, angles_rad, nadir, count = time_s[seen], angles_rad[seen], nadir[seen], 2 * int(seen.sum())
    noise_rad = white_noise(time_s, angles_rad) if horizon.noise_rad is None and count else horizon.noise_rad
    sigma = np.column_stack([np.cos(angles_rad[:, 1]), np.ones(len(time_s))]) * np.asarray(noise_rad, float)
    mounting = np.eye(3) if horizon.sensor_to_body is None else np.asarray(horizon.sensor_to_body, float)
    return Sightings(
        time_s=np.repeat(time_s, 2),
        kind=np.full(count, HORIZON, np.intp),
        axis=nadir_and_across(angles_rad)[:, 1:].reshape(-1, 3) @ mounting.T,
        vector=np.repeat(nadir, 2, axis=0),
        value=np.zeros(count),
        sigma=np.maximum(np.abs(sigma.ravel()), 1e-6),
        relative=np.zeros(count),
        edge=np.full(count, -np.inf),
        earth=np.zeros((count, 3)),
        earthshine=np.zeros(count),
    )


@in_place
def sighted(seen: Sightings, index: int, body_to_frame: Floats) -> tuple[float, float]:
    """What a reading should be without the Earth's light, and what a white Earth would add."""
    direct = facing = radius = 0.0
    for i in range(3):
        axis = 0.0
        for j in range(3):
            axis += body_to_frame[i, j] * seen.axis[index, j]
        direct, facing = direct + axis * seen.vector[index, i], facing + axis * seen.earth[index, i]
        radius += seen.earth[index, i] ** 2
    if seen.earthshine[index] == 0.0:
        return direct, 0.0
    return direct, seen.earthshine[index] * share_of_earth(facing / radius**0.5, radius**0.5)


@in_place
def sighting_variance(seen: Sightings, index: int, direct: float, reflected: float, doubt: float) -> float:
    """Infinite if the Sun is surely at or past the edge of the cell's view. `doubt` is one sigma of `direct`."""
    if direct + 3 * doubt < seen.edge[index] and seen.value[index] - reflected < 1.3 * seen.edge[index]:
        return np.inf
    # The prediction sizes the noise, since low readings would otherwise count for more; unless it is far off.
    size = min(max(direct + reflected, 0.8 * seen.value[index]), 1.25 * seen.value[index])
    return float(seen.sigma[index] ** 2 + (seen.relative[index] * size) ** 2 + (PATCHY_ALBEDO * reflected) ** 2)


@in_place
def sighting_slopes(seen: Sightings, index: int, body_to_frame: Floats, out: Floats) -> None:
    """Fill in the first three: of the direct light, in a turn of the body about its own axes."""
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        out[i] = 0.0
        for m in range(3):
            across = seen.axis[index, j] * body_to_frame[m, k] - seen.axis[index, k] * body_to_frame[m, j]
            out[i] += across * seen.vector[index, m]


@in_place
def unused_cost(seen: Sightings, index: int) -> float:
    """The -2 log likelihood for a reading that is left out: a little worse than a usual one's, so none gains by it."""
    return float(2 * np.log(seen.sigma[index] + seen.relative[index] * seen.value[index]) + 2)
