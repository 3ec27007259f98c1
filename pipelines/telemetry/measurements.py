"""All that a run measured, as the check and the steps get it."""

from collections.abc import Mapping

from pipelines.telemetry.actuators import Actuators
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.environment import Environment
from pipelines.telemetry.inertial import Inertial
from pipelines.telemetry.onboard import OnBoardCorrection
from pipelines.telemetry.once import once
from pipelines.telemetry.reference_field import ReferenceField, reference_field_at
from pipelines.telemetry.regressors import Regressors
from pipelines.telemetry.sensors import Sensors
from pipelines.telemetry.source import Telemetry
from pipelines.uplink.onboard import OnBoard


class Measurements:
    """A run has one. Each thing is fetched or computed when first asked for and then shared, so change no array.

    telemetry: any column as a channel, and the notes on what was read.
    sensors: each sensor's screened channel.
    actuators, regressors: their signals at a sensor's rows.
    environment: the orbit, the model field and the Sun at any times.
    on_board, corrections: by analysis, the values on board and what the flight software does with them.
    """

    def __init__(self, telemetry: Telemetry, on_board: Mapping[str, OnBoard]) -> None:
        self.telemetry, self.on_board, self.mission = telemetry, on_board, telemetry.mission_file.mission
        self.environment = Environment(telemetry)
        self.regressors = Regressors(telemetry, self.environment)
        self.corrections = {name: OnBoardCorrection(on, telemetry, self.regressors) for name, on in on_board.items()}
        self.sensors = Sensors(telemetry, self.corrections)
        self.actuators = Actuators(telemetry, self.corrections["dipole"])

    @once
    def inertial(self, clock_offset_s: float, /) -> Inertial:
        """Attitudes and reference vectors in the inertial frame, with this offset added to the stamps."""
        return Inertial(self.telemetry, self.environment, self.sensors, clock_offset_s)

    def reference_field(self, main: Channel, *, is_sample: bool = False) -> ReferenceField:
        """The reference field at a channel's rows in its own frame, as a function of the clock offset."""
        return reference_field_at(self.telemetry, self.environment, main, is_sample=is_sample)
