"""Nonlinear H-infinity gains, and the proof that they satisfy the Hamilton-Jacobi inequality.

With the rate w, the error quaternion (e, n) at an angle t, a command u of which D u is delivered, and a disturbance d:

    V = a w'Jw / 2 + b w'Je + c (1 - n)          u = -(a w + b e)
    |z|^2 = rate_weight w'Jw + (angle_weight t)^2 + |u|^2
    dV/dt + (|z|^2 - gain^2 |d|^2) / 2 <= 0

The law and the penalty follow Int. J. of Engineering and Technology Innovation 4(1), 2014, pages 1 to 17.
docs/thrusters.md reduces that, for every attitude and rate, to
`_required_margin` <= `_available_margin` - 1 / (2 gain^2).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from analysis.arrays import Floats, length
from analysis.control.vehicle import Vehicle, nozzle_corners
from analysis.results import show_direction
from analysis.rotations import rotation_vector_between

MAX_RATE_GAIN_SHARE = 0.5
"""The share of a rate that the law may remove in one period. It is unstable at 2, or at 1 with a period's delay."""

TOLERANCE = 1e-3
"""The proof covers gains off by this share, and an allocation off by this share of its largest entry."""

MIN_ARM_SHARE = 1e-3


class Impossible(ValueError):
    """No gains can be given. The message says why, and what would mend it."""


@dataclass(frozen=True)
class Weights:
    angle_Nm: float
    rate_Nm: float = 0.0


@dataclass(frozen=True)
class Gains:
    attitude_Nm: float
    rate_Nms: float

    def torque_Nm(self, target: Floats, attitude: Floats, relative_rate_rad_s: Floats) -> Floats:
        """The command, in body axes. It rotates the short way. Both matrices take body vectors into one frame."""
        rotation_vector_between(target, attitude, error_rad := np.empty(3))
        half_rad = math.sqrt(error_rad @ error_rad) / 2
        stiffness_Nm = self.attitude_Nm * (math.sin(half_rad) / half_rad if half_rad else 1.0)
        return -stiffness_Nm * error_rad - self.rate_Nms * relative_rate_rad_s


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """`storage` holds a, b and c. `min_delivered` is the least share of a command that acts along it."""

    gains: Gains
    weights: Weights
    disturbance_gain: float
    storage: tuple[float, float, float]
    min_delivered: float
    bandwidth_rad_s: float


def design_gains(
    vehicle: Vehicle, weights: Weights, *, bandwidth_rad_s: float | None = None, max_gain: float | None = None
) -> Design:
    """The gains with the smallest disturbance gain that can be proved. Raises Impossible.

    That falls as the rate gain rises, so the rate gain is the most that the period, or `bandwidth_rad_s`, allows.
    """
    (min_moment, max_moment), available = _moments(vehicle), _available_margin(vehicle)
    rate_Nms = min_moment * min(MAX_RATE_GAIN_SHARE / vehicle.period_s, bandwidth_rad_s or math.inf)

    def imbalance(log_gain: float) -> float:
        by_rate, by_angle = _required_margin(Gains(math.exp(log_gain), rate_Nms), weights, max_moment)
        return math.log(by_rate / by_angle)

    # One need rises with the attitude gain and the other falls, so the greater is least where they meet.
    gains = Gains(math.exp(brentq(imbalance, -100, 100, xtol=1e-12)), rate_Nms)
    if max(_required_margin(gains, weights, max_moment)) >= available:
        max_b = 2 * available * (rate_Nms * (1 - TOLERANCE)) ** 2 / max_moment - weights.rate_Nm
        max_weight_Nm = max_b * (1 - TOLERANCE) / (1 + TOLERANCE) * math.sqrt(2 * available) / math.pi
        lower = f"angle_weight_N_m below {max_weight_Nm:.3g}" if max_b > 0 else "rate_weight_N_m"
        raise Impossible(
            f"No gains satisfy the Hamilton-Jacobi inequality: the weights ask for a faster loop than "
            f"{rate_Nms / min_moment:.3g} rad/s. Lower {lower}, or allow a faster loop by period_s and "
            "bandwidth_rad_s."
        )
    return prove(vehicle, weights, gains, max_gain=max_gain)


def prove(vehicle: Vehicle, weights: Weights, gains: Gains, *, max_gain: float | None = None) -> Design:
    """The smallest disturbance gain that can be proved for these gains. Raises Impossible if there is none."""
    (min_moment, max_moment), available = _moments(vehicle), _available_margin(vehicle)
    if gains.rate_Nms * vehicle.period_s > MAX_RATE_GAIN_SHARE * min_moment * (1 + TOLERANCE):
        raise Impossible(
            f"A rate gain of {gains.rate_Nms:.3g} N m s is too high for a period of {vehicle.period_s:g} s, which "
            f"allows {MAX_RATE_GAIN_SHARE * min_moment / vehicle.period_s:.3g}. Lower it, or shorten period_s."
        )
    by_rate, by_angle = _required_margin(gains, weights, max_moment)
    if (needed := max(by_rate, by_angle)) >= available:
        fault = "rate gain is too low for the attitude gain" if by_rate > by_angle else "attitude gain is too low"
        raise Impossible(
            f"The Hamilton-Jacobi inequality cannot be met with these gains, at any disturbance gain: the {fault} and "
            f"the weights, and needs a margin of {needed:.3g} where the nozzles leave {available:.3g}. Raise it, or "
            "leave the gains out to have them designed."
        )
    gain = (2 * (available - needed)) ** -0.5
    if max_gain is not None and gain > max_gain:
        raise Impossible(
            f"The Hamilton-Jacobi inequality can be met only at a disturbance gain of {gain:.4g}, and {max_gain:g} is "
            f"asked for. With these errors no gains reach {(2 * available) ** -0.5:.3g}. Raise most_disturbance_gain, "
            "lower the weights, or shorten period_s."
        )
    a, b = gains.rate_Nms, 2 * gains.attitude_Nm
    return Design(
        gains=gains,
        weights=weights,
        disturbance_gain=gain,
        storage=(a, b, 4 * needed * a * b),
        min_delivered=available + 0.5,
        bandwidth_rad_s=a / min_moment,
    )


def steady_error(vehicle: Vehicle, gains: Gains) -> tuple[float, Floats]:
    """The largest angle, in rad, at which a burn settles at any corner of the bounds; and that corner's errors.

    The law has no integral, so it takes an error to command the torque that balances the thrust. Raises Impossible.
    """
    errors = nozzle_corners()
    arms_m = np.concatenate([vehicle.arms_m(errors, used_kg) for used_kg in (0.0, vehicle.fuel_kg)])
    balanced = np.linalg.svd(arms_m)[2][:, 3]
    balanced /= np.take_along_axis(balanced, np.abs(balanced).argmax(axis=1)[:, None], 1)
    allocation = vehicle.allocation_per_m
    torque_Nm = vehicle.thrust_N * balanced @ np.linalg.pinv(np.c_[allocation, np.ones(4)])[:3].T
    if balanced.min() <= 0 or np.abs(torque_Nm @ allocation.T).max() >= vehicle.thrust_N / 2:
        raise Impossible(
            "The nozzles cannot balance a burn: within the bounds, the centre of mass or the nozzles can be so far off "
            "that no on-times cancel the thrust's torque. Narrow the bounds, use less fuel, or widen spacing_m or "
            "cant_deg."
        )
    worst = int(np.argmax(length(torque_Nm)))
    sine = float(length(torque_Nm[worst])) / (2 * gains.attitude_Nm)
    return 2 * math.asin(min(sine, 1.0)), errors[worst % len(errors)]


def _required_margin(gains: Gains, weights: Weights, max_moment: float) -> tuple[float, float]:
    """The margin that the rate's terms need, and that the angle's need, at the worse end of the gains' tolerance."""
    a, b = gains.rate_Nms * (1 - TOLERANCE), 2 * gains.attitude_Nm
    by_rate = (b * (1 + TOLERANCE) + weights.rate_Nm) * max_moment / (2 * a**2)
    return by_rate, (math.pi * weights.angle_Nm / (b * (1 - TOLERANCE))) ** 2 / 2


def _available_margin(vehicle: Vehicle) -> float:
    """The least eigenvalue of the delivery's symmetric part, less a half. It is concave, so least at a corner."""
    axes, arms_m, _ = np.linalg.svd(vehicle.believed_arms_m)
    if arms_m[2] <= MIN_ARM_SHARE * arms_m[0]:
        raise Impossible(
            f"The nozzles make no torque about {_axis(axes[:, 2])}. Give them a cant_deg, and a cant_towards that does "
            "not point through the middle of the square."
        )
    hull_m, allocation = vehicle.arms_hull_m, vehicle.allocation_per_m
    delivery = hull_m @ allocation
    symmetric = (delivery + np.swapaxes(delivery, 1, 2)) / 2
    shares, directions = np.linalg.eigh(symmetric[np.argmin(np.linalg.eigvalsh(symmetric)[:, 0])])
    rounding = np.linalg.norm(hull_m, axis=(1, 2)).max() * math.sqrt(12) * TOLERANCE * np.abs(allocation).max()
    if (least := float(shares[0] - rounding)) <= 0.5:
        raise Impossible(
            f"Within the bounds, the nozzles may deliver as little as {max(least, 0):.0%} of a torque commanded about "
            f"{_axis(directions[:, 0])}, and the Hamilton-Jacobi inequality needs over half. Narrow the bounds, or "
            "widen spacing_m or cant_deg."
        )
    return least - 0.5


def _moments(vehicle: Vehicle) -> tuple[float, float]:
    """The least and the greatest principal moment within the bounds."""
    moments = np.linalg.eigvalsh(vehicle.inertia_hull)
    if moments.min() <= 0:
        raise Impossible(
            "Within the bounds, and with the fuel gone, the inertia may not be positive. Measure it better, or check "
            "fuel_kg and tank_m."
        )
    return float(moments.min()), float(moments.max())


def _axis(vector: Floats) -> str:
    return show_direction(vector * np.sign(vector[np.argmax(np.abs(vector))]))
