"""The mathematics of postpass: arrays in, frozen results out. The names below are its stable interface."""

from analysis.attitude.estimate import AttitudeHistory, estimate_attitude
from analysis.attitude.motion import Motion
from analysis.dipole.estimate import ResidualDipole, estimate_dipole
from analysis.dipole.inputs import MotionSamples
from analysis.estimation.custom_torque import CustomTorque
from analysis.gyroless.estimate import GyrolessHistory, estimate_without_gyro
from analysis.gyroless.inputs import GyrolessSamples
from analysis.inertia.estimate import BodyInertia, estimate_inertia
from analysis.inertia.inputs import ControlLaw, InertiaSamples
from analysis.magcal.calibrate import MagnetometerCalibration, calibrate_magnetometer
from analysis.magcal.samples import Reference
from analysis.models.orbit_environment import OrbitEnvironment, orbit_environment
from analysis.results import Jump, Parameter, Result, Verdict
from analysis.samples import AttitudeSamples, FieldSamples, GyroSamples, HorizonSamples, RigidBody, SunSamples
from analysis.star_rate.estimate import StarRate, estimate_star_rate
from analysis.star_rate.inputs import StarCamera, Stars
from analysis.star_rate.stamps import Blur, Detector, Fault, measure_stamps

__all__ = [
    "AttitudeHistory",
    "AttitudeSamples",
    "Blur",
    "BodyInertia",
    "ControlLaw",
    "CustomTorque",
    "Detector",
    "Fault",
    "FieldSamples",
    "GyroSamples",
    "GyrolessHistory",
    "GyrolessSamples",
    "HorizonSamples",
    "InertiaSamples",
    "Jump",
    "MagnetometerCalibration",
    "Motion",
    "MotionSamples",
    "OrbitEnvironment",
    "Parameter",
    "Reference",
    "ResidualDipole",
    "Result",
    "RigidBody",
    "StarCamera",
    "StarRate",
    "Stars",
    "SunSamples",
    "Verdict",
    "calibrate_magnetometer",
    "estimate_attitude",
    "estimate_dipole",
    "estimate_inertia",
    "estimate_star_rate",
    "estimate_without_gyro",
    "measure_stamps",
    "orbit_environment",
]
