"""A user's own torque's share of the joint fit."""

import numpy as np

from analysis import verdict_rules as rules
from analysis.arrays import Floats, length, rms
from analysis.estimation.balance import MomentumBalance
from analysis.estimation.custom_torque import CustomTorque, CustomTorqueModel, specs_of
from analysis.estimation.joint import Joint
from analysis.estimation.solution import OBSERVABLE_SHARE
from analysis.estimation.verdict import CHECK_BODY, dynamic_misfit, steady_spin, too_fast, too_few_nodes
from analysis.models.parameters import Values
from analysis.results import Objection, Parameter, Result, Verdict, failed, parameters_with_sigmas, verdict_of, weak


def custom_torque_of(joint: Joint | None, torque: CustomTorque) -> Result:
    objections = _object_to_fit(joint)
    if not (joint and joint.dynamic and joint.spacecraft):
        return Result(verdict=verdict_of(objections), reasons=(objections[0].reason,))
    if not joint.spacecraft.has_units:
        return Result(
            verdict=Verdict.SKIPPED, reasons=("It needs inertia_kg_m2 under [body], and under any [wheels].",)
        )

    def values_of(values: Values) -> dict[str, Floats]:
        return {name: values[spec.name] for name, spec in specs_of(torque).items()}

    values, covariance = joint.dynamic.published(values_of)
    shaped = {name: (values[name].reshape(np.shape(prior.value)), prior.unit) for name, prior in torque.priors.items()}
    parameters, balance = parameters_with_sigmas(shaped, covariance), MomentumBalance(joint.dynamic)
    factor = joint.spacecraft.scale.factor(joint.dynamic.estimate.values)
    metrics = {"torque_N_m": factor * rms(length(balance.torques_Nm[CustomTorqueModel.label(torque)]))}
    if len(balance.unexplained_Nm):
        metrics["unexplained_torque_N_m"] = factor * rms(length(balance.unexplained_Nm))
    objections = objections or [
        objection for name, found in parameters.items() for objection in _object_to(name, found, torque.priors[name])
    ]
    return Result(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        parameters=parameters,
        covariance=covariance,
        metrics=metrics,
        headline=tuple(metrics),
    )


def _object_to_fit(joint: Joint | None) -> list[Objection]:
    if (few := too_few_nodes(joint, "a rate and an attitude")) or joint is None:
        return weak(few)
    apart = rules.disagreement(joint.sigmas_from_stated_inertia, "The stated inertia and the one that fits")
    return (
        weak(too_fast(joint, joint.dynamic) or steady_spin(joint))
        or failed("The motion fits better with the wheels turning the other way." * joint.has_reversed_wheels)
        or failed(dynamic_misfit(joint) or apart, CHECK_BODY)
    )


def _object_to(name: str, found: Parameter, prior: Parameter) -> list[Objection]:
    """The data, and not the prior, must decide each entry that is not held."""
    prior_sigma = np.broadcast_to(prior.sigma, found.sigma.shape)
    share = np.divide(found.sigma, prior_sigma, out=np.zeros(found.sigma.shape), where=prior_sigma > 0)
    if share.max() > OBSERVABLE_SHARE:
        return weak(
            f"{name} is not observable: a sigma is still {share.max():.0%} of its prior's.",
            "Use a span in which this torque differs more from the others, or hold that entry with a sigma of zero.",
        )
    is_pulled = share**2 * np.abs(found.value - prior.value) > found.sigma
    return weak(f"The prior pulls {name} by more than one sigma." * bool(is_pulled.any()), "Widen the prior's sigma.")
