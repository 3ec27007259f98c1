"""What a step gives back, and a whole run as the writers of files see it. Neither knows an analysis by name."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.arrays import Floats
from analysis.results import Result, Verdict
from ingest.errors import InputError
from ingest.times.stamps import Nanoseconds, show_time
from pipelines.core.alerts import Alert
from pipelines.core.findings import CheckResult, Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    """`name` is for its file. `draw` fills an empty figure, and is called only when the plot is wanted."""

    name: str
    title: str
    caption: str
    height_inches: float
    draw: Callable[["Figure"], None]


@dataclass(frozen=True, eq=False)
class Series:
    """Named columns with a row for each sample of the main sensor. `metadata` goes into the Parquet file."""

    time_ns: Nanoseconds
    columns: Mapping[str, np.ndarray]
    metadata: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Signal:
    """One quantity over time, which a limit can be held against. `time_s` counts from the span's start."""

    time_s: Floats
    values: Floats


Row = dict[str, str | float | None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """One analysis's result, and what goes with it.

    before: the parameters' values until now, which `before_is` names.
    absent: why it was skipped, if that was for want of columns.
    describes_pass: it says what the spacecraft did, in the sentences of `summary`, and has nothing to send up.
    is_for_uplink: if not, its parameters stay out of the uplink files, however good they are.
    lists: tables that stand beside the parameters in results.json.
    """

    title: str
    result: Result
    findings: Sequence[Finding] = ()
    series: Series | None = None
    plots: Sequence[Plot] = ()
    before: Mapping[str, Floats] = field(default_factory=dict)
    before_is: str = ""
    absent: InputError | None = None
    describes_pass: bool = False
    is_for_uplink: bool = True
    summary: Sequence[str] = ()
    alerts: Sequence[Alert] = ()
    lists: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    signals: Mapping[str, Signal] = field(default_factory=dict)

    def objected(self, verdict: Verdict, reason: str, error_at: str | None = None) -> "Outcome":
        """A copy with a worse verdict and its reason. `error_at` is the mission key at fault, if one is."""
        verdict = Verdict.FAILED if self.result.verdict == Verdict.FAILED else verdict
        result = replace(self.result, verdict=verdict, reasons=(*self.result.reasons, reason))
        errors = [Finding("error", error_at, reason)] if error_at else []
        return replace(self, result=result, findings=[*self.findings, *errors])


def skipped(title: str, why: str | InputError) -> Outcome:
    reason, absent = (why, None) if isinstance(why, str) else (why.cause[0].upper() + why.cause[1:], why)
    return Outcome(title=title, result=Result(verdict=Verdict.SKIPPED, reasons=(reason,)), absent=absent)


def xyz_columns(pattern: str, vectors: Floats) -> dict[str, Floats]:
    return {pattern.format(axis): vectors[:, k] for k, axis in enumerate("xyz")}


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOutcome:
    """A finished run. `provenance` is as in results.json; `plots` are those that belong to no analysis.

    `declared_units` holds, by analysis, the mission file's unit for each unit of the results that has one.
    `unlisted` names the skipped analyses that the terminal and the report leave out.
    """

    provenance: Mapping[str, Any]
    dated: bool
    start_ns: int
    outcomes: Mapping[str, Outcome]
    findings: Sequence[Finding]
    checked: Sequence[CheckResult]
    plots: Sequence[Plot]
    declared_units: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    unlisted: Collection[str] = ()

    @property
    def alerts(self) -> list[Alert]:
        """Those of every analysis, red first."""
        return sorted((alert for each in self.outcomes.values() for alert in each.alerts), key=lambda a: a.level)

    def show_time(self, time_s: float) -> str:
        """A time that a result gives in seconds from the span's start."""
        return show_time(self.start_ns + 1000 * round(time_s * 1e6), self.dated)

    def plots_of(self, analysis: str | None) -> dict[str, Plot]:
        """An analysis's plots, or the run's own, by their files' names without the suffix."""
        if analysis is None:
            return {f"plots/{plot.name}": plot for plot in self.plots}
        return {f"plots/{analysis}_{plot.name}": plot for plot in self.outcomes[analysis].plots}
