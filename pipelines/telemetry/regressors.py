"""Regressors: the currents, switches and temperatures that a bias or a dipole may follow."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Mask, rms
from analysis.filtering.signal import off_curve
from analysis.sampling import follow, hold, is_switch, typical_step_s
from ingest.errors import InputError
from pipelines.core.units import factor
from pipelines.mission.dynamics import Torquers
from pipelines.mission.sensors import Magnetometer
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.environment import Environment
from pipelines.telemetry.once import once
from pipelines.telemetry.resampling import required_column
from pipelines.telemetry.source import Telemetry

MAX_ROUGHNESS = 0.25
"""How far a slowly logged regressor's rows may lie off their neighbours' curve, as a share of its spread."""
SUNLIT = "sunlit"
"""The name of the regressor that needs no column: the share of the Sun in view."""


@dataclass(frozen=True, eq=False)
class Regressor:
    """A logged quantity at the main sensor's rows. `too_slow` says why they cannot be trusted between its own."""

    values: Floats
    unit: str = ""
    too_slow: str = ""


class Regressors:
    def __init__(self, telemetry: Telemetry, environment: Environment) -> None:
        self._telemetry, self._environment = telemetry, environment

    def at(self, key: str, columns: Iterable[str], main: Channel) -> dict[str, Regressor]:
        """The columns that the mission file lists at `key`, at the main channel's rows."""
        return {column: self._one(key, column, main) for column in columns}

    def of_magnetometer(self, sensor: Magnetometer, main: Channel, excluded: Mask) -> dict[str, Regressor]:
        """Those that it lists, and the command of each rod that works while it is read."""
        return self.at("magnetometer.regressors", sensor.regressors, main) | self.rods_at(sensor, main, excluded)

    def rods_at(self, sensor: Magnetometer, main: Channel, excluded: Mask) -> dict[str, Regressor]:
        columns = self._telemetry.mission_file.mission.coupled_torquers(sensor)
        try:
            rods = self.at("magnetometer.regressors", columns, main)
        except InputError:  # nobody asked for these, and the analyses that need the torquers will say what is wrong
            return {}
        return {name: rod for name, rod in rods.items() if rod.values[~excluded].any()}

    @once
    def _one(self, key: str, column: str, main: Channel) -> Regressor:
        mission_file = self._telemetry.mission_file
        mission = mission_file.mission
        for sensor in mission.magnetometer if key.startswith("magnetometer") else ():
            if mission.torquers and sensor.columns == main.columns and column in mission.coupled_torquers(sensor):
                return _rod_command(self._telemetry, mission.torquers, column, main, sensor.torquer_coupling)
        if column != SUNLIT or self._telemetry.has(SUNLIT):
            return _logged(self._telemetry, key, column, main)
        if not mission.orbit:
            cause = f"{SUNLIT} is no column, and there is no [orbit] to work it out from."
            raise InputError(mission_file.at(key), cause, "Add an orbit, or take it off the list.")
        return Regressor(self._environment.at(main.time).sunlit)


def _rod_command(telemetry: Telemetry, torquers: Torquers, column: str, main: Channel, timing: str) -> Regressor:
    """In force at each reading, and zero where it is not known.

    A command with a reading's own stamp was most often worked out from that reading, which saw the previous one.
    """
    logged = telemetry.channel("torquers.columns", torquers.columns, torquers.unit, "A m2", torquers.select)
    command = logged.values[:, torquers.columns.index(column)] / factor(torquers.unit, "A m2")
    before_s = 0.01 * typical_step_s(logged.time_s) * (timing == "previous")
    return Regressor(np.nan_to_num(hold(logged.time_s, command, main.time_s - before_s)), torquers.unit)


def _logged(telemetry: Telemetry, key: str, column: str, main: Channel) -> Regressor:
    """A logged column at the main channel's rows. One with two levels is a switch, and is held between its rows."""
    logged = required_column(telemetry, key, column, main)
    values = (hold if is_switch(logged.values) else follow)(logged.time_s, logged.values[:, 0], main.time_s)
    telemetry.require_overlap(main, logged, np.isfinite(values))
    step_s = typical_step_s(logged.time_s)
    is_rough = rms(off_curve(logged.time_s, logged.values)) > MAX_ROUGHNESS * np.std(logged.values)
    if is_rough and step_s > 1.5 * typical_step_s(main.time_s):
        too_slow = f"{column} changes much between its rows, {step_s:g} s apart, so its coefficient is underestimated."
        return Regressor(values, logged.unit, f"{too_slow} Log it faster, or take it off the regressors.")
    return Regressor(values, logged.unit)
