"""The samples of a joint fit, as the method of instrumental variables takes them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, complete
from analysis.estimation.joint import Joint
from analysis.estimation.solution import Solution
from analysis.estimation.timeline import interpolated
from analysis.inertia.inputs import ControlLaw, InertiaSamples
from analysis.inertia.instrumental.estimate import InstrumentalFit, instrumental_inertia
from analysis.models.triad import Triad, calibrated
from analysis.models.wheels import Wheels
from analysis.rotations import inverse, transform
from analysis.sampling import follow, follow_attitude, mean_of_held


class Guidance(NamedTuple):
    """The commanded body-to-frame quaternions, and the law that followed them."""

    time_s: Floats
    xyzw: Floats
    controller: ControlLaw | None


def instrumental_fit_of(joint: Joint, solution: Solution, guidance: Guidance | None) -> InstrumentalFit | None:
    """On the gyro's rows with its errors removed, or else on the attitude sensor's. Flexing counts with the wheels."""
    given, gyro, values = joint.record.observations, solution.problem.sensor("gyro"), solution.estimate.values
    body, main = given.body, given.gyro if gyro else given.attitude
    if body is None or main is None:
        return None
    time_s, rate_rad_s = np.asarray(main.time_s, float), None
    if given.gyro and gyro and isinstance(gyro.model, Triad):
        offset = gyro.model.offset.at(
            solution.estimate.at(joint.record.timeline.nearest(time_s)[0])[0], given.gyro_prior.regressors
        )
        rate_rad_s = calibrated(np.asarray(given.gyro.rate_body_rad_s, float), gyro.model.matrix(values), offset.value)
    vectors = {name: _at(body.time_s, rows, time_s) for name, rows in body.surroundings.vectors.items()}
    if not body.surroundings.in_body:
        frame_to_body = inverse(solution.motion_at(time_s).attitude)
        vectors = {name: transform(frame_to_body, rows) for name, rows in vectors.items() if joint.record.has_direction}
    commands = {
        n: mean_of_held(body.time_s, np.nan_to_num(rows), time_s)
        for n, rows in body.surroundings.logged.items()
        if rows.ndim == 2
    }
    dipole_A_m2 = (
        commands.get("canceller", 0.0)
        + commands.get("torquers", np.zeros((len(time_s), len(body.rods.axes_body))))
        @ body.rods.axes_body
        * body.rods.duty_cycle
    )
    wheels = _at(body.wheels.time_s, body.wheels.momentum, time_s) if body.wheels else None
    logged = solution.problem.sensor("wheels")
    if wheels is not None and logged and isinstance(logged.model, Wheels) and (flexing := logged.model.flexing):
        state = solution.estimate.trajectory.state(logged.surroundings)
        wheels += interpolated(time_s, logged.time_s, flexing.momentum_Nms(values, state).value)
    is_absolute = bool(body.wheels and body.wheels.is_absolute)
    samples = InertiaSamples(
        time_s=time_s,
        body_to_frame_xyzw=given.attitude.body_to_frame_xyzw if given.attitude and not gyro else None,
        gyro_rad_s=rate_rad_s,
        wheel_momentum_Nms=wheels if is_absolute else None,
        wheel_speed_rad_s=None if is_absolute else wheels,
        torque_Nm=commands.get("torque_command"),
        torquer_dipole_A_m2=dipole_A_m2 if "field_nT" in vectors else None,
        position_m=None if "gravity_gradient" in body.without_torques else vectors.get("position_m"),
        velocity_m_s=None if "drag" in body.without_torques else vectors.get("velocity_m_s"),
        field_nT=vectors.get("field_nT"),
        guidance_xyzw=_guidance_at(guidance, time_s) if guidance else None,
        controller=guidance.controller if guidance else None,
        torque_relative_sigma=body.torque_relative_sigma,
        gyro_bias_sigma_rad_s=solution.largest_sigma("gyro.bias") + 1e-12 * joint.record.rate_scale_rad_s
        if gyro
        else 0.0,
        gyro_scale_sigma=solution.largest_sigma("gyro.scale") + 1e-12 if gyro else 0.0,
    )
    return instrumental_inertia(
        samples, stated_kg_m2=np.asarray(body.stated.inertia_kg_m2, float) if body.stated else None
    )


def _at(time_s: Floats, values: Floats, at_s: Floats) -> Floats:
    known = complete(values)
    return follow(time_s[known], values[known], at_s) if known.any() else np.full((len(at_s), 3), np.nan)


def _guidance_at(guidance: Guidance, time_s: Floats) -> Floats | None:
    if (logged := complete(guidance.xyzw)).sum() < 2:
        return None
    matrices, xyzw = (
        follow_attitude(guidance.time_s[logged], guidance.xyzw[logged], time_s),
        np.full((len(time_s), 4), np.nan),
    )
    if not (known := complete(matrices)).any():
        return None
    xyzw[known] = Rotation.from_matrix(matrices[known]).as_quat()
    return xyzw
