"""A step for each of a user's own torques."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from analysis import CustomTorque, Verdict
from analysis.dipole.custom_torques import custom_torque_of
from analysis.estimation.spacecraft import ENVIRONMENT_TORQUES
from pipelines.core.outcome import Outcome, skipped
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step
from pipelines.steps.joint import ACTUATORS, joint_run
from pipelines.steps.order import STEPS, steps_for

TAKEN = {*(step.name for step in STEPS), *ENVIRONMENT_TORQUES, "thrusters"}
RESTS_ON = ("attitude", "inertia", "dipole")


def steps_with(torques: Sequence[CustomTorque], only: Sequence[str] | None) -> list[Step]:
    """A torque brings in the analyses that share its fit, since their verdicts bear on its own."""
    names: list[str] = []
    for torque in torques:
        if not isinstance(torque, CustomTorque):
            raise TypeError(f"torques must be a list of analysis.CustomTorque, and holds a {type(torque).__name__}")
        if torque.name in (*TAKEN, *names):
            whose = "another of your torques" if torque.name in names else "an analysis or a torque of postpass"
            raise ValueError(f"torque {torque.name!r}: that is the name of {whose}. Choose another")
        names.append(torque.name)
    if only and torques:
        only = [*(name for name in only if name not in names), *RESTS_ON]
    return [*steps_for(only), *(Step(torque.name, partial(_run, torque)) for torque in torques)]


def provenance_of(torques: Sequence[CustomTorque]) -> dict[str, Any]:
    priors = {torque.name: {name: asdict(prior) for name, prior in torque.priors.items()} for torque in torques}
    return {"custom_torques": priors} if priors else {}


def _run(torque: CustomTorque, context: Context) -> dict[str, Outcome]:
    return {torque.name: replace(_outcome(f"Torque {torque.name}", torque, context), is_for_uplink=False)}


def _outcome(title: str, torque: CustomTorque, context: Context) -> Outcome:
    if stopped := context.stopped(title, "gyro", "attitude_sensor", *ACTUATORS, *ORBIT_AND_TIME):
        return stopped
    run = context.shared(joint_run)
    if run.joint is None or run.joint.record.observations.body is None:
        why = "It needs Euler's equation: a [gyro], with [wheels] or with inertia_kg_m2 under [body]."
        return skipped(title, run.body_absent or why)
    result = custom_torque_of(run.joint, torque)
    verdicts = {name: context.earlier[name].result.verdict for name in RESTS_ON}
    # A weak inertia or dipole is only unobservable, which this torque's error bars allow for.
    against = [
        f"It rests on the {name}, which is {verdict}."
        for name, verdict in verdicts.items()
        if verdict == Verdict.FAILED or (verdict == Verdict.WEAK and name == "attitude")
    ]
    outcome = Outcome(title=title, result=result)
    return outcome.objected(Verdict.WEAK, against[0]) if against and result.parameters else outcome
