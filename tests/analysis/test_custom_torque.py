import numpy as np
import pytest

from analysis import CustomTorque, Parameter
from analysis.dipole.custom_torques import _object_to
from analysis.estimation.custom_torque import CustomTorqueModel
from analysis.models.aerodynamic_torque import AerodynamicTorque
from analysis.models.parameters import parameter, prior_means
from tests.analysis.test_models import ROWS, STATE, assert_jacobians

ARM = {"arm": Parameter(np.array([1e-6, -2e-6, 3e-6]), 1e-5, "N m")}


def drag(values, state):
    return np.cross(values["arm"], -state["velocity_m_s"] / np.linalg.norm(state["velocity_m_s"], axis=1)[:, None])


def linearised(torque_Nm, priors=ARM):
    model = CustomTorqueModel(CustomTorque(name="own", priors=priors, torque_Nm=torque_Nm), lambda _: 1.0, ())
    return model.torque_Nm(prior_means(*model.parameters), STATE)


def test_drag_written_by_a_user_has_the_value_and_the_jacobians_of_the_built_in_model():
    own, model = linearised(drag), AerodynamicTorque(1.0)
    built_in = model.torque_Nm({"drag.arm": ARM["arm"].value, "drag.bulge": np.zeros(2)}, STATE)
    np.testing.assert_allclose(own.value, built_in.value)
    np.testing.assert_allclose(own.jacobians()["custom.own.arm"], built_in.jacobians()["drag.arm"], atol=1e-8)
    np.testing.assert_allclose(own.jacobians()["attitude"], built_in.jacobians()["attitude"], atol=1e-11)


def test_the_jacobians_follow_a_nonlinear_model_and_the_unit_of_mass():
    def torque_Nm(values, state):
        return np.sin(state["rate_rad_s"] @ values["mix"]) * (values["size"] * state["current"])[:, None]

    priors = {"mix": Parameter(np.eye(3), 0.5, "s"), "size": Parameter(2.0, 1.0, "N m")}
    torque = CustomTorque(name="own", priors=priors, torque_Nm=torque_Nm)
    model = CustomTorqueModel(torque, lambda values: np.exp(values["mass_scale"][0]), ["mass_scale"])
    parameters = (*model.parameters, parameter("mass_scale", "", 0.3, 1.0))
    assert_jacobians(model.torque_Nm, np.subtract, parameters, prior_means(*parameters))


@pytest.mark.parametrize(
    ("torque_Nm", "complaint"),
    [
        (lambda _, state: state["rate_rad_s"].T, rf"must give shape \(n, 3\) or \(3,\), and gave \(3, {ROWS}\)"),
        (lambda _, state: state["rate_rad_s"][:, :1], "must give shape"),
        (lambda *_: None, r"gave \(\)"),
        (lambda *_: [0, np.nan, 0], "gave NaN or infinity"),
        (lambda values, _: values["amr"], "asked for 'amr', and there is only arm$"),
        (lambda _, state: state["valve"], r"asked for 'valve'.*regressors under \[dipole\]"),
    ],
)
def test_a_faulty_function_is_named(torque_Nm, complaint):
    with pytest.raises(ValueError, match=f"torque 'own': .*{complaint}"):
        linearised(torque_Nm)


def test_a_function_cannot_change_the_fits_arrays():
    with pytest.raises(ValueError, match="read-only"):
        linearised(lambda _, state: np.negative(state["rate_rad_s"], out=state["rate_rad_s"]))


@pytest.mark.parametrize(
    ("priors", "complaint"),
    [
        ({"a": Parameter(np.zeros(3), np.ones(2), "")}, r"shape \(3,\) and its sigma \(2,\)"),
        ({"a": Parameter(0.0, -1.0, "")}, "must not be negative"),
        ({"a": Parameter(0.0, 0.0, "")}, "0 entries"),
        ({"a": Parameter(np.zeros(31), 1.0, "")}, "31 entries"),
        ({"a": (0.0, 1.0)}, "must be a Parameter"),
        ({"../a": Parameter(0.0, 1.0, "")}, "must be a letter"),
    ],
)
def test_a_faulty_prior_is_refused_at_once(priors, complaint):
    with pytest.raises(ValueError, match=complaint):
        CustomTorque(name="own", priors=priors, torque_Nm=drag)


@pytest.mark.parametrize(
    ("value", "sigma", "words"), [(0.5, 0.01, []), (0.5, 0.9, ["not observable"]), (9.0, 0.3, ["prior pulls"])]
)
def test_the_data_and_not_the_prior_must_decide_each_free_entry(value, sigma, words):
    prior = Parameter(np.zeros(2), np.array([1.0, 0.0]), "")
    objections = _object_to("a", Parameter(np.array([value, 0]), np.array([sigma, 0]), ""), prior)
    assert [word for word, objection in zip(words, objections, strict=True) if word in objection.reason] == words
