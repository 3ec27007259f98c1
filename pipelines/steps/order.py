"""The steps of a run, in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.results import Verdict
from ingest.errors import InputError, did_you_mean, listed, quoted
from pipelines.core.outcome import Outcome
from pipelines.core.progress import Stage
from pipelines.mission.schema import Mission
from pipelines.steps import attitude, dipole, inertia, magcal, star_rate
from pipelines.steps.context import Context, Step
from pipelines.steps.operations import limits, motion, pointing, wheels
from pipelines.steps.thruster_gains import thruster_parameters
from pipelines.telemetry.source import Telemetry
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.onboard_consistency import onboard_inconsistency
from pipelines.uplink.parameters import UplinkableParameters

DESCRIBING = (motion.STEP, pointing.STEP, wheels.STEP, limits.STEP)
STEPS = (magcal.STEP, attitude.STEP, inertia.STEP, dipole.STEP, star_rate.STEP, *DESCRIBING)


def analyse(steps: Sequence[Step], context: Context) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    # On matrices this narrow threads gain nothing, and on a busy machine they wait for each other twenty times as long.
    with threadpool_limits(1):
        for step in steps:
            context.progress(Stage(f"Analysing: {step.name}"))
            outcomes |= step.run(replace(context, earlier=dict(outcomes)))
    if all(outcome.result.verdict == Verdict.SKIPPED for outcome in outcomes.values()):
        for absent in filter(None, (outcome.absent for outcome in outcomes.values())):
            raise absent
    return outcomes | {
        name: _checked_against_onboard(outcomes[name], on, context.telemetry)
        for name, on in context.measurements.on_board.items()
        if name in outcomes
    }


def uplinkable_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    of_steps = {
        analysis: uplinkable for step in STEPS for analysis, uplinkable in step.uplinkable_parameters(mission).items()
    }
    return of_steps | thruster_parameters(mission)


def steps_for(only: Sequence[str] | None) -> list[Step]:
    """The steps named, with those that they need; or all."""
    known = [step.name for step in STEPS]
    wanted = set(only or known)
    for name in wanted - set(known):
        remedy = did_you_mean(name, known) + f"The analyses are {listed(known)}."
        raise InputError("--only", f"there is no analysis {quoted(name)}.", remedy)
    for step in reversed(STEPS):
        if step.name in wanted:
            wanted.update(step.needs)
    return [step for step in STEPS if step.name in wanted]


def _checked_against_onboard(outcome: Outcome, board: OnBoard, telemetry: Telemetry) -> Outcome:
    result, key = outcome.result, board.uplinkable.key
    if result.verdict == Verdict.SKIPPED or any(
        f.severity == "error" and f.key.startswith(key) for f in outcome.findings
    ):
        return outcome
    values = {name: parameter.value for name, parameter in result.parameters.items()}
    sigma = offset.sigma if (offset := result.parameters.get(board.uplinkable.correction_model.offset)) else np.zeros(3)
    follows_upload = not telemetry.dated or bool(board.before(telemetry.span_ns[1]))
    inconsistency = onboard_inconsistency(board, values, sigma, result.regressor_ranges, follows_upload)
    return outcome.objected(Verdict.FAILED, inconsistency.reason, inconsistency.key) if inconsistency else outcome
