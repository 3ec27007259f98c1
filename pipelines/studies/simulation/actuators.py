"""The true wheels and torquers of a simulated pass."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from analysis.models.wheels import wheel_momentum_Nms
from analysis.rotations import rotation_matrix
from analysis.simulation.rods import Rods
from ingest.errors import InputError
from pipelines.studies.simulation.sensor_noise import magnetometer_noise_nT
from pipelines.studies.simulation.setup import SimulationSetup


@dataclass(frozen=True, eq=False)
class TrueWheels:
    """Each wheel's axis in the body, its inertia, its speed at the start, and its tachometer's scale factor."""

    axes: Floats
    inertia_kg_m2: Floats
    start_rad_s: Floats
    scale: Floats

    @property
    def start_Nms(self) -> Floats:
        return wheel_momentum_Nms(self.start_rad_s, self.inertia_kg_m2, self.axes)

    def reading_rad_s(self, momentum_Nms: Floats) -> Floats:
        """Before noise. The wheels share each change of momentum by least squares."""
        gained_Nms = (momentum_Nms - self.start_Nms) @ np.linalg.pinv(self.axes)
        return np.asarray(self.scale * (self.start_rad_s + gained_Nms / self.inertia_kg_m2))


def wheels_of(setup: SimulationSetup) -> TrueWheels | None:
    if (stated := setup.mission.wheels) is None:
        return None
    if stated.inertia_kg_m2 is None:
        place = setup.mission_file.at("wheels")
        raise InputError(place, "their speeds cannot be simulated without their inertia.", "Give inertia_kg_m2.")
    true, count = setup.scenario.wheels, len(stated.columns)
    if len(true.start_rad_s) not in (1, count):
        raise setup.fault("wheels.start_rad_s", f"there are {count} wheels.", "Give one speed, or one for each.")
    misalignment = rotation_matrix(np.radians(setup.draw("wheel misalignment", true.misalignment_deg)))
    return TrueWheels(
        setup.draw_tilted("wheel axes", stated.axes_in_body, true.axis_error_deg) @ misalignment.T,
        np.exp(setup.random("wheel inertia").normal(0, true.inertia_relative_sigma)) * np.array(stated.inertia_kg_m2),
        np.broadcast_to(true.start_rad_s, count),
        1 + setup.draw_errors("tachometers", true.scale_error, count),
    )


def rods_of(setup: SimulationSetup, time_s: Floats) -> Rods:
    """Commands change only at rows that are logged. The laws see the noise that the first magnetometer logs."""
    mission, true, dumping = setup.mission, setup.scenario.torquers, setup.scenario.torquers.dumping
    if dumping and not (mission.wheels and setup.scenario.motion.legs):
        raise setup.fault("torquers.dumping", "it needs wheels that follow legs.")
    axes = mission.torquers.axes_in_body if mission.torquers else np.zeros((0, 3))
    every = setup.rows_in(true.period_s or setup.scenario.period_s)
    command = np.arange(len(time_s)) // (every * setup.rows_in(min(true.hold_s, time_s[-1]) / every))
    gains, error_T = 1 + setup.draw_errors("rod gains", true.gain_error, len(axes)), np.zeros((len(time_s), 3))
    for sensor in mission.magnetometer[:1] if true.is_closed_loop else ():
        error_T = 1e-9 * magnetometer_noise_nT(setup, sensor, len(time_s)) @ sensor.sensor_to_body.T
    return Rods(
        every=every,
        lag_rows=setup.lag_s("torquers") / setup.step_s,
        on_rows=every * (true.duty_cycle or stated_duty_cycle(setup)),
        matrix=np.ascontiguousarray(gains * setup.draw_tilted("rod axes", axes, true.axis_error_deg).T),
        allocation=np.ascontiguousarray(np.linalg.pinv(axes).T, float),
        given=setup.random("torquers").normal(0, true.command_A_m2, (command[-1] + 1, len(axes)))[command],
        field_error=error_T,
        limit=true.limit_A_m2 or np.inf,
        b_dot_gain=true.b_dot_A_m2_s_per_T,
        dumping_gain=dumping.gain_per_s if dumping else 0.0,
        start=dumping.start_N_m_s if dumping else 0.0,
        stop=dumping.stop_N_m_s if dumping else 0.0,
    )


def stated_duty_cycle(setup: SimulationSetup) -> float:
    return setup.mission.torquers.duty_cycle if setup.mission.torquers else 1.0
