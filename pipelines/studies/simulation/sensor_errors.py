"""The true errors of each sensor in a simulated pass, which its log and the true parameters share."""

import numpy as np

from analysis import noises
from analysis.arrays import Floats, symmetric, unit
from analysis.rotations import rotation_matrix
from analysis.simulation.sensors import TriadErrors
from pipelines.mission.sensors import Magnetometer, SunSensors
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.simulation.true_pass import TruePass, drawn_terms


def magnetometer_errors(true_pass: TruePass, sensor: Magnetometer) -> TriadErrors:
    setup, true, name = true_pass.setup, true_pass.setup.scenario.magnetometer, sensor.analysis_name
    soft_iron = np.eye(3) + symmetric(setup.random(f"{name} matrix").normal(0, true.distortion, 6))
    misalignment = rotation_matrix(np.radians(setup.draw(f"{name} misalignment", true.misalignment_deg)))
    drift_nT = noises.correlated_noise(
        setup.random(f"{name} drift"), true_pass.world.time_s, true.drift_nT, true.drift_time_s
    )
    return TriadErrors(
        np.array(true.matrix) if true.matrix else misalignment @ sensor.sensor_to_body @ soft_iron,
        setup.draw(f"{name} bias", true.bias_nT) + drift_nT,
        drawn_terms(setup, name, true.coefficients_nT),
    )


def misalignment_rad(setup: SimulationSetup, part: str) -> Floats:
    """Of a gyro or a fine sun sensor, in body axes."""
    return np.radians(setup.draw(f"{part} misalignment", getattr(setup.scenario, setup.key_of(part)).misalignment_deg))


def gyro_errors(true_pass: TruePass, part: str = "gyro") -> TriadErrors:
    """The gyro's matrix, its bias with its random walk, and its terms, in body axes."""
    setup = true_pass.setup
    key, stated = setup.parts.get(part, (part, None))
    true = getattr(setup.scenario, key)
    walks = (true.bias_walk_rad_s_per_sqrt_s, stated.bias_walk_rad_s_per_sqrt_s if stated else None, 0.0)
    drift_rad_s = noises.random_walk(
        setup.random(f"{part} walk"), true_pass.world.time_s, next(w for w in walks if w is not None)
    )
    # Half of each angle by which two axes are out of square falls on either side of the diagonal.
    skewing = np.radians(setup.draw(f"{part} non-orthogonality", true.non_orthogonality_deg)) / 2
    scale = 1 + setup.draw_errors(f"{part} scale", true.scale_error, 3)
    return TriadErrors(
        rotation_matrix(misalignment_rad(setup, part)) @ symmetric(np.r_[scale, skewing]),
        setup.draw(f"{part} bias", true.bias_rad_s) + drift_rad_s,
        drawn_terms(setup, part, true.coefficients_rad_s),
    )


def sun_cell_errors(setup: SimulationSetup, cells: SunSensors) -> tuple[Floats, Floats]:
    """Each cell's gain, and its unit normal in the sensor's axes."""
    true = setup.scenario.sun_sensors
    gains = 1 + setup.draw_errors("sun cell gains", true.gain_error, len(cells.columns))
    return gains, setup.draw_tilted("sun cell normals", unit(np.array(cells.normals)), true.normal_error_deg)
