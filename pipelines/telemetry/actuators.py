"""What the wheels, the torquers and the thrusters did, in body axes and at a sensor's rows."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, complete
from analysis.sampling import follow, mean_of_held, typical_step_s
from pipelines.mission.dynamics import TorqueCommand, Torquers, Wheels
from pipelines.steps.context import Context
from pipelines.telemetry.onboard import uncorrected
from pipelines.telemetry.resampling import excluded_rows
from pipelines.telemetry.source import Channel, Telemetry


def wheel_momentum(telemetry: Telemetry, wheels: Wheels, main: Channel) -> Floats:
    """In N m s; or over one wheel's inertia, if that is not stated."""
    logged = _renewed(telemetry, telemetry.channel("wheels.columns", wheels.columns, wheels.unit, "rad/s"))
    speed_rad_s = follow(logged.time_s, logged.values, main.time_s)
    telemetry.require_overlap(main, logged, complete(speed_rad_s))
    if typical_step_s(logged.time_s) > 1.5 * typical_step_s(main.time_s):
        # Between their samples the wheels' momentum is a guess, so only the sensor's nearest rows are fitted.
        nearest = np.searchsorted((main.time_s[1:] + main.time_s[:-1]) / 2, logged.time_s)
        speed_rad_s[~np.isin(np.arange(len(main.time_s)), nearest)] = np.nan
    speed_rad_s[excluded_rows(telemetry, "wheels", wheels, main)] = np.nan
    return np.asarray(speed_rad_s * np.array(wheels.inertia_kg_m2 or 1.0) @ wheels.axes_in_body)


def commanded_dipole_A_m2(context: Context, main: Channel) -> Floats:
    """The logged torquers, and a canceller whose commands follow from the values on board."""
    nothing = replace(main, values=np.zeros((len(main.time_s), 3)))
    dipole_A_m2 = -uncorrected(context, context.on_board["dipole"], nothing)
    if torquers := context.mission.torquers:
        dipole_A_m2 += _held(context.telemetry, "torquers", torquers, "A m2", main) @ torquers.axes_in_body
    return dipole_A_m2


def commanded_torque_Nm(telemetry: Telemetry, command: TorqueCommand, main: Channel) -> Floats:
    return _held(telemetry, "torque_command", command, "N m", main) @ command.sensor_to_body.T


def _renewed(telemetry: Telemetry, logged: Channel) -> Channel:
    """Without repeats, if they come in runs of nearly one length: a wheel at rest repeats too, but not so."""
    is_new = np.r_[True, np.diff(logged.values, axis=0).any(axis=1)]
    runs = np.diff(np.flatnonzero(is_new))
    if len(runs) < 10 or np.mean(runs >= 2) < 0.9 or np.mean(np.abs(runs - np.median(runs)) <= 1) < 0.9:
        return logged
    telemetry.note(logged.key, "The wheels are logged faster than they are read, so their repeats are left out.")
    return logged.take(is_new)


def _held(telemetry: Telemetry, name: str, section: Torquers | TorqueCommand, unit: str, main: Channel) -> Floats:
    """The mean command from each row to the next."""
    logged = telemetry.channel(f"{name}.columns", section.columns, section.unit, unit)
    command = mean_of_held(logged.time_s, logged.values, main.time_s)
    telemetry.require_overlap(main, logged, complete(command) & (logged.time_s[-1] >= main.time_s[0]))
    command[excluded_rows(telemetry, name, section, main)] = np.nan
    return command
