"""One run, from files to the output folder."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa

from analysis import CustomTorque, Verdict
from ingest.archive.store import Archive
from ingest.errors import InputError, listed, quoted
from ingest.recording import Recording
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.checks.mission_check import check_mission
from pipelines.core.findings import Finding, findings_of
from pipelines.core.outcome import Outcome, Plot, RunOutcome
from pipelines.core.output_folder import REPORT, RESULTS, OutputFolder, series_parquet
from pipelines.core.progress import Level, Progress, Stage, counting, in_stages
from pipelines.core.strict_json import to_json
from pipelines.mission.load import load_mission
from pipelines.mission.schema import Mission
from pipelines.reporting.overview_plots import overview_plots
from pipelines.reporting.plot_style import FORMATS, render
from pipelines.reporting.report import report_html
from pipelines.reporting.results_json import results_document
from pipelines.reporting.review_sheet import sheet_html
from pipelines.reporting.utc_axis import in_utc
from pipelines.runs.finished_run import Run
from pipelines.runs.kept.from_run import record_of
from pipelines.runs.kept.priors import Priors
from pipelines.runs.kept.records import is_read_only, keep
from pipelines.runs.recent_passes import RecentPasses
from pipelines.runs.windows import passes_among, stretches
from pipelines.steps.context import Context, Step
from pipelines.steps.custom_torques import provenance_of, steps_with
from pipelines.steps.hardware import analyses_without_hardware
from pipelines.steps.magcal_prior import PriorCalibration
from pipelines.steps.order import analyse, uplinkable_parameters
from pipelines.telemetry.files import file_notes, read_inputs
from pipelines.telemetry.measurements import Measurements
from pipelines.telemetry.source import Bound, Telemetry
from pipelines.uplink.build import Uplink, build_tables
from pipelines.uplink.decide import UplinkPlan
from pipelines.uplink.default_files import default_files, notes_on_left_out
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.ledger import record_builds, stop_ns_of
from pipelines.uplink.other_passes import effect_of_uploads


def run(
    files: Sequence[Path | str] = (),
    *,
    mission: Path | str,
    out: Path | str | None = None,
    archive: Path | str | None = None,
    start: Bound = None,
    stop: Bound = None,
    only: Sequence[str] | None = None,
    undated_run: str | None = None,
    plot_formats: Sequence[str] = (),
    progress: Progress = lambda _: None,
    force: str | None = None,
    prior: Path | str | None = None,
    torques: Sequence[CustomTorque] = (),
) -> Run:
    """Ingest the files, run every analysis that the channels allow, and write the results into `out`.

    The archive keeps the results too. Bad input raises InputError, and leaves the archive and `out` as they were.

    Args:
        files: telemetry files, or folders of them. With none, the archive is read.
        mission: the mission file.
        out: with none, the results are only returned: no file is stored, no result kept and no uplink table made.
        archive: by default, `archive` beside the mission file.
        start, stop: times with a zone, or seconds in an undated run. Both are included.
        only: the analyses to run, with those that they need.
        undated_run: which of the archive's undated runs to read.
        plot_formats: "pdf" or "svg", to be saved beside each PNG.
        progress: is told what is being done.
        force: a reason to write uplink tables whatever the verdicts, or from too short a span. It is recorded.
        prior: an earlier run's results.json or its folder, or the string "archive" for the results kept there. A
            magnetometer that these rows cannot calibrate then has its matrix held, and only its bias fitted.
        torques: your own, to be fitted with the others. Each has a result under its name. The archive keeps no result
            of such a run, since it could not repeat it.
    """
    if isinstance(files, str | Path):
        files = [files]
    steps, formats = steps_with(torques, only), _formats(plot_formats)
    if out is None and (force is not None or plot_formats):
        raise ValueError("force and plot_formats are about files, so they need a folder as `out`")
    progress = in_stages(progress, len(steps) + (2 if out is None else 4))
    mission_file = load_mission(Path(mission))
    store = Archive(archive or mission_file.path.parent / "archive")
    folder = None if out is None else _checked_folder(Path(out), store)
    plan = UplinkPlan.of(mission_file, uplinkable_parameters(mission_file.mission), store.folder, force).only(
        designs=False
    )
    priors = Priors.of(prior, mission_file, store)
    progress(Stage("Reading the telemetry"))
    recordings, findings = read_inputs([Path(file) for file in files], mission_file.mission, progress)
    pa.default_memory_pool().release_unused()  # reading leaves Arrow holding more than the tables take
    telemetry = Telemetry(mission_file, recordings, store, start=start, stop=stop, run=undated_run)

    progress(Stage("Screening the channels"))
    measurements = Measurements(telemetry, plan.on_board)
    files_read = frozenset() if telemetry.dated else _undated_files(recordings, store, undated_run)
    chosen = priors.chosen(telemetry.span_ns if telemetry.dated else None, files_read)
    run_outcome = check_and_analyse(measurements, steps, progress, chosen, torques)
    findings += [*run_outcome.findings, *priors.notes(chosen), *_notes(telemetry, folder)]
    run_outcome = replace(run_outcome, findings=findings, plots=overview_plots(telemetry, measurements.environment))
    run_outcome = replace(run_outcome, unlisted=_unlisted(run_outcome.outcomes, mission_file.mission, only or ()))
    run_outcome = _with_utc_axes(run_outcome, telemetry) if telemetry.dated else run_outcome
    findings += _upload_notes(run_outcome, plan)
    if folder is None:
        run_outcome = _errors_first(run_outcome, findings)
        return _finished(run_outcome, None, Uplink(), results_document(run_outcome, Uplink().listing, []))

    uplink = _uplink(replace(run_outcome, findings=findings), plan, RecentPasses(mission_file, store))
    if uplink.builds and is_read_only(store.folder):
        uplink = _unrecorded(uplink)
    progress(Stage("Drawing the plots"))
    products = _products(run_outcome, uplink, formats, progress)
    folder.check(products)

    # Only now is it known that the input was good.
    progress(Stage("Storing the telemetry and writing the report"))
    findings += _archived(store, recordings, run_outcome, measurements)
    run_outcome = _errors_first(run_outcome, findings)
    document = results_document(run_outcome, uplink.listing, [RESULTS, REPORT, *products])
    report = report_html(run_outcome, uplink, products)
    try:
        record_builds(store.folder, uplink.builds, uplink.judged_by)
        folder.write({RESULTS: to_json(document).encode(), REPORT: report.encode(errors="replace"), **products})
    except InputError as error:
        stored = " The telemetry is stored in the archive." * (bool(recordings) and not is_read_only(store.folder))
        raise InputError(error.place, error.cause, error.remedy + stored) from None
    return _finished(run_outcome, folder.folder, uplink, document)


def _checked_folder(out: Path, store: Archive) -> OutputFolder:
    if out.resolve() == store.folder.resolve():
        raise InputError(out, "this folder is the archive.", "Choose another with -o.")
    (folder := OutputFolder(out)).check([RESULTS, REPORT])
    return folder


def _errors_first(run_outcome: RunOutcome, findings: Sequence[Finding]) -> RunOutcome:
    return replace(run_outcome, findings=sorted(findings, key=lambda finding: finding.severity != "error"))


def _finished(run_outcome: RunOutcome, out: Path | None, uplink: Uplink, document: Mapping[str, Any]) -> Run:
    return Run(
        out=out,
        results={name: outcome.result for name, outcome in run_outcome.outcomes.items()},
        findings=run_outcome.findings,
        uplink_files=[out / "uplink" / name for name in uplink.files] if out else [],
        withheld=uplink.withheld,
        document=document,
        declared_units=run_outcome.declared_units,
        unlisted=run_outcome.unlisted,
        evidence=run_outcome,
    )


def check_and_analyse(
    measurements: Measurements,
    steps: Sequence[Step],
    progress: Progress,
    priors: Mapping[str, PriorCalibration] | None = None,
    torques: Sequence[CustomTorque] = (),
) -> RunOutcome:
    """The check and the analyses. Nothing is drawn or written."""
    telemetry, checked = measurements.telemetry, check_mission(measurements, progress)
    outcomes = analyse(
        steps, Context(measurements, progress, findings_of(checked), priors=priors or {}, torques=torques)
    )
    findings = [*findings_of(checked), *telemetry.findings, *_joint_fit_note(outcomes)]
    for name, outcome in outcomes.items():
        findings += [*outcome.findings, *(Finding("note", name, note) for note in outcome.result.notes)]
    return RunOutcome(
        provenance=_provenance(measurements)
        | _observed_s(outcomes)
        | _priors_used(outcomes, priors or {})
        | provenance_of(torques),
        dated=telemetry.dated,
        start_ns=telemetry.span_ns[0],
        outcomes=outcomes,
        findings=findings,
        checked=checked,
        plots=(),
        declared_units={name: measurements.mission.declared_units(name) for name in outcomes},
    )


def _undated_files(recordings: Sequence[Recording], store: Archive, name: str | None) -> frozenset[str]:
    """The hashes of the files that an undated run may read. With no dates, only they can show that rows are shared."""
    if recordings:
        return frozenset(recording.sha256 for recording in recordings)
    catalog = store.catalog()
    return frozenset(f.sha256 for f in catalog.files for p in f.parts if name in (None, catalog.streams[p.stream].run))


def _priors_used(outcomes: Mapping[str, Outcome], priors: Mapping[str, PriorCalibration]) -> dict[str, Any]:
    used = {
        n: prior.provenance for n, prior in priors.items() if n in outcomes and prior.note in outcomes[n].result.notes
    }
    return {"priors": used} if used else {}


def _unlisted(outcomes: Mapping[str, Outcome], mission: Mission, asked_for: Sequence[str]) -> set[str]:
    """The skipped analyses that the mission has no hardware for, unless they were asked for or nothing else ran."""
    skipped = {name for name, outcome in outcomes.items() if outcome.result.verdict == Verdict.SKIPPED}
    return set() if skipped == set(outcomes) else (skipped & analyses_without_hardware(mission)) - set(asked_for)


def _joint_fit_note(outcomes: Mapping[str, Outcome]) -> list[Finding]:
    fitted = [outcome.series for outcome in outcomes.values() if outcome.series and outcome.result.parameters]
    if (count := max((len(stretches(series.time_ns)) for series in fitted), default=0)) < 2:
        return []
    message = (
        f"The span holds {count:,} passes, which are fitted jointly, as if nothing changed between them. "
        "`postpass trend` shows whether a parameter steps or drifts."
    )
    return [Finding("note", "source", message)]


def _archived(
    store: Archive, recordings: Sequence[Recording], run_outcome: RunOutcome, measurements: Measurements
) -> list[Finding]:
    """Stores the files and keeps the results. The output is still of use if the archive cannot take them."""
    if is_read_only(store.folder):
        lost = "the files are not stored, and " * bool(recordings)
        return [Finding("note", "archive", f"{store.folder} is read-only, so {lost}the results are not kept there.")]
    stored = store.add(recordings) if recordings else ()
    notes = [note for ingested in stored for note in file_notes(ingested.name, ingested.notes)]
    if "custom_torques" in run_outcome.provenance:
        return [*notes, Finding("note", "archive", "Results with torques of your own are not kept in the archive.")]
    try:
        keep(
            store.folder, record_of(run_outcome, measurements.telemetry.span_ns, measurements.on_board, store.catalog())
        )
    except InputError as error:
        notes.append(Finding("note", "archive", f"{error.place}: {error.cause} `postpass trend` will not show them."))
    return notes


def _unrecorded(uplink: Uplink) -> Uplink:
    """Withhold every table, since one that the ledger cannot record could never be marked as sent."""
    reasons = ["The archive is read-only, so its ledger cannot record this table. Run where it can be written to."]
    return Uplink(
        reviews=[
            replace(r, status="withheld", reasons=reasons, size=None, checksums={}) if r.status == "written" else r
            for r in uplink.reviews
        ]
    )


def _upload_notes(run_outcome: RunOutcome, plan: UplinkPlan) -> list[Finding]:
    left_out = [] if plan.layouts else list(notes_on_left_out(run_outcome, plan.on_board))
    if not (run_outcome.dated and plan.ledger.sent):
        return left_out
    estimates = Estimates.of(results_document(run_outcome, {}, []), plan.uplinkables)
    return [*left_out, *effect_of_uploads(estimates, plan.on_board, run_outcome.start_ns)]


def _observed_s(outcomes: Mapping[str, Outcome]) -> dict[str, float]:
    """How long the rows last, without the gaps between passes."""
    rows = [stretches(outcome.series.time_ns) for outcome in outcomes.values() if outcome.series]
    return {"observed_s": max(sum(b - a for a, b in spans) for spans in rows) / SECOND_NS} if rows else {}


def _uplink(run_outcome: RunOutcome, plan: UplinkPlan, passes: RecentPasses) -> Uplink:
    if not plan.layouts:
        return Uplink(default_files(run_outcome, plan.on_board))
    estimates = Estimates.of(results_document(run_outcome, {}, []), plan.uplinkables)
    return build_tables(plan, estimates, sheet_html, passes)


def _formats(extra: Sequence[str]) -> list[str]:
    for suffix in set(extra) - set(FORMATS):
        raise InputError("--plots", f"{quoted(suffix)} is no plot format.", f"Choose from {listed(FORMATS)}.")
    return list(dict.fromkeys(["png", *extra]))


def _products(run_outcome: RunOutcome, uplink: Uplink, formats: Sequence[str], progress: Progress) -> dict[str, bytes]:
    """Every file of the output folder but the results and the report, by name."""
    products = {f"uplink/{name}": content for name, content in uplink.files.items()}
    for name, outcome in run_outcome.outcomes.items():
        if outcome.series:
            products[f"series/{name}.parquet"] = series_parquet(outcome.series, run_outcome.dated)
    plots = [each for owner in (*run_outcome.outcomes, None) for each in run_outcome.plots_of(owner).items()]
    for stem, plot in counting(plots, "Drawing", "plots", progress, Level.ITEM):
        products |= {f"{stem}.{suffix}": content for suffix, content in render(plot, formats).items()}
    return products


def _with_utc_axes(run_outcome: RunOutcome, telemetry: Telemetry) -> RunOutcome:
    passes_ns = passes_among(channel.time_ns for channel in telemetry.channels.values())

    def dated(plots: Sequence[Plot]) -> list[Plot]:
        return [in_utc(plot, telemetry.span_ns, passes_ns) for plot in plots]

    outcomes = {name: replace(outcome, plots=dated(outcome.plots)) for name, outcome in run_outcome.outcomes.items()}
    return replace(run_outcome, outcomes=outcomes, plots=dated(run_outcome.plots))


def _notes(telemetry: Telemetry, folder: OutputFolder | None) -> list[Finding]:
    notes = []
    if unused := telemetry.unused_files():
        notes.append(Finding("note", "source", f"No analysis took a column from {listed(unused)}."))
    if folder and (foreign := folder.foreign_uplink_files()):
        notes.append(Finding("note", "uplink", f"uplink/ also holds {listed(foreign)}, which this run did not write."))
    return notes


def _provenance(measurements: Measurements) -> dict[str, Any]:
    mission_file, telemetry, boards = measurements.telemetry.mission_file, measurements.telemetry, measurements.on_board
    first_ns, last_ns = telemetry.span_ns
    span: dict[str, str | float] = {"start": show_time(first_ns), "stop": show_time(last_ns)}
    if not telemetry.dated:
        span = {"start_s": first_ns / SECOND_NS, "stop_s": last_ns / SECOND_NS}
    return {
        "postpass": version("postpass"),
        "created": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "span": span,
        "mission": mission_file.provenance,
        "inputs": list(telemetry.inputs.values()),
        "uploads": {name: sent for name, board in boards.items() if (sent := board.before(stop_ns_of(span)))},
        **measurements.environment.provenance,
    }
