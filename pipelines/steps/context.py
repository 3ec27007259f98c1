"""What a step is, and what it is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from analysis.estimation.custom_torque import CustomTorque
from analysis.results import Result, Verdict
from analysis.verdict_rules import SIGNIFICANT_SIGMAS
from pipelines.core.findings import Finding
from pipelines.core.outcome import Outcome
from pipelines.core.progress import Progress
from pipelines.mission.schema import Mission
from pipelines.steps.magcal_prior import PriorCalibration
from pipelines.telemetry.inertial import Inertial
from pipelines.telemetry.measurements import Measurements
from pipelines.telemetry.regressors import Regressor
from pipelines.telemetry.sensors import Sensors
from pipelines.telemetry.source import Telemetry
from pipelines.uplink.parameters import UplinkableParameters

Found = TypeVar("Found")

ORBIT_AND_TIME = ("orbit", "source")
"""The sections that put the spacecraft in space and time."""
ORBIT_OFFSET = "offset_from_orbit"
"""The clock's and a TLE's errors together, which is what places the readings on the orbit."""


@dataclass(frozen=True)
class Context:
    """`checked` holds what the check of the mission file found, and `earlier` the outcomes of the steps so far.

    `priors` holds, by analysis, a calibration from other rows than this run's. `torques` are the user's own.
    """

    measurements: Measurements
    progress: Progress
    checked: Sequence[Finding] = ()
    earlier: Mapping[str, Outcome] = field(default_factory=dict)
    priors: Mapping[str, PriorCalibration] = field(default_factory=dict)
    torques: Sequence[CustomTorque] = ()
    _shared: dict[object, Any] = field(default_factory=dict)

    def shared(self, work: Callable[["Context"], Found]) -> Found:
        """Work that several steps rest on. It is done once in a run, for the first that asks."""
        if work not in self._shared:
            self._shared[work] = work(self)
        return cast(Found, self._shared[work])

    @property
    def mission(self) -> Mission:
        return self.measurements.mission

    @property
    def telemetry(self) -> Telemetry:
        return self.measurements.telemetry

    @property
    def sensors(self) -> Sensors:
        return self.measurements.sensors

    @property
    def inertial(self) -> Inertial:
        """The inertial frame's view, at the clock offset of a good calibration if that is clearly not zero."""
        good = (outcome.result for outcome in self.earlier.values() if outcome.result.verdict == Verdict.GOOD)
        found = filter(None, (each.beside.get(ORBIT_OFFSET, each.parameters.get("clock_offset")) for each in good))
        offsets = [float(offset.value) for offset in found if abs(offset.value) > SIGNIFICANT_SIGMAS * offset.sigma]
        return self.measurements.inertial([*offsets, 0.0][0])

    def error_at(self, *sections: str) -> Finding | None:
        """An error that the check or an earlier step found in one of these sections of the mission file."""
        findings = (*self.checked, *(finding for outcome in self.earlier.values() for finding in outcome.findings))
        return next((f for f in findings if f.severity == "error" and f.key.partition(".")[0] in sections), None)

    def stopped(self, title: str, *sections: str) -> Outcome | None:
        """The outcome of an analysis that rests on these sections, if one has an error."""
        if (error := self.error_at(*sections)) is None:
            return None
        return Outcome(
            title=title,
            result=Result(
                verdict=Verdict.FAILED, reasons=(f"It was not run: first correct the error at {error.key}.",)
            ),
        )


@dataclass(frozen=True)
class Step:
    """`run` gives an outcome for each analysis that it made, by name, and any earlier one that it bettered.

    `needs` names the steps that must run first. `uplinkable_parameters` gives what uplink tables may take from it.
    """

    name: str
    run: Callable[[Context], dict[str, Outcome]]
    needs: tuple[str, ...] = ()
    uplinkable_parameters: Callable[[Mission], dict[str, UplinkableParameters]] = lambda _: {}
    describes_pass: bool = False


def with_regressors(outcome: Outcome, regressors: Mapping[str, Regressor], prefix: str = "coefficient.") -> Outcome:
    """Name each coefficient's unit where its file stated one, and distrust one whose column was logged too slowly."""
    parameters = dict(outcome.result.parameters)
    for column, logged in regressors.items():
        if (kept := parameters.get(name := prefix + column)) is None:
            continue
        parameters[name] = replace(kept, unit=kept.unit.replace("per unit", f"per {logged.unit or 'unit'}"))
        if logged.too_slow:
            outcome = outcome.objected(Verdict.WEAK, logged.too_slow)
    return replace(outcome, result=replace(outcome.result, parameters=parameters))
