"""The command from end to end: the same results, report and uplink files as a run's."""

from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from analysis.control.closed_loop import FlightRecord
from analysis.control.design import Impossible
from analysis.control.verdict import FlightScore
from analysis.results import Result, Verdict
from ingest.errors import InputError
from ingest.times.stamps import SECOND_NS
from pipelines.core.findings import Finding
from pipelines.core.outcome import Outcome, RunOutcome, Series, xyz_columns
from pipelines.core.output_folder import REPORT, RESULTS, OutputFolder, series_parquet
from pipelines.core.progress import Progress
from pipelines.core.strict_json import plain, to_json
from pipelines.mission.load import MissionFile, load_mission
from pipelines.reporting.plot_style import render
from pipelines.reporting.report import report_html
from pipelines.reporting.results_json import results_document
from pipelines.reporting.review_sheet import sheet_html
from pipelines.runs.finished_run import Run
from pipelines.steps.order import uplinkable_parameters
from pipelines.steps.thruster_gains import NAME
from pipelines.studies.thrusters.inputs import KnownInertia, known_inertia
from pipelines.studies.thrusters.plots import thruster_plots
from pipelines.studies.thrusters.study import scores_of, study_of
from pipelines.uplink.build import Uplink, build_tables
from pipelines.uplink.decide import UplinkPlan
from pipelines.uplink.default_files import default_files
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.ledger import record_builds

TITLE = "Thruster controller"
EXAMPLE = Path(__file__).with_name("discoid")


def design_and_verify(
    mission: Path,
    results: Path | None,
    out: Path,
    *,
    seeds: range,
    archive: Path | None = None,
    jobs: int | None = None,
    force: str | None = None,
    progress: Progress = lambda _: None,
) -> Run:
    """Bad input raises InputError, and leaves `out` as it was. A design that is refused is `failed`, with no values."""
    mission_file, folder = load_mission(mission), OutputFolder(out)
    inertia, archive = known_inertia(mission_file, results), archive or mission.parent / "archive"
    _check_folder(folder, archive)
    plan = UplinkPlan.of(mission_file, uplinkable_parameters(mission_file.mission), archive, force).only(designs=True)
    progress("Designing the gains")
    outcome, scores = _outcome(mission_file, inertia, seeds, jobs, progress)
    run_outcome = RunOutcome(
        provenance=_provenance(mission_file, inertia, seeds),
        dated=False,
        start_ns=0,
        outcomes={NAME: outcome},
        findings=[Finding("note", NAME, note) for note in outcome.result.notes],
        checked=(),
        plots=(),
    )
    uplink = Uplink(default_files(run_outcome))
    if plan.layouts:
        uplink = build_tables(plan, Estimates.of(results_document(run_outcome, {}, []), plan.uplinkables), sheet_html)
    progress("Drawing the plots")
    files = {f"uplink/{name}": content for name, content in uplink.files.items()}
    files |= {f"{stem}.png": render(plot, ["png"])["png"] for stem, plot in run_outcome.plots_of(NAME).items()}
    if outcome.series:
        files[f"series/{NAME}.parquet"] = series_parquet(outcome.series, dated=False)
    folder.check(files)
    record_builds(archive, uplink.builds, uplink.judged_by)
    document = results_document(run_outcome, uplink.listing, [RESULTS, REPORT, *files])
    document["analyses"][NAME]["runs"] = plain([asdict(score) for score in scores])
    report = report_html(run_outcome, uplink, files).encode(errors="replace")
    folder.write({RESULTS: to_json(document).encode(), REPORT: report, **files})
    return Run(
        out=out,
        results={NAME: outcome.result},
        findings=run_outcome.findings,
        uplink_files=[out / "uplink" / name for name in uplink.files],
        withheld=uplink.withheld,
        document=document,
    )


def _check_folder(folder: OutputFolder, archive: Path) -> None:
    """A run's folder has the same manifest, so it would be cleared as if it were an earlier design's."""
    if folder.folder.resolve() == archive.resolve():
        raise InputError(folder.folder, "this folder is the archive.", "Choose another with -o.")
    folder.check([RESULTS, REPORT])
    if (path := folder.folder / RESULTS).is_file() and f'"{NAME}": {{'.encode() not in path.read_bytes():
        raise InputError(folder.folder, "it holds a run's results, which would be lost.", "Choose another with -o.")


def _outcome(
    mission_file: MissionFile, inertia: KnownInertia, seeds: range, jobs: int | None, progress: Progress
) -> tuple[Outcome, list[FlightScore]]:
    try:
        study = study_of(mission_file, inertia)
    except Impossible as refusal:
        result = Result(verdict=Verdict.FAILED, reasons=(f"Refused. {refusal}",), notes=(inertia.origin,))
        return Outcome(title=TITLE, result=result), []
    scores = scores_of(study, seeds, jobs, progress)
    worst = max(scores, key=lambda s: (bool(s.ended), np.isnan(s.capture_s), np.nan_to_num(s.pointing_rad)))
    result, trace = study.result(scores), study.trace(worst.seed)
    unused = [f"[{key}]" for key in ("gyro", "attitude_sensor", "wheels") if getattr(mission_file.mission, key)]
    notes = [inertia.origin, *[f"The flights made no use of {' or '.join(unused)}."] * bool(unused)]
    if not (study.sensors.sun and study.sensors.field_noise_nT):
        notes.append("Without both a magnetometer and sun sensors, the filter seldom finds the attitude in time.")
    outcome = Outcome(
        title=TITLE,
        result=replace(result, notes=(*result.notes, *notes)),
        series=_series(trace, worst.seed),
        plots=thruster_plots(study, scores, trace, worst.seed),
    )
    return outcome, scores


def _series(trace: FlightRecord, seed: int) -> Series:
    columns = {
        **xyz_columns("error_{}_rad", trace.error_rad),
        **xyz_columns("rate_{}_rad_s", trace.rate_rad_s),
        **xyz_columns("command_{}_N_m", trace.command_Nm),
        **{f"on_time_{number}_s": open_s for number, open_s in enumerate(trace.open_s.T, 1)},
        "filter_error_rad": trace.filter_error_rad,
        "fuel_used_kg": trace.used_kg,
    }
    return Series(np.rint(trace.time_s * SECOND_NS).astype(np.int64), columns, {"seed": str(seed)})


def _provenance(mission_file: MissionFile, inertia: KnownInertia, seeds: range) -> dict[str, Any]:
    """The span is the moment of the design, so that the ledger lets no older design replace it."""
    created = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        "postpass": version("postpass"),
        "created": created,
        "design": f"Worked out at {created}. No flight data have tested it. {inertia.origin}",
        "span": {"start": created, "stop": created},
        "seeds": {"first": seeds[0], "last": seeds[-1]},
        "inertia": {"value_kg_m2": inertia.value_kg_m2, "bound_kg_m2": inertia.bound_kg_m2},
        "mission": mission_file.provenance,
        "inputs": inertia.inputs,
    }
