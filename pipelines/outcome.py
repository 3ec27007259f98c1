"""What a step gives back, and a whole run as the writers of files see it. Neither knows an analysis by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analysis.arrays import Floats
from analysis.results import Result, Verdict
from ingest.errors import InputError
from ingest.times.stamps import Nanoseconds
from pipelines.findings import Finding
from pipelines.plots.style import Plot


@dataclass(frozen=True, eq=False)
class Series:
    """Named columns with a row for each sample of the main sensor."""

    time_ns: Nanoseconds
    columns: Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """One analysis's result, and what goes with it.

    before: the parameters' values until now, which `before_is` names.
    absent: why it was skipped, if that was for want of columns.
    """

    title: str
    result: Result
    findings: Sequence[Finding] = ()
    series: Series | None = None
    plots: Sequence[Plot] = ()
    before: Mapping[str, Floats] = field(default_factory=dict)
    before_is: str = ""
    absent: InputError | None = None


def skipped(title: str, reason: str, absent: InputError | None = None) -> Outcome:
    return Outcome(title=title, result=Result(verdict=Verdict.SKIPPED, reasons=(reason,)), absent=absent)


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """A finished run. `provenance` is as in results.json; `plots` are those that belong to no analysis."""

    provenance: Mapping[str, Any]
    dated: bool
    outcomes: Mapping[str, Outcome]
    findings: Sequence[Finding]
    plots: Sequence[Plot]

    def plots_of(self, analysis: str | None) -> dict[str, Plot]:
        """An analysis's plots, or the run's own, by their files' names without the suffix."""
        if analysis is None:
            return {f"plots/{plot.name}": plot for plot in self.plots}
        return {f"plots/{analysis}_{plot.name}": plot for plot in self.outcomes[analysis].plots}
