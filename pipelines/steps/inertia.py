"""The inertia step."""

from dataclasses import replace

import numpy as np

from analysis import BodyInertia, ControlLaw, Result, Verdict
from analysis.estimation.sensors import UNCHECKED_SCALE_SIGMA
from analysis.inertia.cross_check import Guidance
from analysis.inertia.estimate import inertia_of
from analysis.inertia.scale import Scale
from pipelines.core.findings import Finding
from pipelines.core.outcome import Outcome, skipped
from pipelines.mission.schema import Mission
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step
from pipelines.steps.hardware import may_tumble_freely
from pipelines.steps.joint import ACTUATORS, JointRun, joint_run
from pipelines.steps.plots.inertia import change_plot
from pipelines.steps.plots.instrumental import instrumental_plots
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters

TITLE = "Inertia"
SUSPECT_KEYS = {"wheel axes": "wheels.axes", "size": "body.inertia_kg_m2"}


def run_inertia(context: Context) -> dict[str, Outcome]:
    if lacking := _lacking(context.mission):
        return {"inertia": skipped(TITLE, lacking)}
    if stopped := context.stopped(TITLE, "gyro", "attitude_sensor", *ACTUATORS, *ORBIT_AND_TIME):
        return {"inertia": stopped}
    run, attitude = context.shared(joint_run), context.earlier["attitude"].result
    if run.body_absent or not run.has_rate:
        why = run.body_absent or next(iter(run.absent), "It needs rows from a gyro or an attitude sensor.")
        return {"inertia": skipped(TITLE, why)}
    if attitude.verdict == Verdict.FAILED and run.has_direction:
        reason = "It rests on the attitude, which is failed."
        return {"inertia": Outcome(title=TITLE, result=Result(verdict=Verdict.WEAK, reasons=(reason,)))}
    return {"inertia": _outcome(context, run, inertia_of(run.joint, _guidance(context, run)))}


def inertia_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    if mission.body.inertia_relative_sigma == 0:
        return {}
    ratios = {name: Quantity("", np.eye(3)) for name in ("inertia_over_wheel", "inertia_over_trace")}
    uplinkable = UplinkableParameters(
        quantities={"inertia": Quantity("kg m2", np.eye(3)), **ratios},
        correction_model=CorrectionModel.of_plain_values(
            "momentum = inertia rate + wheels, in body axes: no product of inertia is negated"
        ),
        key="body",
        applied=False,
    )
    return {"inertia": uplinkable}


STEP = Step(
    "inertia",
    run_inertia,
    ("attitude",),
    inertia_parameters,
)


def _lacking(mission: Mission) -> str | None:
    if mission.body.inertia_relative_sigma == 0:
        return "The mission file says that it is exact."
    if not mission.gyro and not mission.measuring_attitude_sensor:
        return "It needs a [gyro] or an [attitude_sensor]."
    if not (mission.wheels or mission.torque_command or may_tumble_freely(mission)):
        return "It needs [wheels] or a [torque_command], since this body does not tumble freely."
    return None


def _guidance(context: Context, run: JointRun) -> Guidance | None:
    section, logged = context.mission.guidance, context.telemetry.optional(run.inertial.guidance)
    if section is None or logged is None:
        return None
    return Guidance(
        logged.time_s, logged.values, ControlLaw(**section.controller.model_dump()) if section.controller else None
    )


def _outcome(context: Context, run: JointRun, result: BodyInertia) -> Outcome:
    mission, telemetry, notes, before = context.mission, context.telemetry, [], {}
    findings = [Finding("error", SUSPECT_KEYS[result.suspect], result.reasons[0])] if result.suspect else []
    if not result.parameters:
        return Outcome(title=TITLE, result=result, findings=findings)
    if not run.has_direction:
        notes.append("With no attitude, the gravity gradient and the magnetic torque count as disturbance.")
    if not run.has_direction and mission.gyro and mission.gyro.scale_sigma is None:
        notes.append(f"[gyro] states no scale_sigma, so {UNCHECKED_SCALE_SIGMA:g} is assumed.")
    if mission.wheels and mission.torque_command:
        notes.append("The torque command is taken to go to the wheels, and so not to act from outside.")

    name, found = next(iter(result.parameters.items()))
    plots = (
        instrumental_plots(result.evidence, TimeAxis.of(telemetry.span_ns, telemetry.dated)) if result.evidence else []
    )
    if (stated := mission.body.inertia_kg_m2) and name != Scale.WHEEL:
        before[name] = np.array(stated) / (1.0 if name == Scale.ABSOLUTE else np.trace(stated))
        plots.insert(0, change_plot(found, before[name], mission.body.relative_sigma, Scale(name)))
    result = replace(result, notes=(*result.notes, *notes))
    return Outcome(title=TITLE, result=result, findings=findings, plots=plots, before=before, before_is="stated")
