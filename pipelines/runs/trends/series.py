"""Each parameter's kept values, with its trend and the uplinks beside it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.trend.estimate import Trend, find_trend
from ingest.archive.store import Archive
from ingest.errors import InputError, counted, did_you_mean, listed, quoted
from ingest.times.span import Span, parse_span
from ingest.times.stamps import SECOND_NS
from pipelines.core.display import entry_names
from pipelines.core.findings import Finding
from pipelines.mission.load import load_mission
from pipelines.runs.kept.records import BY_RUN, Record, read_records
from pipelines.runs.kept.staleness import StalenessCheck
from pipelines.runs.trends.channels import with_channels
from pipelines.runs.trends.covariances import full_covariances
from pipelines.runs.trends.selection import PassResult, Use, passes_by_analysis, points_of
from pipelines.runs.windows import Windowing
from pipelines.steps.order import uplinkable_parameters
from pipelines.telemetry.source import Bound
from pipelines.uplink.ledger import read_ledger
from pipelines.uplink.onboard import on_board

MAKE_SOME = "`postpass run` and `postpass reprocess` keep theirs there."


@dataclass(frozen=True)
class UplinkEvent:
    file: str
    at_ns: int
    analyses: frozenset[str]


@dataclass(frozen=True, eq=False)
class ParameterTrend:
    """One parameter. The trend's rows are `used`, and its times are seconds from 1970; it is None if none is.

    `unseen_share` of the good passes gave no like value, since their fit chose other terms.
    `seen_steps_ns` are the steps that good runs found within their own data.
    """

    analysis: str
    parameter: str
    points: Sequence[PassResult]
    used: Sequence[PassResult]
    unseen_share: float
    seen_steps_ns: Sequence[int]
    trend: Trend | None

    @property
    def name(self) -> str:
        return f"{self.analysis}.{self.parameter}"

    @property
    def unit(self) -> str:
        return (self.used or self.points)[-1].parameter(self.parameter).unit

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.used or self.points)[-1].parameter(self.parameter).value.shape

    @property
    def entries(self) -> list[str]:
        return entry_names(self.name, self.shape)


@dataclass(frozen=True, eq=False)
class Trends:
    mission: str
    histories: Sequence[ParameterTrend]
    uplinks: Sequence[UplinkEvent]
    notes: Sequence[Finding]


def trends_of(
    mission: Path,
    archive: Path | None = None,
    names: Sequence[str] = (),
    *,
    span: tuple[Bound, Bound] = (None, None),
    by: str | None = None,
    across_changes: bool = False,
) -> Trends:
    """The trends of the parameters or analyses named, or of all. Only results wholly within the span count."""
    mission_file, store = load_mission(mission), Archive(archive or mission.parent / "archive")
    name, asked, catalog = mission_file.mission.name, parse_span(*span, dated=True), store.require()
    records, notes = _records(store.folder, name, by if by in (None, BY_RUN) else Windowing.of(str(by)).by)
    records = {file: with_channels(record, names) for file, record in records.items()}
    ledger = read_ledger(store.folder)
    staleness = StalenessCheck(
        mission_file, on_board(uplinkable_parameters(mission_file.mission), ledger, name), catalog, across_changes
    )
    passes = passes_by_analysis({file: r for file, r in records.items() if _is_within(r.span_ns, asked)}, staleness)
    known = {
        f"{analysis}.{parameter}": (
            analysis,
            parameter,
            entry_names(f"{analysis}.{parameter}", kept.arrays.value.shape),
        )
        for analysis, own in passes.items()
        for parameter, kept in {key: p for each in own for key, p in each.analysis.parameters.items()}.items()
    }
    if not known:
        cause = f"none of its {counted(len(records), 'kept result')} has a parameter"
        if span != (None, None):
            raise InputError(store.folder, f"{cause} and lies wholly between start and stop.", "Widen the span.")
        raise InputError(store.folder, f"{cause}.", "Run a span on which an analysis gives values.")
    histories = [_history(known[key][0], known[key][1], passes[known[key][0]]) for key in _chosen(names, known)]
    uplinks = [
        UplinkEvent(build.file, sending.at_ns, frozenset(held.analysis for held in build.held))
        for sending, build in ledger.of_mission(name).sent
        if _is_within((sending.at_ns, sending.at_ns), asked)
    ]
    return Trends(name, histories, uplinks, [*notes, *_outdated(histories)])


def _is_within(span_ns: Span, asked: Span) -> bool:
    return asked[0] <= span_ns[0] and span_ns[1] <= asked[1]


def _records(archive: Path, mission: str, by: str | None) -> tuple[dict[str, Record], list[Finding]]:
    records, faults = read_records(archive)
    if not records:
        raise faults[0] if faults else InputError(archive, "it holds no results yet.", MAKE_SOME)
    own = {file: record for file, record in records.items() if record.mission.name == mission}
    others = listed(map(quoted, sorted({record.mission.name for record in records.values()} - {mission})))
    if not own:
        cause = f"it holds results of {others}, and none of {quoted(mission)}."
        raise InputError(archive, cause, "Name the right mission file with -m, or run `postpass reprocess`.")
    dated = {file: record for file, record in own.items() if record.dated}
    if not dated:
        cause = "its results are all of undated runs, which have no place in time."
        raise InputError(archive, cause, "Give each file its starting date as since, under [[source]].")
    if not (chosen := {file: record for file, record in dated.items() if by in (None, record.by)}):
        remedy = f"They are by {listed(sorted({record.by for record in dated.values()}))}."
        raise InputError("--by", f"no kept result is by {quoted(by)}.", remedy)
    notes = [f"Left out: {fault.place}: {fault.cause} {fault.remedy}" for fault in faults]
    notes += [f"The results of {others} are left out."] * bool(others)
    notes += [f"Left out for having no date: {counted(len(own) - len(dated), 'result')}."] * (own != dated)
    return chosen, [Finding("note", "archive", note) for note in notes]


def _chosen(names: Sequence[str], known: Mapping[str, tuple[str, str, list[str]]]) -> list[str]:
    """The parameters that these names select. An entry selects its whole parameter, whose entries share their steps."""
    chosen = []
    for name in names:
        found = [key for key, (_, _, entries) in known.items() if name in entries or f"{key}.".startswith(f"{name}.")]
        if not found:
            remedy = f"{did_you_mean(name, known)}Those kept are {listed(known, 20)}."
            raise InputError("trend", f"no kept result has a parameter {quoted(name)}.", remedy)
        chosen += found
    return list(dict.fromkeys(chosen or known))


def _history(analysis: str, parameter: str, passes: Sequence[PassResult]) -> ParameterTrend:
    points, unseen_share = points_of(passes, parameter)
    used, trend = [each for each in points if each.use == Use.USED], None
    seen_ns = sorted(
        each.analysis.steady_from_ns
        for each in points
        if each.use in (Use.USED, Use.OVERLAPS, Use.OTHER_MEANING)
        and each.analysis.offset == parameter
        and each.analysis.steady_from_ns > each.analysis.span_ns[0]
    )
    if used:
        found, time_ns = [each.parameter(parameter) for each in used], np.array([each.time_ns for each in used])
        covariances, shared = (
            full_covariances(used, parameter) if parameter == used[0].analysis.offset else (None, None)
        )
        trend = find_trend(
            time_ns / SECOND_NS,
            np.array([each.value.ravel() for each in found]),
            np.array([each.sigma.ravel() for each in found]),
            unseen_share=unseen_share,
            known_steps=np.searchsorted(time_ns, np.array(seen_ns, np.int64)).tolist(),
            covariances=covariances,
            shared=shared,
        )
    return ParameterTrend(analysis, parameter, points, used, unseen_share, seen_ns, trend)


def _outdated(histories: Sequence[ParameterTrend]) -> Iterator[Finding]:
    """Notes on the stale results whose data no current result covers."""
    files: dict[str, set[str]] = {}
    for history in histories:
        standing = [each.record.span_ns for each in history.points if each.use != Use.OUTDATED]
        first_ns, last_ns = np.array(standing, np.int64).reshape(-1, 2).T
        for each in (each for each in history.points if each.use == Use.OUTDATED):
            if not ((first_ns <= each.time_ns) & (each.time_ns <= last_ns)).any():
                files.setdefault(each.why, set()).add(each.file)
    for why, own in files.items():
        vouch = " If the change leaves the parameters' meanings alone, --across-changes uses them."
        message = f"{counted(len(own), 'result')} left out as outdated: {why}. `postpass reprocess` renews them."
        yield Finding("note", "archive", message + vouch * why.startswith("the mission file"))
