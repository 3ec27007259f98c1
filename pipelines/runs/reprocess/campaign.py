"""`reprocess`: every window of one mission or a fleet, each kept as soon as it is done."""

import tempfile
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from ingest.archive.store import Archive
from ingest.errors import InputError, quoted
from ingest.times.span import Span, parse_span
from ingest.times.stamps import show_time
from pipelines.core.findings import Finding
from pipelines.core.parallel.local import Lost
from pipelines.core.parallel.work import Countdown, as_finished, check_place
from pipelines.core.progress import Progress
from pipelines.core.strict_json import plain
from pipelines.mission.load import load_mission
from pipelines.runs.kept.from_run import record_of
from pipelines.runs.kept.priors import ARCHIVE, Priors
from pipelines.runs.kept.records import FOLDER, Record, digest, keep, read_records
from pipelines.runs.reprocess.fingerprint import Fingerprinter
from pipelines.runs.runner import check_and_analyse
from pipelines.runs.windows import Windowing, windows_of
from pipelines.steps.magcal_prior import PriorCalibration
from pipelines.steps.order import steps_for
from pipelines.telemetry.measurements import Measurements
from pipelines.telemetry.source import Bound, Telemetry


@dataclass(frozen=True)
class Job:
    """All that a worker is sent. The paths are absolute, and it reads the files itself."""

    mission: Path
    archive: Path
    span_ns: Span
    only: tuple[str, ...]
    by: str
    fingerprint: str
    priors: Mapping[str, PriorCalibration] = field(default_factory=dict)


@dataclass(frozen=True)
class Failure:
    """`trace` is there if the fault is ours."""

    message: str
    trace: str = ""


@dataclass(eq=False)
class Window:
    job: Job
    status: Literal["waiting", "done", "unchanged", "failed"] = "waiting"
    verdicts: dict[str, str] = field(default_factory=dict)
    errors: list[Finding] = field(default_factory=list)
    failure: Failure | None = None

    def conclude(self, status: Literal["done", "unchanged"], record: Record) -> None:
        self.status, self.errors = status, [finding for finding in record.findings if finding.severity == "error"]
        self.verdicts = {name: str(analysis.verdict) for name, analysis in record.analyses.items()}

    def summary(self) -> dict[str, Any]:
        return {
            "start": show_time(self.job.span_ns[0]),
            "stop": show_time(self.job.span_ns[1]),
            "status": self.status,
            "verdicts": self.verdicts,
            "errors": [{"key": error.key, "message": error.message} for error in self.errors],
            "failure": self.failure and self.failure.message,
        }


@dataclass(frozen=True, eq=False)
class Campaign:
    """One mission's windows."""

    name: str
    mission: Path
    archive: Path
    windows: Sequence[Window]
    notes: Sequence[Finding]


def reprocess(
    missions: Sequence[Path],
    windowing: Windowing,
    *,
    archive: Path | None = None,
    span: tuple[Bound, Bound] = (None, None),
    only: Sequence[str] = (),
    again: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = lambda _: None,
    prior: Path | str | None = None,
) -> list[Campaign]:
    """Nothing is written but the kept results, and those by this process alone. Bad input shows before any is.

    With a `prior`, the windows that give no good calibration alone are then run again with it.
    """
    check_place(jobs, scheduler)
    asked, campaigns = parse_span(*span, dated=True), list[Campaign]()
    for mission in {mission.resolve(): mission for mission in missions}.values():
        progress(f"Finding the windows of {mission}")
        new = _planned(mission, archive or mission.parent / "archive", windowing, asked, tuple(only), again)
        for twin in (c for c in campaigns if (c.name, c.archive.resolve()) == (new.name, new.archive.resolve())):
            cause = f"{twin.mission} has the same archive and the same name, {quoted(new.name)}."
            raise InputError(mission, cause, "Give each spacecraft a name of its own, or their results would mix.")
        campaigns.append(new)
        Priors.of(None if prior == ARCHIVE else prior, load_mission(mission), Archive(new.archive))
    _run_waiting(campaigns, jobs, scheduler, progress)
    if prior is not None:
        campaigns = [_planned_with_priors(campaign, prior, again) for campaign in campaigns]
        _run_waiting(campaigns, jobs, scheduler, progress)
    return campaigns


def _run_waiting(campaigns: Sequence[Campaign], jobs: int | None, scheduler: str | None, progress: Progress) -> None:
    waiting = [window for campaign in campaigns for window in campaign.windows if window.status == "waiting"]
    countdown = Countdown(len(waiting), "windows", progress)
    for index, found in as_finished(run_window, [window.job for window in waiting], jobs, scheduler):
        window = waiting[index]
        if isinstance(found, Record):
            keep(window.job.archive, found)
            window.conclude("done", found)
        else:
            window.status = "failed"
            window.failure = Failure(f"{found.cause}\n{found.remedy}") if isinstance(found, Lost) else found
        countdown.tick()


def exit_status(campaigns: Sequence[Campaign]) -> int:
    windows = [window for campaign in campaigns for window in campaign.windows]
    if any(window.failure and window.failure.trace for window in windows):
        return 1
    return 3 if any(window.failure or window.errors for window in windows) else 0


def _planned(
    mission: Path, folder: Path, windowing: Windowing, asked: Span, only: tuple[str, ...], again: bool
) -> Campaign:
    mission_file, archive = load_mission(mission), Archive(folder)
    fingerprinter, (records, faults) = Fingerprinter(mission_file, archive, only), read_records(folder)
    kept = {r.fingerprint: r for r in sorted(records.values(), key=lambda r: r.created) if r.by == windowing.by}
    windows = []
    for span_ns in windows_of(mission_file, archive, windowing, asked):
        job = Job(
            mission.absolute(), folder.absolute(), span_ns, only, windowing.by, fingerprinter.fingerprint(span_ns)
        )
        windows.append(Window(job))
        if job.fingerprint in kept and not again:
            windows[-1].conclude("unchanged", kept[job.fingerprint])
    if any(window.status == "waiting" for window in windows):
        _require_writable(folder)
    notes = [Finding("note", "archive", " ".join(str(fault).split("\n"))) for fault in faults]
    return Campaign(mission_file.mission.name, mission, folder, windows, notes)


def _planned_with_priors(campaign: Campaign, source: Path | str, again: bool) -> Campaign:
    priors = Priors.of(source, load_mission(campaign.mission), Archive(campaign.archive))
    records, notes = read_records(campaign.archive)[0].values(), list(campaign.notes)
    created = {record.fingerprint: record for record in sorted(records, key=lambda record: record.created)}
    for window in (window for window in campaign.windows if window.status != "failed"):
        chosen = priors.chosen(window.job.span_ns)
        if any(window.verdicts.get(name) in ("weak", "failed") for name in priors.candidates):
            notes += priors.notes(chosen)
        if not any(window.verdicts.get(name) in ("weak", "failed") for name in chosen):
            continue
        alone, window.job = created[window.job.fingerprint], replace(window.job, priors=chosen)
        kept, window.status = created.get(_with_priors(window.job)), "waiting"
        if kept and kept.created > alone.created and not again:
            window.conclude("unchanged", kept)
    return replace(campaign, notes=list({note.message: note for note in notes}.values()))


def _with_priors(job: Job) -> str:
    """The fingerprint of a window's results, with the priors that it was given."""
    priors = {name: [each.provenance, plain(asdict(each.calibration))] for name, each in job.priors.items()}
    return digest([job.fingerprint, priors]) if priors else job.fingerprint


def _require_writable(archive: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=archive / FOLDER if (archive / FOLDER).exists() else archive).close()
    except OSError as error:
        cause = f"the results could not be kept here: {error.strerror}."
        raise InputError(archive, cause, "Check the permissions, or reprocess a copy of the archive.") from None


def run_window(job: Job) -> Record | Failure:
    """Analyse one window in a worker. Any fault becomes a Failure, so that it costs no other window."""
    try:
        return _analysed(job)
    except InputError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure(f"there is not enough memory for it.\n{Lost.remedy}")
    except Exception as error:
        return Failure(f"a fault in postpass: {error!r}.\nPlease report it.", traceback.format_exc())


def _analysed(job: Job) -> Record:
    mission_file, archive = load_mission(job.mission), Archive(job.archive)
    fingerprinter = Fingerprinter(mission_file, archive, job.only)
    if fingerprinter.fingerprint(job.span_ns) != job.fingerprint:
        cause = "the worker found other files than this command did: they changed meanwhile, or are not shared."
        raise InputError(job.mission, cause, "Run this again. Workers must see the same files under the same paths.")
    telemetry = Telemetry(mission_file, [], archive, start=show_time(job.span_ns[0]), stop=show_time(job.span_ns[1]))
    measurements = Measurements(telemetry, fingerprinter.boards)
    run_outcome = check_and_analyse(measurements, steps_for(job.only), lambda _: None, job.priors)
    record = record_of(run_outcome, telemetry.span_ns, fingerprinter.boards, fingerprinter.catalog)
    return record.model_copy(update={"by": job.by, "fingerprint": _with_priors(job)})
