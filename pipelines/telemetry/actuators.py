"""What the wheels, the torquers and the thrusters did, in body axes and at a sensor's rows."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, complete
from analysis.models.wheels import wheel_momentum_Nms
from analysis.sampling import mean_of_held
from pipelines.mission.dynamics import TorqueCommand, Torquers
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.onboard import OnBoardCorrection
from pipelines.telemetry.once import once
from pipelines.telemetry.screening import excluded_rows, without_wheel_repeats
from pipelines.telemetry.source import Telemetry


class Actuators:
    """An actuator that the mission file does not declare gives None. Rows are NaN where flagged or not known."""

    def __init__(self, telemetry: Telemetry, canceller: OnBoardCorrection) -> None:
        self._telemetry, self._canceller, self._mission = telemetry, canceller, telemetry.mission_file.mission

    @once
    def wheels(self) -> Channel | None:
        """Their summed momentum at their own rows, in N m s; or over one wheel's inertia, if that is not stated."""
        if (wheels := self._mission.wheels) is None:
            return None
        telemetry = self._telemetry
        logged = telemetry.channel("wheels.columns", wheels.columns, wheels.unit, "rad/s", wheels.select)
        logged = without_wheel_repeats(telemetry, logged)
        momentum = wheel_momentum_Nms(logged.values, np.array(wheels.inertia_kg_m2 or 1.0), wheels.axes_in_body)
        momentum[excluded_rows(telemetry, "wheels", wheels, logged)] = np.nan
        return replace(logged, values=momentum)

    @once
    def canceller_dipole_A_m2(self, main: Channel) -> Floats:
        """What a canceller that runs on the values on board makes; zero if there is none."""
        return -self._canceller.undo(replace(main, values=np.zeros((len(main.time_s), 3))))

    @once
    def rod_commands_A_m2(self, main: Channel) -> Floats:
        """Each torquer's own command, with a column for each rod; with no torquers, there are no columns."""
        torquers = self._mission.torquers
        return self._mean_command("torquers", torquers, "A m2", main) if torquers else np.zeros((len(main.time_s), 0))

    @once
    def commanded_torque_Nm(self, main: Channel) -> Floats | None:
        if (command := self._mission.torque_command) is None:
            return None
        return self._mean_command("torque_command", command, "N m", main) @ command.sensor_to_body.T

    def _mean_command(self, name: str, section: Torquers | TorqueCommand, unit: str, main: Channel) -> Floats:
        """The mean of a held command from each row to the next."""
        screened = self._telemetry.screened(f"{name}.columns", section.columns, section.unit, unit, section.select)
        logged, damaged = screened.rows, screened.damaged[:, None]
        command = mean_of_held(logged.time_s, np.where(damaged, 0.0, logged.values), main.time_s)
        self._telemetry.require_overlap(main, logged, complete(command) & (logged.time_s[-1] >= main.time_s[0]))
        # What was commanded while a damaged row was in force is not known.
        command[mean_of_held(logged.time_s, damaged.astype(float), main.time_s)[:, 0] > 1e-6] = np.nan
        command[excluded_rows(self._telemetry, name, section, main)] = np.nan
        return command
