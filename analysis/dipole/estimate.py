"""The residual dipole's share of the joint fit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, as_floats, length, rms, symmetric
from analysis.dipole import verdict as rules
from analysis.dipole.cross_checks import MomentumFit, constant_filter_of
from analysis.dipole.diagnostics import DipoleDiagnostics
from analysis.dipole.history import DipoleHistory
from analysis.dipole.inputs import MotionSamples
from analysis.estimation.balance import MomentumBalance
from analysis.estimation.body_samples import BodySamples, WheelSamples
from analysis.estimation.joint import Joint, solve
from analysis.estimation.observations import GyroPrior, Observations, given_rows
from analysis.estimation.solution import Solution
from analysis.estimation.spacecraft import COMMANDS
from analysis.estimation.terms import judged_terms, kept
from analysis.filtering.terms import Decision, ranges_of, usable_regressors
from analysis.models.base import Surroundings
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.parameters import Values
from analysis.models.torquers import Rods
from analysis.results import Parameter, Result, parameters_with_sigmas, verdict_of
from analysis.rotations import as_matrices, inverse, transform
from analysis.samples import GyroSamples, RigidBody
from analysis.sampling import from_each_row
from analysis.verdict_rules import NOTABLE_RATIO, SIGNIFICANT_SIGMAS

TIMINGS = ("torquers.delay", "torquers.duty_cycle")
OTHER_TERMS = {"dipole.eddy": "eddy_coefficient", "dipole.induced": "induced_moment"}


@dataclass(frozen=True, eq=False, kw_only=True)
class ResidualDipole(Result):
    """`dipole = constant + sum(coefficient * regressor)`, in A m2 and body axes, without the torquers' own.

    `constant` is the mean since the last of `steps`. `dipole_A_m2` and `sigma_A_m2` are the smoothed whole at every row
    given, and NaN in gaps. `evidence` feeds the report, and is not part of the stable interface.
    """

    dipole_A_m2: Floats | None = None
    sigma_A_m2: Floats | None = None
    evidence: DipoleDiagnostics | None = None


def estimate_dipole(
    samples: MotionSamples, body: RigidBody, *, walk_A_m2_per_sqrt_s: float | None = None
) -> ResidualDipole:
    """Find the dipole, its logged terms and its unlogged steps. The walk is estimated; one given is its least size."""
    body.check()
    time_s = as_floats(samples.time_s, "time_s", (-1,))
    frame_to_body = inverse(as_matrices(as_floats(samples.body_to_frame_xyzw, "body_to_frame_xyzw", (len(time_s), 4))))
    vectors = given_rows(samples, field_nT="field_frame_nT", position_m="position_frame_m")
    regressors = {name: as_floats(values, name, (len(time_s),)) for name, values in samples.regressors.items()}
    usable, unusable = usable_regressors(regressors)
    logged = given_rows(samples, canceller="torquer_dipole_A_m2") | {n: from_each_row(regressors[n]) for n in usable}
    wheels = [
        WheelSamples(time_s=time_s, momentum=momentum, relative_sigma=body.wheel_inertia_relative_sigma)
        for momentum in given_rows(samples, wheels="wheel_momentum_Nms").values()
    ]
    offset_sigma_rad = float(np.max(as_floats(samples.attitude_bias_sigma_rad, "attitude_bias_sigma_rad", (3,))))
    observations = Observations(
        gyro=GyroSamples(time_s=time_s, rate_body_rad_s=samples.gyro_rad_s),
        gyro_prior=GyroPrior(bias_sigma_rad_s=samples.gyro_bias_sigma_rad_s, scale_sigma=0.0),
        reference_field=ReferenceFieldModel(error_nT=samples.field_wander_nT, direction_sigma_rad=offset_sigma_rad),
        body=BodySamples(
            time_s=time_s,
            surroundings=Surroundings(
                {name: transform(frame_to_body, rows) for name, rows in vectors.items()}, logged, True
            ),
            stated=body,
            wheels=next(iter(wheels), None),
            dipole_walk_A_m2_per_sqrt_s=walk_A_m2_per_sqrt_s or 0.0,
        ),
    )
    return dipole_of(solve(observations), time_s, unusable)


def dipole_of(joint: Joint | None, time_s: Floats, unusable: list[Decision] | None = None) -> ResidualDipole:
    """With its series at `time_s`, which are the rows of the body's surroundings."""
    objections = rules.object_to_fit(joint)
    if not (
        joint and joint.dynamic and joint.spacecraft and joint.spacecraft.dipole and joint.record.observations.body
    ):
        return ResidualDipole(verdict=verdict_of(objections), reasons=(objections[0].reason,), steps=())
    solution, scale, terms, body = (
        joint.dynamic,
        joint.spacecraft.scale,
        joint.spacecraft.dipole.terms,
        joint.record.observations.body,
    )
    decisions = judged_terms(solution, terms)
    names, has_rods = (
        kept(decisions),
        "torquers.matrix" in solution.problem.parameters and solution.is_observable("torquers.matrix"),
    )

    def values_of(values: Values) -> dict[str, Floats]:
        constant, coefficients = terms.published(values, names)
        found = {"constant": constant, **{f"coefficient.{name}": value for name, value in coefficients.items()}}
        found |= {"torquer_matrix": values["torquers.matrix"].reshape(3, -1)} if has_rods else {}
        return {name: scale.factor(values) * value for name, value in found.items()}

    values, covariance = solution.published(values_of)
    units = {"constant": "A m2", "coefficient": "A m2 per unit", "torquer_matrix": ""}
    parameters = parameters_with_sigmas({n: (v, units[n.partition(".")[0]]) for n, v in values.items()}, covariance)
    history, balance = DipoleHistory.of(solution, scale, terms, names), MomentumBalance(solution)
    momentum_fit = MomentumFit.of(balance, history) if "gyro" in joint.record.sensors or joint.record.wheels else None
    apart_sigmas = momentum_fit.sigmas_from(parameters["constant"]) if momentum_fit else None
    diagnostics = DipoleDiagnostics.of(balance, history, values["constant"], constant_filter_of(solution, history))
    objections = objections or rules.object_to_dipole(
        joint, history, diagnostics, parameters["constant"], covariance[:3, :3], apart_sigmas
    )
    regressors = {name: logged for name, logged in body.surroundings.logged.items() if name not in COMMANDS}
    dipole_A_m2, sigma_A_m2 = history.at(time_s, regressors)
    formula = "".join(f" + coefficient.{name} * {name}" for name in names)
    return ResidualDipole(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=(*_notes(joint, history), *map(str, decisions), *map(str, unusable or ())),
        formula=f"dipole = constant{formula}, in A m2 and body axes; a canceller is commanded with its negative",
        parameters=parameters,
        covariance=covariance,
        beside=_beside(joint, history, diagnostics),
        metrics=_metrics(history, diagnostics, parameters["constant"], apart_sigmas),
        headline=("magnetic_torque_N_m", "torque_left_N_m"),
        steps=history.steps,
        regressor_means={name: terms.means[name] for name in names},
        regressor_ranges=ranges_of(regressors),
        trial=momentum_fit.held_out_rows() if momentum_fit else None,
        dipole_A_m2=dipole_A_m2,
        sigma_A_m2=sigma_A_m2,
        evidence=diagnostics,
    )


def _beside(joint: Joint, history: DipoleHistory, diagnostics: DipoleDiagnostics) -> dict[str, Parameter]:
    """The other torques that the data show, and each forward filter's last value."""
    solution, specs = history.solution, history.solution.problem.parameters
    of_torques = (spec for torque in solution.problem.motion.torques for spec in torque.parameters)
    # A narrowed prior shrinks a term and its sigma alike, so such a term is no estimate even if it looks significant.
    names = [spec.name for spec in of_torques if spec.optional and spec.name not in solution.fit.tuning.prior_factors]
    names = [name for name in names if solution.is_significant(name)]

    def values_of(values: Values) -> dict[str, Floats]:
        found = {name: history.scale.factor(values) * values[name] for name in names if name not in TIMINGS}
        if "dipole.induced" in found:  # the part that is alike on all axes makes no torque
            found["dipole.induced"] = found["dipole.induced"] - np.repeat([found["dipole.induced"][:3].mean(), 0], 3)
        return {name: symmetric(value) if len(value) == 6 else value for name, value in found.items()}

    beside = {}
    if set(names) - set(TIMINGS):
        values, covariance = solution.published(values_of)
        labelled = {OTHER_TERMS.get(n, n.replace(".", "_")): (value, specs[n].unit) for n, value in values.items()}
        beside = parameters_with_sigmas(labelled, covariance)
    if set(names) & set(TIMINGS) and (body := joint.record.observations.body):
        beside |= _torquer_delay(solution, body.rods)
    if forward := diagnostics.constant_filter:
        beside["constant_dipole_filter"] = Parameter(forward.dipole_A_m2[-1], forward.sigma_A_m2[-1], "A m2")
    if last := joint.unscented_dipole:
        beside["unscented_filter"] = Parameter(history.factor * last.value, history.factor * last.sigma, last.unit)
    return beside


def _torquer_delay(solution: Solution, rods: Rods) -> dict[str, Parameter]:
    """Of the middle of each command's action. A longer duty cycle moves that too, and B-dot cannot tell them apart."""

    def values_of(values: Values) -> dict[str, Floats]:
        delay_s, duty_cycle = (values[name].squeeze() for name in TIMINGS)
        return {"delay": delay_s + (duty_cycle - rods.duty_cycle) * rods.period_s / 2}

    # With the duty cycle held under one, the delay would count a part of the rods' early action a second time.
    values, covariance = solution.published(values_of, without_priors=TIMINGS if rods.duty_cycle < 1 else ())
    delay = Parameter(np.asarray(values["delay"]), np.sqrt(covariance).reshape(()), "s")
    return {"torquer_delay": delay} if abs(delay.value) > SIGNIFICANT_SIGMAS * delay.sigma else {}


def _notes(joint: Joint, history: DipoleHistory) -> Iterator[str]:
    body = joint.record.observations.body
    yield from joint.record.notes()
    if (inflation := history.solution.fit.inflation("dipole.constant")) > NOTABLE_RATIO:
        yield f"Parts of the record disagree by more than noise, so the sigmas are inflated {inflation:.1f} times."
    if body and 0 < body.dipole_walk_A_m2_per_sqrt_s < history.walk_A_m2_per_sqrt_s / NOTABLE_RATIO:
        yield f"The dipole walks faster than stated, so {history.walk_A_m2_per_sqrt_s:.1e} A m2/sqrt(s) is used."
    if history.steps:
        yield "The dipole made steps that nobody logged. The constant is its mean since the last of them."
    if body and body.wheels and joint.record.wheels and body.wheels.relative_sigma == 0:
        yield "The wheels' inertia is taken as exact. Its error would pass straight into the dipole."


def _metrics(
    history: DipoleHistory, diagnostics: DipoleDiagnostics, constant: Parameter, apart_sigmas: float | None
) -> dict[str, float]:
    solution, timeline = history.solution, history.solution.problem.motion.timeline
    # A filter that only runs forward must follow steps as a walk too, and never stop learning.
    unforeseen = sum(np.mean(step.change.value**2) for step in history.steps) + constant.sigma.min() ** 2
    # What is left also holds the error of the values themselves, which the smoothed dipole cannot show.
    unknown_Nm = rms(length(diagnostics.sigma_A_m2)) * diagnostics.field_T * (2 / 3) ** 0.5
    metrics = {
        "magnetic_torque_N_m": rms(length(diagnostics.torques_Nm["residual dipole"])),
        "torque_left_N_m": float(np.hypot(rms(length(diagnostics.left_Nm)), unknown_Nm)),
        "gravity_gradient_N_m": rms(length(diagnostics.torques_Nm.get("gravity gradient", np.zeros((1, 3))))),
        "walk_A_m2_per_sqrt_s": history.walk_A_m2_per_sqrt_s,
        "onboard_walk_A_m2_per_sqrt_s": float(
            np.sqrt(history.walk_A_m2_per_sqrt_s**2 + unforeseen / timeline.duration_s)
        ),
        "torque_noise_N_m_sqrt_s": history.factor * solution.fit.tuning.levels["torque"],
        "rows_fitted": len(timeline.time_s),
    }
    if diagnostics.momentum_noise_Nms is not None:
        metrics["momentum_noise_N_m_s"] = diagnostics.momentum_noise_Nms
    if len(diagnostics.unexplained_Nm):
        metrics["unexplained_torque_N_m"] = rms(length(diagnostics.unexplained_Nm))
    return metrics | ({} if apart_sigmas is None else {"momentum_fit_difference_sigmas": apart_sigmas})
