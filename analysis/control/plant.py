"""The true spacecraft under its thrusters, a period at a time, as its tank empties."""

import numpy as np

from analysis.arrays import Floats, compiled
from analysis.control.vehicle import THRUST, Vehicle
from analysis.filtering.kalman import copy_matrix
from analysis.models.rigid_body import body_rate
from analysis.simulation.integration import Cells, Environment, runge_kutta_step

SLICES = 10
"""The number of steps in a period. A valve that shuts within one gives its exact impulse, spread over that step."""

MAX_ROTATION_RAD = 2.0
"""No sampled law can follow a body that rotates further than this in a period."""

_SLICE_STARTS = np.arange(SLICES)[:, None]


class Plant:
    """`attitude` takes body vectors into the inertial frame. It and `rate_rad_s` change in place."""

    def __init__(
        self,
        vehicle: Vehicle,
        errors: Floats,
        environment: Environment,
        attitude: Floats,
        rate_rad_s: Floats,
        used_kg: float = 0.0,
    ) -> None:
        self.attitude, self.rate_rad_s = attitude.copy(), rate_rad_s.copy()
        self.used_kg, self.speed_m_s = used_kg, 0.0
        self._vehicle, self._environment, self._row = vehicle, environment, 0
        half_kg = vehicle.mass_kg / 2  # at which `emptied` is 1
        self._arms_m, self._inertia = vehicle.arms_m(errors, 0.0), vehicle.inertia(errors, 0.0)
        self._arms_change_m = vehicle.arms_m(errors, half_kg) - self._arms_m
        self._inertia_change = vehicle.inertia(errors, half_kg) - self._inertia
        self._ahead_N = vehicle.thrust_N * vehicle.pushes(errors) @ vehicle.plate_to_body[:, 1]
        self._flow_kg_s = vehicle.thrust_N * (1 + vehicle.bounds.thrust_share * errors[THRUST]) / vehicle.exhaust_m_s

    @property
    def inertia_kg_m2(self) -> Floats:
        return self._inertia + self._vehicle.emptied(self.used_kg) * self._inertia_change

    @property
    def arms_m(self) -> Floats:
        return self._arms_m + self._vehicle.emptied(self.used_kg) * self._arms_change_m

    @property
    def has_run_away(self) -> bool:
        return not self.rate_rad_s @ self.rate_rad_s < (MAX_ROTATION_RAD / self._vehicle.period_s) ** 2

    def pulse(self, open_s: Floats, disturbance_Nm: Floats) -> None:
        """Each valve opens at the period's start."""
        vehicle = self._vehicle
        shares = np.minimum(np.maximum(open_s * (SLICES / vehicle.period_s) - _SLICE_STARTS, 0.0), 1.0)
        self._fly(vehicle.thrust_N * shares @ self.arms_m.T + disturbance_Nm)
        self.speed_m_s += float(self._ahead_N @ open_s) / (vehicle.mass_kg - self.used_kg)
        self.used_kg += float(self._flow_kg_s @ open_s)

    def throttle(self, thrust_N: Floats, disturbance_Nm: Floats) -> None:
        """Ideal nozzles: steady over the period, of any size and sign, and using no fuel."""
        self._fly(np.tile(self.arms_m @ thrust_N + disturbance_Nm, (SLICES, 1)))

    def _fly(self, torques_Nm: Floats) -> None:
        """The fuel takes its own momentum with it, so the rate carries over a change of inertia."""
        inertia = self.inertia_kg_m2
        inverse = np.ascontiguousarray(np.linalg.inv(inertia), float)
        _period(self._row, torques_Nm, inertia, inverse, *self._environment, self.attitude, self.rate_rad_s)
        self._row += 1


@compiled
def _period(
    k: int,
    torques: Floats,
    inertia: Floats,
    inverse: Floats,
    step_s: float,
    field: Floats,
    position: Floats,
    drag: Floats,
    drag_offset: Floats,
    magnetisation: Floats,
    attitude: Floats,
    rate: Floats,
) -> None:
    """The environment comes in its parts, since numba is slow to take a named tuple from Python."""
    environment = Environment(step_s, field, position, drag, drag_offset, magnetisation)
    cells = Cells(field[:0], field[:0], field, np.zeros(3))
    state, work, matrices, nothing = np.zeros((3, 3)), np.zeros((17, 3)), np.zeros((3, 3, 3)), np.zeros(3)
    copy_matrix(attitude, matrices[0])
    for i in range(3):
        for j in range(3):
            state[1, i] += inertia[i, j] * rate[j]
    for step in range(len(torques)):
        torque = torques[step]
        runge_kutta_step(
            k, step, len(torques), inertia, inverse, environment, cells, nothing, torque, nothing, state, work, matrices
        )
    copy_matrix(matrices[0], attitude)
    body_rate(state[1], nothing, inverse, rate)
