"""The sensors' noise. It does not depend on the motion, so the control laws can see the same noise that is logged."""

import numpy as np

from analysis import noises
from analysis.arrays import Floats
from ingest.errors import InputError
from pipelines.mission.sensors import Magnetometer
from pipelines.studies.simulation.setup import SimulationSetup


def stated_noise(setup: SimulationSetup, part: str, key: str, sensor: object = None) -> Floats:
    """A sensor's noise from the scenario, or else the mission file. It is required, since none would look perfect."""
    section, stated = setup.parts.get(part, (part, None))
    for source in (true := getattr(setup.scenario, section), sensor or stated):
        if (noise := getattr(source, key, None)) is not None:
            return np.array(noise)
    remedy = f"Give {key} in its section of the mission file{', or here' * hasattr(true, key)}."
    raise setup.fault(section, f"nothing says how noisy the {part.replace('_', ' ')} is.", remedy)


def white(setup: SimulationSetup, name: str, shape: tuple[int, ...], sigma: Floats | float) -> Floats:
    return np.asarray(setup.random(f"{name} noise").normal(size=shape) * sigma)


def magnetometer_noise_nT(setup: SimulationSetup, sensor: Magnetometer, rows: int) -> Floats:
    true, name = setup.scenario.magnetometer, sensor.analysis_name
    white_nT = white(setup, name, (rows, 3), stated_noise(setup, "magnetometer", "noise_nT", sensor))
    return white_nT + noises.spikes(setup.random(f"{name} spikes"), rows, true.spike_share, true.spike_nT)


def wheel_noise_rad_s(setup: SimulationSetup, rows: int, wheels: int) -> Floats:
    noise_rad_s = stated_noise(setup, "wheels", "noise_rad_s")
    if noise_rad_s.size not in (1, wheels):
        raise InputError(setup.mission_file.at("wheels.noise_rad_s"), "it does not fit the wheels.", "Give one.")
    return white(setup, "wheels", (rows, wheels), noise_rad_s)


def tracker_bias_rad(setup: SimulationSetup, part: str = "attitude_sensor") -> Floats:
    """An attitude sensor's constant error, in body axes."""
    key, stated = setup.parts[part]
    given = getattr(setup.scenario, key).bias_rad
    return np.asarray(stated.sensor_to_body @ setup.draw(f"tracker{_suffix(part)} bias", given))


def tracker_error_rad(setup: SimulationSetup, rows: int, part: str = "attitude_sensor") -> Floats:
    """An attitude sensor's whole error, in body axes."""
    if part not in setup.parts:
        return np.zeros((rows, 3))
    (key, stated), suffix = setup.parts[part], _suffix(part)
    noise_rad = setup.random(f"tracker{suffix}").normal(size=(rows, 3)) * stated_noise(setup, part, "noise_rad")
    if harmonic := getattr(setup.scenario, key).harmonic:
        phase = setup.random(f"harmonic{suffix}").random(3)
        turns = setup.step_s * np.arange(rows)[:, None] / harmonic.period_s + phase
        noise_rad += np.sin(2 * np.pi * turns) * harmonic.amplitude_rad
    return np.asarray(noise_rad @ stated.sensor_to_body.T + tracker_bias_rad(setup, part))


def _suffix(part: str) -> str:
    return part.removeprefix("attitude_sensor")
