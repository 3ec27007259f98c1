"""The residual dipole step."""

from dataclasses import replace

import numpy as np

from analysis import Result, Verdict
from analysis.dipole.estimate import dipole_of
from analysis.filtering.terms import usable_regressors
from pipelines.core.outcome import Outcome, Series, skipped
from pipelines.mission.schema import Mission
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.columns import columns_of
from pipelines.steps.context import ORBIT_AND_TIME, Context, Step, with_regressors
from pipelines.steps.joint import ACTUATORS, joint_run
from pipelines.steps.plots.dipole import DipolePlots
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters, as_values, coefficients

TITLE = "Residual dipole"
TUNING = {
    "tuning.walk": Quantity("A m2 / s(1/2)", np.zeros(()), metric="onboard_walk_A_m2_per_sqrt_s"),
    "tuning.torque_noise": Quantity("N m s(1/2)", np.zeros(()), metric="torque_noise_N_m_sqrt_s"),
    "tuning.momentum_noise": Quantity("N m s", np.zeros(()), metric="momentum_noise_N_m_s"),
}
OTHER_TORQUES = {
    "drag_arm": Quantity("N m", np.zeros(3), is_beside=True),
    "solar_pressure_arm": Quantity("N m", np.zeros(3), is_beside=True),
    "eddy_coefficient": Quantity("S m4", np.zeros((3, 3)), is_beside=True),
    "induced_moment": Quantity("A m2 / T", np.zeros((3, 3)), is_beside=True),
}


def run_dipole(context: Context) -> dict[str, Outcome]:
    mission, attitude = context.mission, context.earlier["attitude"].result
    if lacking := _lacking(mission):
        return {"dipole": skipped(TITLE, lacking)}
    if attitude.verdict == Verdict.SKIPPED:
        return {"dipole": skipped(TITLE, "It needs the attitude, which was skipped.")}
    if stopped := context.stopped(TITLE, *ACTUATORS, *ORBIT_AND_TIME):
        return {"dipole": stopped}
    if attitude.verdict != Verdict.GOOD:
        reason = f"It rests on the attitude, which is {attitude.verdict}."
        return {"dipole": Outcome(title=TITLE, result=Result(verdict=Verdict.WEAK, reasons=(reason,), steps=()))}
    return {"dipole": _outcome(context)}


def dipole_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    said = mission.dipole.onboard
    uplinkable = UplinkableParameters(
        quantities={
            "constant": Quantity("A m2", np.zeros(3)),
            **coefficients(mission.dipole.regressors, "A m2"),
            **TUNING,
            **OTHER_TORQUES,
            **({"torquer_matrix": Quantity("", mission.torquers.axes_in_body.T)} if mission.torquers else {}),
        },
        correction_model=CorrectionModel(
            "dipole", "constant", remark=", in body axes; a canceller must make its negative"
        ),
        key="dipole.onboard",
        declared=as_values({"constant": said.constant_A_m2}, said.coefficients_A_m2) if said else {},
        applied=said.applied if said else None,
    )
    return {"dipole": uplinkable}


STEP = Step("dipole", run_dipole, ("attitude", "inertia"), dipole_parameters)


def _lacking(mission: Mission) -> str | None:
    if mission.dipole.held_A_m2:
        return "The mission file holds it fixed."
    if mission.wheels and mission.wheels.inertia_kg_m2 is None:
        return "It needs inertia_kg_m2 under [wheels]."
    if mission.body.inertia_kg_m2 is None and not (mission.wheels or mission.torque_command):
        return "It needs inertia_kg_m2 under [body]."
    return None


def _outcome(context: Context) -> Outcome:
    run, mission, telemetry = context.shared(joint_run), context.mission, context.telemetry
    body = run.joint.record.observations.body if run.joint else None
    if run.body_absent:
        return skipped(TITLE, run.body_absent)
    if run.main is None or body is None:
        return skipped(TITLE, "It needs a [gyro], [wheels] or a body that tumbles freely.")
    if "field_nT" not in body.surroundings.vectors:
        return skipped(TITLE, run.field_absent or "It needs the field's direction, from an [orbit] or a [field].")
    if body.stated is None and not (run.joint and run.joint.spacecraft and run.joint.spacecraft.has_units):
        return skipped(TITLE, "It needs inertia_kg_m2 under [body].")

    logged = {name: regressor.values for name, regressor in run.dipole_regressors.items()}
    result = dipole_of(run.joint, run.main.time_s, usable_regressors(logged)[1])
    if result.evidence is None:
        return Outcome(title=TITLE, result=result)
    kept = {name: values for name, values in logged.items() if name in result.regressor_means}
    plots = DipolePlots(result, result.evidence, TimeAxis.of(telemetry.span_ns, telemetry.dated), run.main.time_s, kept)
    if body.stated and mission.body.inertia_relative_sigma is None:
        note = f"[body] states no inertia_relative_sigma, so {mission.body.relative_sigma:g} is assumed."
        result = replace(result, notes=(*result.notes, note))
    outcome = Outcome(
        title=TITLE, result=result, series=Series(run.main.time_ns, columns_of(result)), plots=plots.all()
    )
    return with_regressors(outcome, run.dipole_regressors)
