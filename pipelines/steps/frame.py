"""What a step is, and what it is given."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from pipelines.inputs import Progress
from pipelines.mission.load import MissionFile
from pipelines.mission.schema import Mission
from pipelines.outcome import Outcome
from pipelines.surroundings import Surroundings
from pipelines.telemetry import Telemetry


@dataclass(frozen=True)
class Context:
    """`earlier` holds the outcomes of the steps that have run, by analysis."""

    mission_file: MissionFile
    telemetry: Telemetry
    surroundings: Surroundings
    progress: Progress
    earlier: Mapping[str, Outcome]

    @property
    def mission(self) -> Mission:
        return self.mission_file.mission


@dataclass(frozen=True)
class Step:
    """`run` gives an outcome for each analysis that it made, by name.

    `sections` names the mission file's sections that it reads, and `needs` the steps that must run first.
    """

    name: str
    run: Callable[[Context], dict[str, Outcome]]
    sections: tuple[str, ...]
    needs: tuple[str, ...] = ()
