"""Setting up the flight: the true body, what acts on it, and what steers it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, unit
from analysis.environment.sun import sun_gcrs_m
from analysis.simulation.body import drag_force_N, drawn_inertia, drawn_tensor, magnetisation
from analysis.simulation.flight import Control, Flight, Mode, Runaway, Track
from analysis.simulation.guidance import Slew, follow_slews, rate_and_acceleration
from analysis.simulation.integration import Cells, Environment
from analysis.simulation.rods import Rods
from ingest.errors import InputError
from pipelines.studies.simulation.actuators import TrueWheels, rods_of, wheels_of
from pipelines.studies.simulation.environment import World
from pipelines.studies.simulation.sensor_noise import tracker_error_rad
from pipelines.studies.simulation.setup import SimulationSetup

SPIN_RAMP_S = 30.0
SOLAR_PRESSURE_PA = 4.54e-6
"""On a black surface at 1 au: 1,361 W/m2 over the speed of light."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Spacecraft:
    setup: SimulationSetup
    inertia_kg_m2: Floats
    mode: Mode
    wheels: TrueWheels | None
    rods: Rods
    environment: Environment
    control: Control
    attitude: Floats
    rate_rad_s: Floats

    def flight(self, cells: Cells, dipole_A_m2: Floats) -> Flight:
        first = (self.attitude, self.rate_rad_s, self.wheels.start_Nms if self.wheels else np.zeros(3))
        return Flight(
            self.inertia_kg_m2, self.mode, self.environment, self.control, self.rods, cells, dipole_A_m2, first
        )

    def fly(self, flight: Flight, to_row: int) -> Track:
        try:
            return flight.fly(to_row)
        except Runaway as error:
            cause = f"the body spins out of all bounds after {error.args[0] * self.setup.step_s:g} s."
            remedy = "Give slower turns, a controller that is stable at its period, or weaker torques."
            raise self.setup.fault(self.setup.motion_key, cause, remedy) from None


def spacecraft_of(setup: SimulationSetup, world: World) -> Spacecraft:
    motion, stated = setup.scenario.motion, _stated_inertia(setup)
    given = motion.attitude_xyzw
    first = Rotation.from_quat(given) if given else Rotation.random(rng=setup.random("attitude"))
    guidance = _guidance(setup, world, first)
    control = _control(setup, guidance, np.array(setup.mission.body.inertia_kg_m2 or stated))
    attitude, rate_rad_s = guidance[0], control.rate[0]
    if control.first_row:
        attitude = Rotation.random(rng=setup.random("tumble")) if motion.legs else first
        direction = unit(setup.random("rate").normal(size=3))
        rate_rad_s = np.radians(motion.rate_deg_s if len(motion.rate_deg_s) == 3 else motion.rate_deg_s[0] * direction)
    return Spacecraft(
        setup=setup,
        inertia_kg_m2=(inertia_kg_m2 := _true_inertia(setup, stated)),
        mode=_mode(setup, inertia_kg_m2),
        wheels=wheels_of(setup),
        rods=rods_of(setup, world.time_s),
        environment=_environment(setup, world),
        control=control,
        attitude=attitude.as_matrix(),
        rate_rad_s=rate_rad_s,
    )


def _stated_inertia(setup: SimulationSetup) -> Floats:
    """The stated inertia. A body that an unlogged torque steers, as on a bench, needs none and gets the identity."""
    mission = setup.mission
    if inertia := setup.scenario.body.inertia_kg_m2 or mission.body.inertia_kg_m2:
        return np.array(inertia)
    if mission.wheels or mission.torque_command or not setup.scenario.motion.legs:
        raise setup.fault("body", "nothing says what the inertia is.", "Give inertia_kg_m2 under [body].")
    return np.eye(3)


def _true_inertia(setup: SimulationSetup, stated: Floats) -> Floats:
    body, rng = setup.scenario.body, setup.random("inertia")
    inertia = drawn_inertia(rng, stated, body.inertia_relative_sigma, body.inertia_max_relative_error or np.inf)
    if inertia is None:
        cause = "hardly any inertia this far off could be a real body's"
        cause += ", and lie within inertia_max_relative_error." if body.inertia_max_relative_error else "."
        raise setup.fault("body.inertia_relative_sigma", cause, "Give a smaller sigma.")
    return inertia


def _mode(setup: SimulationSetup, inertia_kg_m2: Floats) -> Mode:
    if (given := setup.scenario.body.flexible_mode) is None:
        return Mode()
    # The moment is that which a torque about the axis meets, so the rest of the body always has a positive inertia.
    axis = unit(np.array(given.axis))
    coupling = axis * np.sqrt(given.inertia_share / (axis @ np.linalg.solve(inertia_kg_m2, axis)))
    return Mode(coupling, 2 * np.pi * given.frequency_hz, given.damping_ratio)


def solar_pressure_arm_Nm(setup: SimulationSetup, world: World) -> Floats:
    if (given := setup.scenario.body.solar_pressure) is None:
        return np.zeros(3)
    if world.space is None:
        raise setup.fault("body.solar_pressure", "there is no Sun on a bench.")
    return np.asarray(SOLAR_PRESSURE_PA * given.coefficient * given.area_m2 * np.array(given.offset_m))


def magnetic_tensors(setup: SimulationSetup) -> dict[str, Floats]:
    """The body's eddy and induced coefficients, by their keys in the scenario."""
    given = setup.scenario.dipole.model_dump(include={"eddy_S_m4", "induced_A_m2_per_T"})
    return {
        key: drawn_tensor(setup.random(key), value) if isinstance(value, float) else np.array(value)
        for key, value in given.items()
    }


def _environment(setup: SimulationSetup, world: World) -> Environment:
    body, space, nothing = setup.scenario.body, world.space, np.zeros(world.field_nT.shape)
    has_gravity = setup.mission.body.gravity_gradient if body.gravity_gradient is None else body.gravity_gradient
    force_N, offset_m = nothing, np.zeros(3)
    if drag := body.drag:
        if space is None:
            raise setup.fault("body.drag", "there is no drag on a bench.")
        force_N = drag_force_N(space.velocity_m_s, **drag.model_dump(exclude={"offset_m", "day_night_ratio"}))
        if (ratio := drag.day_night_ratio) > 1:
            sun_height = np.sum(unit(space.position_m) * unit(sun_gcrs_m(world.time)), axis=1, keepdims=True)
            force_N *= 1 + (ratio - 1) / (ratio + 1) * sun_height
        offset_m = np.array(drag.offset_m)
    position_m = space.position_m if space and has_gravity else nothing
    field_T, position_m, force_N = map(np.ascontiguousarray, (1e-9 * world.field_nT, position_m, force_N))
    return Environment(setup.step_s, field_T, position_m, force_N, offset_m, magnetisation(**magnetic_tensors(setup)))


def _slews(setup: SimulationSetup, span_s: float) -> Iterator[Slew]:
    motion, rng = setup.scenario.motion, setup.random("axes")
    for leg in cycle(motion.legs or ()) if motion.repeat else motion.legs or ():
        axis = unit(np.array(leg.axis) if leg.axis else rng.normal(size=3))
        duration_s = leg.duration_s or 2 * (span_s + (leg.ramp_s or SPIN_RAMP_S))
        ramp_s = leg.ramp_s or (duration_s / 2 if leg.angle_deg else min(SPIN_RAMP_S, duration_s / 2))
        rate_deg_s = leg.angle_deg / (duration_s - ramp_s) if leg.angle_deg else leg.rate_deg_s or 0.0
        yield Slew(np.radians(rate_deg_s) * axis, duration_s, ramp_s)


def _guidance(setup: SimulationSetup, world: World, first: Rotation) -> Rotation:
    motion = setup.scenario.motion
    since_s = world.time_s + (motion.lead_s or 0.0) - (motion.free_s or 0.0)
    guidance = follow_slews(_slews(setup, max(since_s[-1], 0.0)), since_s)
    if sway := motion.sway:
        swing = np.sin(2 * np.pi * world.time_s[:, None] / sway.period_s)
        guidance = guidance * Rotation.from_rotvec(np.radians(sway.amplitude_deg) * swing)
    if not motion.in_orbit_frame:
        return first * guidance
    if world.space is None:
        raise setup.fault(f"{setup.motion_key}.in_orbit_frame", "a bench has no orbit frame.")
    return Rotation.from_matrix(world.space.orbit_to_gcrs) * (first * guidance if motion.attitude_xyzw else guidance)


def _control(setup: SimulationSetup, guidance: Rotation, believed_kg_m2: Floats) -> Control:
    mission, motion, controller = setup.mission, setup.scenario.motion, setup.controller
    if motion.legs and mission.wheels and np.linalg.matrix_rank(mission.wheels.axes_in_body, 1e-3) < 3:
        remedy = "Give wheels about three axes, or a scenario with no legs."
        raise InputError(setup.mission_file.at("wheels.axes"), "these wheels cannot steer all three axes.", remedy)
    every = setup.rows_in(controller.period_s)
    rate_rad_s, acceleration_rad_s2 = rate_and_acceleration(guidance, setup.step_s, every)
    torque_sigma = mission.torque_command.relative_sigma if mission.torque_command and not mission.wheels else 0.0
    return Control(
        first_row=every * round((motion.free_s or 0) / controller.period_s) if motion.legs else len(rate_rad_s),
        every=every,
        attitude=guidance.as_matrix(),
        rate=rate_rad_s,
        acceleration=acceleration_rad_s2,
        error=tracker_error_rad(setup, len(rate_rad_s)),
        inertia=believed_kg_m2,
        kp=controller.kp_per_s2,
        kd=controller.kd_per_s,
        ki=controller.ki_per_s3,
        lag_s=controller.derivative_lag_s,
        max_torque=motion.most_torque_N_m or np.inf,
        by_wheels=mission.wheels is not None,
        delivered=np.diag(1 + setup.random("torque").normal(0, torque_sigma, 3)),
    )
