"""What a run returns, and how it shows in a notebook."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from analysis.results import Result, Verdict, summary_of
from analysis.summary import COLOURS, card, folded
from ingest.errors import did_you_mean, listed, quoted
from ingest.times.stamps import SECOND_NS
from pipelines.core.findings import Finding
from pipelines.core.outcome import RunOutcome
from pipelines.reporting.plot_style import figure_of


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Run:
    """A finished run. `document` is the content of results.json, and `withheld` says why a table was not written.

    `out` is None if nothing was written. `declared_units`, `unlisted` and `evidence` are for the terminal and the
    methods below, and are not part of the stable interface.
    """

    out: Path | None
    results: Mapping[str, Result]
    findings: Sequence[Finding]
    uplink_files: Sequence[Path]
    withheld: Mapping[str, str]
    document: Mapping[str, Any]
    declared_units: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    unlisted: Collection[str] = ()
    evidence: RunOutcome | None = None

    @property
    def exit_status(self) -> int:
        """0, or 3 if the mission file contradicts the data or a table was withheld."""
        return 3 if self.withheld or self._errors else 0

    def series(self, analysis: str) -> pd.DataFrame:
        """The content of series/ANALYSIS.parquet, indexed by UTC `time`, or in an undated run by `time_s`.

        `attrs` names the frame, where there is one. The DataFrame is empty if the analysis gave no series.
        """
        evidence = self._evidence_of(analysis)
        if (series := evidence.outcomes[analysis].series) is None:
            return pd.DataFrame()
        time = pd.to_datetime(series.time_ns, unit="ns", utc=True).rename("time")
        index = time if evidence.dated else pd.Index(series.time_ns / SECOND_NS, name="time_s")
        frame = pd.DataFrame(dict(series.columns), index)
        frame.attrs = dict(series.metadata.items())
        return frame

    def figures(self, analysis: str | None = None) -> dict[str, Figure]:
        """An analysis's plots in the report, newly drawn, by name. With no analysis, those of the whole run."""
        return {plot.name: figure_of(plot) for plot in self._evidence_of(analysis).plots_of(analysis).values()}

    def __repr__(self) -> str:
        ran = [f"{name} {result.verdict}" for name, result in self.results.items() if result.verdict != Verdict.SKIPPED]
        errors = [f"errors at {listed(error.key for error in self._errors)}"] * bool(self._errors)
        withheld = [f"{listed(self.withheld)} withheld"] * bool(self.withheld)
        alerts = [f"{len(alerts)} alert{'s' * (len(alerts) > 1)}"] if (alerts := self._alerts) else []
        return f"<Run: {'; '.join([', '.join(ran) or 'all skipped', *errors, *withheld, *alerts, self._place])}>"

    def _repr_html_(self) -> str:
        warnings = [
            *(f"Error at {error.key}: {error.message}" for error in self._errors),
            *(f"{name} is withheld. {reason}" for name, reason in self.withheld.items()),
            *(f"{alert['level'].capitalize()} alert, {alert['about']}: {alert['message']}" for alert in self._alerts),
        ]
        notes = [f"{f.key}: {f.message}" for f in self.findings if f.severity == "note" and f.key not in self.results]
        lines = "".join(f"<div>{escape(line)}</div>" for line in warnings)
        described = self.document.get("analyses", {})
        return card(
            f"Run: {self._place}", COLOURS["failed" if warnings else "skipped"], lines + folded(notes)
        ) + "".join(
            summary_of(result).html(name, described.get(name, {}).get("summary", ()))
            for name, result in self.results.items()
            if name not in self.unlisted
        )

    def __getstate__(self) -> dict[str, Any]:
        """Plots are functions of the whole telemetry, so a run is pickled without them."""
        if self.evidence is None:
            return vars(self)
        outcomes = {name: replace(each, plots=(), absent=None) for name, each in self.evidence.outcomes.items()}
        return vars(self) | {"evidence": replace(self.evidence, outcomes=outcomes, plots=())}

    @property
    def _errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]

    @property
    def _alerts(self) -> Sequence[Mapping[str, str]]:
        return list(self.document.get("alerts", ()))

    @property
    def _place(self) -> str:
        return "no files written" if self.out is None else f"written to {self.out}"

    def _evidence_of(self, analysis: str | None) -> RunOutcome:
        if analysis is not None and analysis not in self.results:
            remedy = did_you_mean(analysis, self.results) + f"It has {listed(self.results, 20)}."
            raise ValueError(f"This run has no analysis {quoted(analysis)}. {remedy}")
        if self.evidence is None:
            raise ValueError("Only a Run that pipelines.run returned has series and figures.")
        return self.evidence
