"""Measuring the disturbance gain: find the sinusoid that the loop rejects worst, fly it, and measure the response."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats
from analysis.control.design import Design, Weights
from analysis.control.plant import Plant
from analysis.control.vehicle import Vehicle
from analysis.simulation.integration import Environment

SETTLING_TIMES = 10.0
MIN_ROWS, MAX_ROWS = 100, 2000
LARGE_ANGLE_RAD = np.radians(60)
AUTHORITY_SHARE = 0.5
"""The test signal's size, as a share of the largest disturbance that the pulses could follow."""


@dataclass(frozen=True, eq=False)
class Probe:
    """`torque_Nm` is held over each period, and sized for the pulses. `angle_rad` is the linearised loop's swing."""

    torque_Nm: Floats
    angle_rad: float


def probe_rows(vehicle: Vehicle, design: Design) -> int:
    slowest_s = design.gains.rate_Nms / design.gains.attitude_Nm
    return int(np.clip(SETTLING_TIMES * slowest_s / vehicle.period_s, MIN_ROWS, MAX_ROWS))


def worst_probe(vehicle: Vehicle, design: Design, errors: Floats, used_kg: float) -> Probe:
    inertia, allocation = vehicle.inertia(errors, used_kg), vehicle.allocation_per_m
    gains, weights, period_s = design.gains, design.weights, vehicle.period_s
    frequency_rad_s = np.r_[0.0, design.bandwidth_rad_s * np.geomspace(1e-3, 2, 150)]
    s = 1j * frequency_rad_s[:, None, None]
    law = gains.attitude_Nm + gains.rate_Nms * s
    # Holding a command delays it by half a period.
    held = vehicle.arms_m(errors, used_kg) @ allocation * law * np.exp(-s * period_s / 2)
    angle = np.linalg.inv(inertia * s**2 + held)
    by_rate = weights.rate_Nm**0.5 * np.linalg.cholesky(inertia).T @ angle * s
    _, sizes, directions = np.linalg.svd(np.concatenate([by_rate, weights.angle_Nm * angle, law * angle], axis=1))
    worst = int(np.argmax(sizes[:, 0]))
    direction = directions[worst, 0].conj()
    direction /= np.exp(1j * np.angle(direction[np.argmax(np.abs(direction))]))
    thrust_per_m = np.abs(allocation @ (law[worst] * angle[worst]) @ direction).max()
    phasor_Nm = AUTHORITY_SHARE * vehicle.thrust_N / 2 / thrust_per_m * direction
    phases = frequency_rad_s[worst] * period_s * np.arange(probe_rows(vehicle, design))
    torque_Nm = np.real(np.exp(1j * phases)[:, None] * phasor_Nm)
    return Probe(torque_Nm, float(np.linalg.norm(angle[worst] @ phasor_Nm)))


def measured_gain(
    weights: Weights, inertia: Floats, angle_rad: Floats, rate_rad_s: Floats, command_Nm: Floats, disturbance_Nm: Floats
) -> float:
    """The L2 gain from the disturbance to the penalised output. Each array has a row for each period."""
    energy = np.einsum("ni,ij,nj->", rate_rad_s, inertia, rate_rad_s)
    penalty = weights.rate_Nm * energy + weights.angle_Nm**2 * np.sum(angle_rad**2) + np.sum(command_Nm**2)
    return float(np.sqrt(penalty / np.sum(disturbance_Nm**2)))


def ideal_gain(vehicle: Vehicle, design: Design, errors: Floats, used_kg: float) -> float:
    """The L2 gain from rest with the true state and ideal nozzles: the greater of a small swing's and a large one's."""
    probe, found = worst_probe(vehicle, design, errors, used_kg), []
    rows, target = len(probe.torque_Nm), np.eye(3)
    nothing = np.zeros((rows + 1, 3))
    environment = Environment(vehicle.period_s, nothing, nothing, nothing, np.zeros(3))
    for swing_rad in (LARGE_ANGLE_RAD / 60, LARGE_ANGLE_RAD):
        plant = Plant(vehicle, errors, environment, target, np.zeros(3), used_kg)
        disturbance_Nm = probe.torque_Nm * swing_rad / probe.angle_rad
        attitude, rate_rad_s, command_Nm = np.empty((rows, 3, 3)), np.empty((rows, 3)), np.empty((rows, 3))
        for k in range(rows):
            if plant.has_run_away:
                return np.inf
            attitude[k], rate_rad_s[k] = plant.attitude, plant.rate_rad_s
            command_Nm[k] = design.gains.torque_Nm(target, plant.attitude, plant.rate_rad_s)
            plant.throttle(vehicle.allocation_per_m @ command_Nm[k], disturbance_Nm[k])
        angle_rad = Rotation.from_matrix(attitude).as_rotvec()
        found.append(
            measured_gain(design.weights, plant.inertia_kg_m2, angle_rad, rate_rad_s, command_Nm, disturbance_Nm)
        )
    return max(found)
