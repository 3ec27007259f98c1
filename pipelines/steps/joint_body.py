"""The body and what acts on it, as the joint fit is given them."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from analysis import RigidBody
from analysis.arrays import Floats, complete, unit
from analysis.estimation.body_samples import BodySamples, WheelSamples
from analysis.estimation.spacecraft import ENVIRONMENT_TORQUES
from analysis.models.base import Surroundings
from analysis.models.sun_sensor import sunlight
from analysis.models.torquers import Rods
from analysis.sampling import from_each_row, hold, typical_step_s
from pipelines.steps.context import Context
from pipelines.steps.joint_sensors import field_rate_nT_s, usable_values
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.regressors import Regressor


def body_samples(
    context: Context, main: Channel, regressors: Mapping[str, Regressor], vectors: Mapping[str, Floats]
) -> BodySamples:
    mission, actuators, section = context.mission, context.measurements.actuators, context.mission.body
    logged = {name: from_each_row(values) for name, values in usable_values(regressors).items()}
    if "field_nT" in vectors:
        logged["canceller"] = actuators.canceller_dipole_A_m2(main)
        logged |= {"torquers": actuators.rod_commands_A_m2(main)} if mission.torquers else {}
    # With wheels, the command is taken to go to them, and so not to act from outside.
    if not mission.wheels and (command_Nm := actuators.commanded_torque_Nm(main)) is not None:
        logged["torque_command"] = command_Nm
    stated = None
    if section.inertia_kg_m2 is not None:
        stated = RigidBody(inertia_kg_m2=np.array(section.inertia_kg_m2), inertia_relative_sigma=section.relative_sigma)
    return BodySamples(
        time_s=main.time_s,
        surroundings=Surroundings(vectors, logged),
        stated=stated,
        wheels=_wheels(context, main),
        rods=_rods(context) if "torquers" in logged else Rods(),
        torque_relative_sigma=mission.torque_command.relative_sigma if mission.torque_command else 0.0,
        dipole_walk_A_m2_per_sqrt_s=mission.dipole.walk_A_m2_per_sqrt_s or 0.0,
        held_dipole_A_m2=None if mission.dipole.held_A_m2 is None else np.array(mission.dipole.held_A_m2),
        without_torques=frozenset(key for key in ENVIRONMENT_TORQUES if not getattr(section, key)),
        prior_sigmas=section.prior_sigmas,
        custom_torques=context.torques,
    )


def environment_vectors(context: Context, main: Channel, absent: list[MissingChannel]) -> dict[str, Floats]:
    inertial, optional = context.inertial, context.telemetry.optional
    vectors = {"field_nT": optional(partial(inertial.field_nT, main), absent)}
    if inertial.is_on_orbit and (position_m := optional(partial(inertial.position_m, main))) is not None:
        there = inertial.environment_at(main)
        light = sunlight(there.to_sun_gcrs_m, there.sunlit)
        vectors |= {"position_m": position_m, "velocity_m_s": there.velocity_gcrs_m_s, "sunlight": light}
        vectors["to_sun"] = unit(there.to_sun_gcrs_m)
        if (field_nT := vectors["field_nT"]) is not None:  # or a strong torque would hold the clock offset at zero
            vectors["field_rate_nT_s"] = field_rate_nT_s(main.time_s, field_nT)
    return {name: rows for name, rows in vectors.items() if rows is not None and complete(rows).sum() > 3}


def _rods(context: Context) -> Rods:
    section = context.mission.torquers
    assert section is not None
    logged = context.telemetry.channel("torquers.columns", section.columns, section.unit, "A m2", section.select)
    return Rods(
        axes_body=section.axes_in_body,
        gain_sigma=section.gain_sigma,
        axis_sigma_rad=float(np.radians(section.axis_sigma_deg)),
        duty_cycle=section.duty_cycle,
        period_s=typical_step_s(logged.time_s) if len(logged.time_s) > 1 else 0.0,
    )


def _wheels(context: Context, main: Channel) -> WheelSamples | None:
    section, logged = context.mission.wheels, context.measurements.actuators.wheels()
    if section is None or logged is None:
        return None
    context.telemetry.require_overlap(main, logged, np.isfinite(hold(logged.time_s, logged.time_s, main.time_s)))
    return WheelSamples(
        time_s=logged.time_s,
        momentum=logged.values,
        is_absolute=section.inertia_kg_m2 is not None,
        relative_sigma=section.inertia_relative_sigma,
        skew_sigma=float(np.hypot(section.inertia_relative_sigma, np.radians(section.axis_sigma_deg)))
        * (len(section.columns) > 1),
    )
