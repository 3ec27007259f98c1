"""One simulated pass through the same steps as a real one, and many of them on all cores."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from analysis.models.parameters import Values
from analysis.results import Parameter, Result, Verdict
from ingest import Archive
from pipelines.checks.mission_check import check_mission
from pipelines.core.findings import findings_of
from pipelines.core.outcome import Outcome
from pipelines.core.parallel.work import Countdown, check_place, in_parallel
from pipelines.core.progress import Progress
from pipelines.mission.sensors import StampCalibration
from pipelines.steps.context import Context
from pipelines.steps.order import analyse, offers_of, steps_for
from pipelines.studies.simulation.setup import Stage
from pipelines.studies.simulation.star_camera import CALIBRATION_FILE, KNOWN_COLUMNS, Telescope
from pipelines.studies.simulation.telemetry_files import tables_of
from pipelines.studies.simulation.true_parameters import attitude_error, truths_of
from pipelines.studies.simulation.true_pass import Flown, fly
from pipelines.telemetry.measurements import Measurements
from pipelines.telemetry.source import Telemetry
from pipelines.uplink.ledger import Ledger
from pipelines.uplink.onboard import on_board


@dataclass(frozen=True, eq=False)
class Scored:
    """One analysis of one run: its verdict, its first reason, and each parameter with its error.

    `strayed` is for one that gives an attitude history: its RMS error in degrees, and in its own sigmas.
    """

    verdict: Verdict
    reason: str
    parameters: Mapping[str, Parameter]
    errors: Values
    strayed: tuple[float, float] | None = None


def estimate(flown: Flown, only: Sequence[str] | None = None) -> dict[str, Result]:
    return {name: outcome.result for name, outcome in _outcomes(flown, only).items()}


def _outcomes(flown: Flown, only: Sequence[str] | None) -> dict[str, Outcome]:
    """No file of the user's is touched, and their archive and ledger play no part."""
    mission_file, space = flown.stage.mission_file, flown.world.space
    with tempfile.TemporaryDirectory() as scratch:
        if space and (orbit := mission_file.mission.orbit) and orbit.tle:
            (path := Path(scratch, "orbit.tle")).write_text(space.tle_text)
            mission = mission_file.mission.model_copy(update={"orbit": orbit.model_copy(update={"tle": path})})
            mission_file = replace(mission_file, mission=mission)
        if camera := mission_file.mission.star_camera:
            known = None
            if content := Telescope(flown.stage, camera).calibration_file():
                (path := Path(scratch, CALIBRATION_FILE)).write_bytes(content)
                known = StampCalibration.model_construct(file=path, excess_rad_s=KNOWN_COLUMNS)
            mission = mission_file.mission.model_copy(
                update={"star_camera": camera.model_copy(update={"calibration": known})}
            )
            mission_file = replace(mission_file, mission=mission)
        telemetry = Telemetry(mission_file, tables_of(flown).recordings(), Archive(Path(scratch, "archive")))
        boards = on_board(offers_of(mission_file.mission), Ledger(), mission_file.mission.name)
        measurements = Measurements(telemetry, boards)
        checked = findings_of(check_mission(measurements, lambda _: None))
        return analyse(steps_for(only), Context(measurements, lambda _: None, checked))


def scored_run(stage: Stage, only: Sequence[str] | None = None) -> dict[str, Scored]:
    flown = fly(stage)
    truths, offers, scored = truths_of(flown), offers_of(stage.mission), {}
    for name, outcome in _outcomes(flown, only).items():
        result = outcome.result
        true = truths[name].for_the_model_of(result, offers[name]) if name in offers else {}
        found = {key: value for key, value in {**result.parameters, **result.beside}.items() if key in true}
        errors = {key: parameter.value - true[key] for key, parameter in found.items()}
        scored[name] = Scored(
            result.verdict, " ".join(result.reasons[:1]), found, errors, attitude_error(flown, outcome.series)
        )
    return scored


def scored_runs(
    stages: Sequence[Stage],
    only: Sequence[str] | None,
    jobs: int | None,
    progress: Progress,
    scheduler: str | None = None,
) -> list[dict[str, Scored]]:
    check_place(jobs, scheduler)
    steps_for(only)
    tables_of(fly(stages[0]))  # bad input shows here, before any worker starts
    countdown, runs = Countdown(len(stages), "runs", progress), []
    for run in in_parallel(partial(scored_run, only=only), stages, jobs, scheduler):
        runs.append(run)
        countdown.tick()
    return runs
