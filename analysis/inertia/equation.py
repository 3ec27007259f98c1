"""Euler's equation over each step, and its slopes in the inertia and in all that could be taken for inertia.

    0 = d(momentum)/dt + rate x momentum - gravity gradient - dipole x field - drag x velocity - commands - constant
    momentum = inertia rate + wheels

With the inertia at zero, the slopes in it are the paper's regressor.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import SYMMETRIC_BASIS, Floats, Indices
from analysis.inertia.inputs import Stretch, between_rows
from analysis.inertia.smoothing import Smoother
from analysis.models.rigid_body import gravity_gradient_Nm

ENTRIES = SYMMETRIC_BASIS.T.reshape(6, 3, 3)
SHAPES = np.array([ENTRIES[0] - ENTRIES[2], ENTRIES[1] - ENTRIES[2], *ENTRIES[3:]])
"""Changes that keep the trace."""

UNMEASURED = ("dipole", "drag", "constant", "commanded", "magnetic")
"""Unknowns whose slopes hold no sensor's noise, and so are their own instruments."""


class Scale(StrEnum):
    """What the inertia is measured against, by the name that it then has."""

    ABSOLUTE = "inertia"
    WHEEL = "inertia_over_wheel"
    TRACE = "inertia_over_trace"


@dataclass(frozen=True, eq=False)
class Unknown:
    """A group of unknowns, and its prior. A sigma of zero holds it at the mean; one of infinity says nothing."""

    mean: Floats
    sigma: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Equation:
    """`values` holds the groups of `unknowns` that are free, in their order. The groups:

    inertia: its six entries, or against the trace five changes from a sphere.
    wheel_turn: the rotation of the wheels' axes, as the sensor sees them.
    wheel_lag: how much later the wheels are stamped than the sensor.
    wheel_bend: 0 if the wheels' speed runs straight between samples, and 1 if it is smooth.
    hidden: a constant momentum in the body, such as a wheel's that is not logged, or a tachometer's offset.
    gyro_bias, gyro_scale: `rate = (1 + scale) (gyro - bias)`, the scale symmetric.
    dipole, drag, constant: in the body.
    commanded: a factor on each axis's torque. magnetic: one on the torquers'.

    `smoother` keeps noise out of the products. `low_pass` is for the whole equation, in least squares and in plots.
    """

    scale: Scale
    unknowns: Mapping[str, Unknown]
    values: Floats
    smoother: Smoother
    low_pass: Smoother
    is_gyro: bool

    @property
    def free(self) -> dict[str, Unknown]:
        return {name: unknown for name, unknown in self.unknowns.items() if unknown.sigma > 0}

    def place(self, *names: str) -> Indices:
        groups = np.repeat(list(self.free), [len(unknown.mean) for unknown in self.free.values()])
        return np.flatnonzero(np.isin(groups, names))

    def __getitem__(self, name: str) -> Floats:
        return self.values[self.place(name)] if name in self.free else self.unknowns[name].mean

    @property
    def basis(self) -> Floats:
        return SHAPES if self.scale == Scale.TRACE else ENTRIES

    @property
    def inertia(self) -> Floats:
        return np.asarray(np.tensordot(self["inertia"], self.basis, 1) + (self.scale == Scale.TRACE) * np.eye(3) / 3)

    def moved(self, change: Floats) -> "Equation":
        return replace(self, values=self.values + change)

    def corrected(self, stretch: Stretch) -> Stretch:
        """With the sensors' errors taken out."""
        gain = np.eye(3) + np.tensordot(self["gyro_scale"], ENTRIES, 1)
        lag_steps, (slope, bend) = self["wheel_lag"] / stretch.step_s, _slope_and_bend(stretch.wheels)
        wheels = stretch.wheels + lag_steps * slope + (lag_steps**2 / 2 - self["wheel_bend"] / 12) * bend
        wheels = wheels @ Rotation.from_rotvec(self["wheel_turn"]).as_matrix().T
        wheels = wheels * ("wheel_turn" in self.free) + self["hidden"]
        return replace(stretch, rate=(stretch.rate - self["gyro_bias"]) @ gain, wheels=wheels)

    def residual(self, stretch: Stretch) -> Floats:
        """The torque, (n - 1, 3), that is left unexplained over each step of a corrected stretch."""
        return self.taken_by_body(stretch) - self.applied(stretch)

    def taken_by_body(self, stretch: Stretch) -> Floats:
        return self._needed(stretch, stretch.rate @ self.inertia)

    def applied(self, stretch: Stretch) -> Floats:
        """By the wheels and from outside."""
        outside = _gravity(self.inertia, stretch) + sum(
            self._outside(stretch, name) @ self[name] for name in UNMEASURED
        )
        return np.asarray(outside - self._needed(stretch, stretch.wheels))

    def slopes(self, stretch: Stretch) -> Floats:
        """Of the residual, (n - 1, 3, unknowns)."""
        return np.concatenate([self.slopes_in(name, stretch) for name in self.free], axis=2)

    def slopes_in(self, name: str, stretch: Stretch) -> Floats:
        rate, wheels = stretch.rate, stretch.wheels
        if name in UNMEASURED:
            return -self._outside(stretch, name)
        if name == "inertia":
            columns = [self._needed(stretch, rate @ change) - _gravity(change, stretch) for change in self.basis]
        elif name == "wheel_turn":
            columns = [self._needed(stretch, np.cross(axis, wheels)) for axis in np.eye(3)]
        elif name == "hidden":
            columns = [_over_step(np.cross(rate, axis)) for axis in np.eye(3)]
        elif name in ("wheel_lag", "wheel_bend"):
            slope, bend = _slope_and_bend(wheels)
            columns = [self._needed(stretch, slope / stretch.step_s if name == "wheel_lag" else -bend / 12)]
        else:
            changes = rate @ ENTRIES if name == "gyro_scale" else np.broadcast_to(-np.eye(3)[:, None], (3, *rate.shape))
            momentum = rate @ self.inertia + wheels
            columns = [
                self._needed(stretch, change @ self.inertia) + _over_step(np.cross(change, momentum))
                for change in changes
            ]
        return np.stack(columns, axis=2)

    def _needed(self, stretch: Stretch, momentum: Floats) -> Floats:
        """The torque that gives this momentum its course."""
        rate, smooth_rate, smooth_momentum = stretch.rate, self.smoother(stretch.rate), self.smoother(momentum)
        # Of the product only noise times noise is left out, so that smoothing does not distort it.
        turning = np.cross(rate, momentum) - np.cross(rate - smooth_rate, momentum - smooth_momentum)
        if not self.is_gyro:  # the mean of a product is not quite the product of the means
            turning += np.cross(np.gradient(smooth_rate, axis=0), np.gradient(smooth_momentum, axis=0)) / 12
        return np.diff(momentum, axis=0) / stretch.step_s + _over_step(turning)

    @staticmethod
    def _outside(stretch: Stretch, name: str) -> Floats:
        """The torque, (n - 1, 3, k), for a unit of each of a group's k unknowns."""
        if name in ("dipole", "drag"):
            across = stretch.field if name == "dipole" else stretch.velocity
            return np.cross(np.eye(3)[None], _over_step(across)[:, :, None], axis=1)
        if name == "constant":
            return np.broadcast_to(np.eye(3), (len(stretch) - 1, 3, 3))
        torque = np.diff(getattr(stretch, name), axis=0)[:, :, None] / stretch.step_s
        return np.asarray(torque * np.eye(3) if name == "commanded" else torque)


def _gravity(inertia: Floats, stretch: Stretch) -> Floats:
    if not stretch.position.any():
        return np.zeros((len(stretch) - 1, 3))
    return _over_step(gravity_gradient_Nm(inertia, stretch.position))


def _slope_and_bend(values: Floats) -> tuple[Floats, Floats]:
    """First and second differences about each row."""
    bend = np.diff(values, 2, axis=0)
    return np.asarray(np.gradient(values, axis=0, edge_order=2)), np.vstack([bend[:1], bend, bend[-1:]])


def _over_step(values: Floats) -> Floats:
    """The mean from each row to the next, to fourth order."""
    return between_rows(values - _slope_and_bend(values)[1] / 12)
