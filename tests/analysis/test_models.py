"""Every model's Jacobians against finite differences, and its physics against a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis.arrays import symmetric_entries
from analysis.estimation.spacecraft import ENVIRONMENT_TORQUES
from analysis.models.air_damping import AirDamping
from analysis.models.attitude_sensor import AttitudeSensor
from analysis.models.base import BodyState, SensorModel, Surroundings
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.fine_sun_sensor import FineSunSensor
from analysis.models.flexing import DERIVATIVES, Flexing
from analysis.models.gyro import Gyro
from analysis.models.horizon_sensor import HorizonSensor
from analysis.models.magnetic_torque import EddyMoment, InducedMoment, MagneticTorque, ResidualMoment
from analysis.models.magnetometer import Magnetometer
from analysis.models.parameters import prior_means
from analysis.models.rigid_body import angular_acceleration, inertia_parameter
from analysis.models.sun_sensor import SunSensors
from analysis.models.torquers import COMMAND_RATE, CommandedTorque, KnownMoment, Rods, Torquers
from analysis.models.wheels import Wheels

RNG, ROWS = np.random.default_rng(0), 5
INERTIA = inertia_parameter(np.array([[2.0, 0.1, 0], [0.1, 3, -0.2], [0, -0.2, 4]]), shape_sigma=0.1, size_sigma=0.1)
CURRENT = {"current": RNG.normal(size=ROWS)}
FIELD = ReferenceFieldModel(direction_sigma_rad=0.05, scale_sigma=0.01, clock_sigma_s=1.0, disturbance_nT=200)
SIZES = {"field_nT": 3e4, "field_rate_nT_s": 50, "position_m": 6e6, "velocity_m_s": 4e3, "sunlight": 0.6, "to_sun": 0.6}
STATE = BodyState(
    Rotation.random(ROWS, rng=RNG).as_matrix(),
    RNG.normal(0, 0.1, (ROWS, 3)),
    Surroundings(
        {name: RNG.normal(0, size, (ROWS, 3)) for name, size in SIZES.items()},
        CURRENT
        | {
            name: RNG.normal(size=(ROWS, k))
            for name, k in (
                dict.fromkeys([*DERIVATIVES, "canceller", "torque_command"], 3) | {"torquers": 2, COMMAND_RATE: 2}
            ).items()
        },
    ),
    RNG.normal(size=(ROWS, 3)),
)
MOMENTS = (
    ResidualMoment(sigma_A_m2=1.0, regressors=CURRENT),
    EddyMoment(3),
    InducedMoment(3),
    Torquers(Rods(axes_body=np.eye(2, 3), duty_cycle=0.75, period_s=1.0)),
    KnownMoment(common_sigma=0.1),
)
MODELS = [
    Gyro(bias_sigma_rad_s=0.01, scale_sigma=0.02, misalignment_sigma_rad=0.02, regressors=CURRENT),
    Magnetometer(
        FIELD,
        bias_nT=np.full(3, 5e3),
        matrix=np.array([[0, 1.1, 0], [0.9, 0, 0.1], [0, 0, 1.0]]),
        bias_sigma_nT=1e3,
        scale_sigma=0.05,
        misalignment_sigma_rad=0.05,
        regressors=CURRENT,
        size_nT=5e4,
        nonlinearity_sigma=0.02,
        torquers=["current"],
    ),
    AttitudeSensor(offset_sigma_rad=1e-4),
    AttitudeSensor("attitude_sensor_b", offset_sigma_rad=0.03),
    Gyro("gyro_b", bias_sigma_rad_s=0.01, scale_sigma=0.02, misalignment_sigma_rad=0.02),
    FineSunSensor("fine_sun_sensor", Rotation.random(rng=2).as_matrix(), misalignment_sigma_rad=0.03),
    HorizonSensor(Rotation.random(rng=1).as_matrix(), offset_sigma_rad=1e-4),
    SunSensors(np.eye(3)),
    Wheels(
        INERTIA, bias_sigma_Nms=0.1, scale_sigma=0.01, flexing=Flexing(np.diag([2.0, 3, 4]), top_rad_s=1.0, row_s=1.0)
    ),
    MagneticTorque(FIELD, *MOMENTS),
    CommandedTorque(gain_sigma=0.1),
    AirDamping(3),
    *(make(3) for _, make in ENVIRONMENT_TORQUES.values()),
]


def moved(values, state, name, step):
    if name == "attitude":
        return values, replace(state, body_to_frame=state.body_to_frame @ Rotation.from_rotvec(step).as_matrix())
    if name in ("rate", "momentum"):
        field = {"rate": "rate_rad_s", "momentum": "momentum_frame_Nms"}[name]
        return values, replace(state, **{field: getattr(state, field) + step})
    return values | {name: values[name] + step}, state


def assert_jacobians(predict, difference, parameters, values):
    jacobians = predict(values, STATE).jacobians()
    steps = {name: 1e-6 * np.eye(3) for name in ("attitude", "rate", "momentum")}
    steps |= {
        spec.name: 1e-4 * (np.abs(spec.root).max() if spec.root.size else 1) * np.eye(len(spec.mean))
        for spec in parameters
    }
    for name, each in steps.items():
        ends = [[predict(*moved(values, STATE, name, sign * step)).value for sign in (1, -1)] for step in each]
        expected = np.stack([difference(more, less) for more, less in ends], axis=-1) / (2 * each[0, 0])
        found = np.broadcast_to(jacobians.get(name, 0.0), expected.shape)
        np.testing.assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max() + 1e-20, err_msg=name)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_jacobians_match_finite_differences(model):
    parameters, rng = (INERTIA, *model.parameters), np.random.default_rng(1)
    values = {spec.name: spec.mean + spec.root @ rng.normal(size=spec.root.shape[1]) for spec in parameters}
    values["sun_sensors.albedo"] = np.zeros(1)  # the Earth's light is left out of the attitude's Jacobian on purpose
    if isinstance(model, SensorModel):
        assert_jacobians(model.predict, model.residual, parameters, values)
    else:
        assert_jacobians(model.torque_Nm, np.subtract, parameters, values)


def test_eulers_equation_has_the_jacobians_of_finite_differences():
    torque = CommandedTorque(gain_sigma=0.1)
    stored = replace(INERTIA, name="stored_momentum", mean=np.array([0.1, 0, -0.2]), root=np.eye(3))
    parameters = (INERTIA, stored, *torque.parameters)

    def predict(values, state):
        return angular_acceleration(values, state.rate_rad_s, torque.torque_Nm(values, state))

    assert_jacobians(predict, np.subtract, parameters, prior_means(*parameters))


def test_eddy_currents_take_energy_at_the_rate_of_a_spinning_shell():
    """A shell of coefficient K, spinning across the field, feels a torque of K B^2 rate against its spin."""
    torque = MagneticTorque(ReferenceFieldModel(), EddyMoment(1))
    state = BodyState(np.eye(3)[None], np.array([[0, 0, 2.0]]), Surroundings({"field_nT": np.array([[4e4, 0, 0]])}))
    values = prior_means(*torque.parameters) | {"dipole.eddy": symmetric_entries(200 * np.eye(3))}
    np.testing.assert_allclose(torque.torque_Nm(values, state).value, [[0, 0, -200 * 4e-5**2 * 2]])


def test_an_iron_rod_turns_towards_the_field():
    torque = MagneticTorque(ReferenceFieldModel(), InducedMoment(1))
    state = BodyState(np.eye(3)[None], np.zeros((1, 3)), Surroundings({"field_nT": np.array([[3e4, 4e4, 0]])}))
    values = prior_means(*torque.parameters) | {"dipole.induced": np.array([100.0, 0, 0, 0, 0, 0])}
    np.testing.assert_allclose(torque.torque_Nm(values, state).value, [[0, 0, 100 * 3e-5 * 4e-5]])
