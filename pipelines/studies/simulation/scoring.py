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
from pipelines.steps.order import analyse, steps_for, uplinkable_parameters
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.simulation.star_camera import CALIBRATION_FILE, KNOWN_COLUMNS, Telescope
from pipelines.studies.simulation.telemetry_files import tables_of
from pipelines.studies.simulation.true_parameters import attitude_error, truths_of
from pipelines.studies.simulation.true_pass import TruePass, fly
from pipelines.telemetry.measurements import Measurements
from pipelines.telemetry.source import Telemetry
from pipelines.uplink.ledger import Ledger
from pipelines.uplink.onboard import on_board


@dataclass(frozen=True, eq=False)
class ScoredAnalysis:
    """One analysis of one run: its verdict, its first reason, and each parameter with its error.

    `attitude_rms` is for one that gives an attitude history: its RMS error in degrees, and in its own sigmas.
    `unscored` names the values that it reported and whose truth is not known.
    """

    verdict: Verdict
    reason: str
    parameters: Mapping[str, Parameter]
    errors: Values
    attitude_rms: tuple[float, float] | None = None
    unscored: tuple[str, ...] = ()


def estimate(true_pass: TruePass, only: Sequence[str] | None = None) -> dict[str, Result]:
    return {name: outcome.result for name, outcome in _outcomes(true_pass, only).items()}


def _outcomes(true_pass: TruePass, only: Sequence[str] | None) -> dict[str, Outcome]:
    """Analyse a simulated pass in a scratch folder, so that the user's files, archive and ledger play no part."""
    mission_file, space = true_pass.setup.mission_file, true_pass.world.space
    with tempfile.TemporaryDirectory() as scratch:
        if space and (orbit := mission_file.mission.orbit) and orbit.tle:
            (path := Path(scratch, "orbit.tle")).write_text(space.tle_text)
            mission = mission_file.mission.model_copy(update={"orbit": orbit.model_copy(update={"tle": path})})
            mission_file = replace(mission_file, mission=mission)
        if camera := mission_file.mission.star_camera:
            known = None
            if content := Telescope(true_pass.setup, camera).calibration_file():
                (path := Path(scratch, CALIBRATION_FILE)).write_bytes(content)
                known = StampCalibration.model_construct(file=path, excess_rad_s=KNOWN_COLUMNS)
            mission = mission_file.mission.model_copy(
                update={"star_camera": camera.model_copy(update={"calibration": known})}
            )
            mission_file = replace(mission_file, mission=mission)
        telemetry = Telemetry(mission_file, tables_of(true_pass).recordings(), Archive(Path(scratch, "archive")))
        boards = on_board(uplinkable_parameters(mission_file.mission), Ledger(), mission_file.mission.name)
        measurements = Measurements(telemetry, boards)
        checked = findings_of(check_mission(measurements, lambda _: None))
        estimating = [step for step in steps_for(only) if not step.describes_pass]
        return analyse(estimating, Context(measurements, lambda _: None, checked))


def scored_run(setup: SimulationSetup, only: Sequence[str] | None = None) -> dict[str, ScoredAnalysis]:
    true_pass = fly(setup)
    truths, uplinkables, scored = truths_of(true_pass), uplinkable_parameters(setup.mission), {}
    for name, outcome in _outcomes(true_pass, only).items():
        result = outcome.result
        true = (
            truths[name].for_the_model_of(result, uplinkables[name]) if name in uplinkables and name in truths else {}
        )
        reported = {**result.parameters, **result.beside}
        found = {key: value for key, value in reported.items() if key in true}
        errors = {key: parameter.value - true[key] for key, parameter in found.items()}
        scored[name] = ScoredAnalysis(
            result.verdict,
            " ".join(result.reasons[:1]),
            found,
            errors,
            attitude_error(true_pass, outcome.series),
            tuple(key for key in reported if key not in true),
        )
    return scored


def scored_runs(
    setups: Sequence[SimulationSetup],
    only: Sequence[str] | None,
    jobs: int | None,
    progress: Progress,
    scheduler: str | None = None,
) -> list[dict[str, ScoredAnalysis]]:
    check_place(jobs, scheduler)
    steps_for(only)
    tables_of(fly(setups[0]))  # bad input shows here, before any worker starts
    countdown, runs = Countdown(len(setups), "runs", progress), []
    for run in in_parallel(partial(scored_run, only=only), setups, jobs, scheduler):
        runs.append(run)
        countdown.tick()
    return runs
