"""One round of the watcher. Each step is recorded before the next begins, and can be repeated without harm."""

import json
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from ingest.archive.store import Archive
from ingest.errors import InputError
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.alerts import Alert
from pipelines.core.output_folder import REPORT
from pipelines.core.progress import Counted, Level, Progress, counting
from pipelines.mission.load import load_mission
from pipelines.mission.schema import Mission
from pipelines.runs.finished_run import Run
from pipelines.runs.kept.priors import Priors
from pipelines.runs.runner import run
from pipelines.runs.watch import inbox
from pipelines.runs.watch.logbook import HISTORY, NAME, Logbook, Pass, Value
from pipelines.runs.watch.mission_page import INDEX, write_page
from pipelines.steps.operations.limits import alerts_outside
from pipelines.steps.order import DESCRIBING, steps_for
from pipelines.telemetry.source import Telemetry

COMMAND_TIMEOUT_S = 60
MAX_LEAD_S = 86400
TABLE_STATES = {
    "written": "The table {} was written for review.",
    "withheld": "The table {} is withheld.",
    "not needed": "The table {} needs no update.",
}


@dataclass(frozen=True, kw_only=True)
class Watcher:
    """`on_alert` is a program and its arguments. `tell` is given a line for each thing done."""

    inbox: Path
    mission: Path
    archive: Path
    site: Path
    only: Sequence[str] = ()
    prior: str | None = None
    settle_s: float = 10.0
    on_alert: Sequence[str] = ()
    tell: Callable[[str], None] = lambda _: None
    progress: Progress = lambda _: None

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Check the options and the folders, and keep a second watcher out."""
        steps_for(self.only)
        Priors.of(self.prior, load_mission(self.mission), Archive(self.archive))
        if not self.inbox.is_dir():
            raise InputError(self.inbox, "there is no such folder.", "Name the folder in which the files arrive.")
        for own in (self.site, self.archive):
            if own.resolve().is_relative_to(self.inbox.resolve()):
                raise InputError(own, "it lies in the inbox.", "Choose a folder outside it, with -o or --archive.")
        if (self.site / INDEX).exists() and not (self.site / NAME).exists():
            raise InputError(self.site / INDEX, "postpass did not write it.", "Choose another folder with -o.")
        try:
            self.site.mkdir(parents=True, exist_ok=True)
            with FileLock(self.site / ".lock", timeout=0):
                yield
        except Timeout:
            raise InputError(self.site, "another watcher is at work here.", "Wait for it, or stop it.") from None
        except OSError as error:
            cause = f"it cannot be used: {error.strerror}."
            raise InputError(error.filename or self.site, cause, "Check the free space and the permissions.") from None

    def unsettled_s(self) -> float:
        """How long until every file now in the inbox counts as complete, if none changes."""
        ages_s = inbox.waiting(self.inbox, load_mission(self.mission).mission).values()
        return max([0.0, *(self.settle_s - age_s for age_s in ages_s)])

    def round(self, *, renews_page: bool = True) -> set[str]:
        """Do all that waits. Gives the levels of alert and the verdicts of the passes that it analysed."""
        mission, logbook = load_mission(self.mission).mission, Logbook.load(self.site)
        files = [path for path, age_s in inbox.waiting(self.inbox, mission).items() if age_s >= self.settle_s]
        for path in counting(files, "Taking", "files", self.progress, Level.BATCH):
            self._take(path, mission, logbook)
        pending = [each for each in logbook.passes if each.is_pending]
        for each in counting(pending, "Analysing", "passes", self.progress, Level.BATCH):
            (self._check_limits if each.is_between else self._analyse)(each, logbook)
            logbook.save(self.site)
        if renews_page or files or pending:
            self.progress(Counted("Writing the mission page", level=Level.BATCH))
            self._publish(mission, logbook)
        for each in logbook.passes if self.on_alert else ():
            if each.is_unannounced:
                if not self._announce(each, mission):
                    break
                each.announced = each.alerts
                logbook.save(self.site)
        return {state for each in pending for state in (*(a.level for a in each.alerts), *each.verdicts.values())}

    def _publish(self, mission: Mission, logbook: Logbook) -> None:
        for month, older in logbook.retire(self.site, announces=bool(self.on_alert)).items():
            write_page(self.site, mission.name, older, self.archive, month)
        set_aside = self.inbox / inbox.SET_ASIDE
        logbook.set_aside = {name: why for name, why in logbook.set_aside.items() if (set_aside / name).exists()}
        logbook.save(self.site)
        write_page(self.site, mission.name, logbook, self.archive)

    def _take(self, path: Path, mission: Mission, logbook: Logbook) -> None:
        try:
            inbox.take(path, mission, Archive(self.archive), logbook, self.site)
        except Exception as error:  # whatever one file does, the others must still be taken
            at_fault = Path(str(error.place)) if isinstance(error, InputError) else path
            if at_fault != path and any(map(at_fault.is_relative_to, (self.archive, self.site / HISTORY))):
                raise  # the file is not at fault
            place, reason = inbox.free_place(self.inbox / inbox.SET_ASIDE, path.name), _reason(error)
            place.with_name(f"{place.name}.reason").write_text(reason + "\n", encoding="utf-8", errors="replace")
            logbook.set_aside[place.relative_to(self.inbox / inbox.SET_ASIDE).as_posix()] = reason
            self.tell(f"Set aside: {reason}")
        else:
            place = inbox.free_place(self.inbox / inbox.DONE, path.name)
            self.tell(f"Took {path.name}.")
        logbook.save(self.site)
        path.rename(place)

    def _analyse(self, each: Pass, logbook: Logbook) -> None:
        done, each.error = None, ""
        # What stops a calibration, such as a stale orbit, need not hide what the spacecraft did.
        for only, prior in ((self.only, self.prior), ([step.name for step in DESCRIBING], None)):
            try:
                done = run(
                    mission=self.mission,
                    out=self.site / "passes" / each.folder,
                    archive=self.archive,
                    start=show_time(each.span_ns[0]),
                    stop=show_time(each.span_ns[1]),
                    only=only,
                    prior=prior,
                    progress=self.progress,
                )
                break
            except Exception as error:
                each.error = each.error or _reason(error)
        each.alerts, each.summary, each.values, each.verdicts = [], [], {}, {}
        if done:
            _note_results(each, done)
        if each.error:
            each.alerts.append(Alert("yellow", "Not wholly analysed" if done else "Not analysed", each.error))
            each.verdicts["run"] = "failed"
        each.alerts = sorted([*logbook.spin_up(each), *each.alerts], key=lambda alert: alert.level)
        each.is_pending, each.has_report = False, done is not None
        self.tell(f"Pass {each.start}: {_in_brief(each.alerts)}")

    def _check_limits(self, each: Pass, logbook: Logbook) -> None:
        mission_file = load_mission(self.mission)
        # A violation may begin in the file before, and last long enough only with this one.
        lead_s = max((limit.persistence_s for limit in mission_file.mission.limits.values()), default=0)
        span_ns = (each.span_ns[0] - round(min(lead_s, MAX_LEAD_S) * SECOND_NS), each.span_ns[1])
        try:
            start, stop = map(show_time, span_ns)
            telemetry = Telemetry(mission_file, [], Archive(self.archive), start=start, stop=stop)
            each.alerts = sorted(alerts_outside(telemetry, logbook.spans_ns(span_ns)), key=lambda alert: alert.level)
        except Exception as error:
            each.alerts = [Alert("yellow", "Limits not checked", _reason(error))]
        each.is_pending = False
        self.tell(f"Between passes, from {each.start}: {_in_brief(each.alerts)}")

    def _announce(self, each: Pass, mission: Mission) -> bool:
        report = (self.site / "passes" / each.folder / REPORT).resolve()
        message = {"mission": mission.name, "pass": each.folder, "report": str(report) if each.has_report else None}
        text = json.dumps(message | {"alerts": [asdict(alert) for alert in each.alerts]})
        try:
            subprocess.run(self.on_alert, input=text.encode(), timeout=COMMAND_TIMEOUT_S, check=True)
        except (OSError, subprocess.SubprocessError) as error:
            self.tell(f"The alert command failed, and will be tried again: {error}")
            return False
        return True


def _in_brief(alerts: Sequence[Alert]) -> str:
    return "; ".join(f"{alert.level}: {alert.about}" for alert in alerts) or "no alert"


def _reason(error: Exception) -> str:
    text = str(error) if isinstance(error, InputError) else f"A fault in postpass: {error!r}. Please report it."
    return text.encode(errors="replace").decode()


def _note_results(each: Pass, done: Run) -> None:
    each.alerts = [Alert(**alert) for alert in done.document["alerts"]]
    each.alerts += [Alert("yellow", f.key, f.message) for f in done.findings if f.severity == "error"]
    for name, result in done.results.items():
        if result.verdict != "skipped":
            each.verdicts[name] = str(result.verdict)
            each.summary += done.document["analyses"][name].get("summary", [])
        # A limit that could not be checked makes the verdict weak, and leaves the others' statistics sound.
        for key, found in result.parameters.items() if result.verdict == "good" or name == "limits" else ():
            if found.value.size <= 3 and np.isfinite(found.value).all():
                each.values[f"{name}.{key}"] = Value(entries=found.value.ravel().tolist(), unit=found.unit)
    each.summary += [TABLE_STATES[table["status"]].format(table["file"]) for table in done.document["uplink"]["tables"]]
    each.summary += [finding.message for finding in done.findings if finding.key == "uplink"]
