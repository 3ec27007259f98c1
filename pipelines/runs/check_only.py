"""The check by itself, with no analysis and nothing stored."""

from collections.abc import Sequence
from pathlib import Path

from ingest import Archive
from pipelines.checks.mission_check import check_mission
from pipelines.core.findings import CheckResult, Finding, findings_of
from pipelines.core.progress import Progress
from pipelines.mission.load import load_mission
from pipelines.steps.order import uplinkable_parameters
from pipelines.telemetry.files import read_inputs
from pipelines.telemetry.measurements import Measurements
from pipelines.telemetry.source import Bound, Telemetry
from pipelines.uplink.decide import UplinkPlan


def check_files(
    files: Sequence[Path],
    mission: Path,
    archive: Path | None,
    span: tuple[Bound, Bound],
    run: str | None,
    progress: Progress,
) -> tuple[list[CheckResult], list[Finding]]:
    mission_file = load_mission(mission)
    store = Archive(archive or mission.parent / "archive")
    plan = UplinkPlan.of(mission_file, uplinkable_parameters(mission_file.mission), store.folder, None)
    recordings, findings = read_inputs(files, mission_file.mission, progress)
    telemetry = Telemetry(mission_file, recordings, store, start=span[0], stop=span[1], run=run)
    checked = check_mission(Measurements(telemetry, plan.on_board), progress, is_strict=True)
    return checked, [*findings, *telemetry.findings, *findings_of(checked)]
