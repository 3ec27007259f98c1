"""What a step is, and what it is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from analysis.results import Result, Verdict
from ingest.errors import InputError
from pipelines.core.findings import Finding
from pipelines.core.outcome import Outcome
from pipelines.core.progress import Progress
from pipelines.mission.load import MissionFile
from pipelines.mission.schema import Mission
from pipelines.telemetry.environment import Surroundings
from pipelines.telemetry.resampling import SUNLIT, Regressor, regressor
from pipelines.telemetry.source import Absent, Channel, Telemetry
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.parameters import Offer

Found = TypeVar("Found")
PLACING = ("orbit", "source")
"""The sections that put the spacecraft in space and time."""


@dataclass(frozen=True)
class Context:
    """`earlier` holds the outcomes of the steps that have run, and `on_board` what flies, by analysis.

    `checked` holds what the check of the mission file found.
    """

    mission_file: MissionFile
    telemetry: Telemetry
    surroundings: Surroundings
    progress: Progress
    earlier: Mapping[str, Outcome]
    on_board: Mapping[str, OnBoard]
    checked: Sequence[Finding] = ()

    @property
    def mission(self) -> Mission:
        return self.mission_file.mission

    def error_at(self, *sections: str) -> Finding | None:
        """An error that the check or an earlier step found in one of these sections of the mission file."""
        findings = (*self.checked, *(finding for outcome in self.earlier.values() for finding in outcome.findings))
        return next((f for f in findings if f.severity == "error" and f.key.partition(".")[0] in sections), None)

    def stopped(self, title: str, *sections: str) -> Outcome | None:
        """The outcome of an analysis that rests on these sections, if one has an error."""
        if (error := self.error_at(*sections)) is None:
            return None
        return Outcome(
            title=title, result=Result(verdict=Verdict.FAILED, reasons=(f"It rests on the error at {error.key}.",))
        )

    def optional(self, fetch: Callable[[], Found], absent: list[Absent] | None = None) -> Found | None:
        """A channel that the step can do without. If it is not there, that is noted and added to `absent`."""
        try:
            return fetch()
        except Absent as error:
            self.telemetry.note("source", f"A channel is not used: {error.cause}")
            if absent is not None:
                absent.append(error)
            return None

    def regressors(self, key: str, columns: Sequence[str], main: Channel) -> dict[str, Regressor]:
        """The columns that the mission file lists at `key`, at the main channel's rows."""
        found = {}
        for column in columns:
            if column != SUNLIT or self.telemetry.has(SUNLIT):
                found[column] = regressor(self.telemetry, key, column, main)
            elif self.mission.orbit:
                found[column] = Regressor(self.surroundings.sunlit(main.time))
            else:
                cause = f"{SUNLIT} is no column, and there is no [orbit] to work it out from."
                raise InputError(self.mission_file.at(key), cause, "Add an orbit, or take it off the list.")
        return found


@dataclass(frozen=True)
class Step:
    """`run` gives an outcome for each analysis that it made, by name, and any earlier one that it bettered.

    `needs` names the steps that must run first. `offers` gives what its analyses have for uplink tables.
    """

    name: str
    run: Callable[[Context], dict[str, Outcome]]
    needs: tuple[str, ...] = ()
    offers: Callable[[Mission], dict[str, Offer]] = lambda _: {}


def with_regressors(outcome: Outcome, regressors: Mapping[str, Regressor]) -> Outcome:
    """Name each coefficient's unit where its file stated one, and distrust one whose column was logged too slowly."""
    parameters = dict(outcome.result.parameters)
    for column, logged in regressors.items():
        if (kept := parameters.get(name := f"coefficient.{column}")) is None:
            continue
        parameters[name] = replace(kept, unit=kept.unit.replace("per unit", f"per {logged.unit or 'unit'}"))
        if logged.too_slow:
            outcome = outcome.objected(Verdict.WEAK, logged.too_slow)
    return replace(outcome, result=replace(outcome.result, parameters=parameters))
