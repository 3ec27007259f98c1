"""From the mission file, and a run's results, to the vehicle, its sensors and its burn."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.constants import g as STANDARD_GRAVITY_M_S2

from analysis.arrays import Floats, unit
from analysis.control.closed_loop import Burn
from analysis.control.sensing import HorizonSensorSpec, Sensors, SunSensorSpec
from analysis.control.vehicle import ErrorBounds, Vehicle
from analysis.models.rigid_body import is_physical_inertia
from analysis.models.sun_sensor import UNSTATED_SUN_NOISE
from analysis.results import Verdict
from ingest.errors import InputError, quoted
from ingest.files import sha256_of
from pipelines.core.output_folder import RESULTS
from pipelines.mission.load import MissionFile
from pipelines.mission.thrusters import Thrusters
from pipelines.mission.value_types import Logged
from pipelines.steps.inertia import inertia_parameters
from pipelines.studies.simulation.scenario_hardware import HorizonSensor
from pipelines.uplink.estimates import read_estimates

BOUND_SIGMAS = 3.0
LOOK_UP = "`postpass docs thrusters` describes each key."


@dataclass(frozen=True, eq=False)
class KnownInertia:
    """`origin` is a sentence for the reader. `inputs` lists the results that gave it, as the provenance does."""

    value_kg_m2: Floats
    bound_kg_m2: Floats
    origin: str
    inputs: list[dict[str, Any]]


def section_of(mission_file: MissionFile) -> Thrusters:
    if (section := mission_file.mission.thrusters) is None:
        remedy = f"Add one; {LOOK_UP} `postpass thrusters --example` writes and runs a whole mission file."
        raise InputError(mission_file.path, "it has no [thrusters] section.", remedy)
    return section


def known_inertia(mission_file: MissionFile, results: Path | None) -> KnownInertia:
    share, stated = section_of(mission_file).errors.inertia_share, mission_file.mission.body.inertia_kg_m2
    if results:
        path = results / RESULTS if results.is_dir() else results
        value, sigma = _measured(mission_file, path)
        bound = np.maximum(BOUND_SIGMAS * sigma, (share or 0.0) * _sizes(value))
        origin = f"The inertia is the one measured in {path.name}, give or take {BOUND_SIGMAS:g} sigmas"
        origin += f" or {100 * share:g} %, whichever is more." if share else "."
        return KnownInertia(value, bound, origin, [{"name": path.name, "sha256": sha256_of(path)}])
    if stated is None:
        remedy = "Give inertia_kg_m2 under [body], or the results.json of a run that measured it."
        raise InputError(mission_file.at("body"), "nothing says what the inertia is.", remedy)
    if share is None:
        remedy = "Give inertia_share here, or the results.json of a run that measured it."
        raise InputError(mission_file.at("thrusters.errors"), "nothing bounds the inertia's error.", remedy)
    value = (np.array(stated) + np.transpose(stated)) / 2
    origin = f"The inertia is the mission file's, give or take {100 * share:g} %. It was not measured."
    return KnownInertia(value, share * _sizes(value), origin, [])


def vehicle_of(section: Thrusters, inertia: KnownInertia) -> Vehicle:
    errors = section.errors
    return Vehicle(
        inertia_kg_m2=inertia.value_kg_m2,
        mass_kg=section.mass_kg,
        fuel_kg=section.fuel_kg,
        centre_m=np.array(section.centre_of_mass_m),
        tank_m=np.array(section.tank_m),
        spacing_m=section.spacing_m,
        cant_rad=np.radians(section.cant_deg),
        cant_towards=section.cant_towards,
        plate_to_body=Logged(mounting=section.mounting).sensor_to_body,
        thrust_N=section.thrust_N,
        exhaust_m_s=STANDARD_GRAVITY_M_S2 * section.specific_impulse_s,
        period_s=section.period_s,
        shortest_pulse_s=section.shortest_pulse_s,
        bounds=ErrorBounds(
            inertia_kg_m2=inertia.bound_kg_m2,
            cant_rad=np.radians(errors.cant_deg),
            spacing_m=errors.spacing_m,
            centre_m=np.array(errors.centre_of_mass_m) * np.ones(3),
            thrust_share=errors.thrust_share,
        ),
    )


def burn_of(section: Thrusters) -> Burn:
    burn = section.burn
    return Burn(
        tumble_rad_s=np.radians(burn.tumble_deg_s),
        capture_s=burn.capture_s,
        duration_s=burn.duration_s,
        modulation=burn.modulation,
        pointing_rad=np.radians(burn.pointing_deg),
        rate_rad_s=np.radians(burn.rate_deg_s),
    )


def sensors_of(mission_file: MissionFile) -> Sensors:
    """The sensors of the filter in the loop. Of several magnetometers, it takes the first."""
    mission, section = mission_file.mission, section_of(mission_file)
    field_noise_nT = sun = horizon = None
    for magnetometer in mission.magnetometer[:1]:
        field_noise_nT = float(_each(mission_file, "magnetometer.noise_nT", magnetometer.noise_nT, 3).max())
    if cells := mission.sun_sensors:
        count, is_unstated = len(cells.columns), cells.noise is None and not cells.relative_noise
        peak = _each(mission_file, "sun_sensors.peak", cells.peak, count)
        noise = _each(mission_file, "sun_sensors.noise", cells.noise or (0.0,), count) / peak
        sun = SunSensorSpec(
            normals=unit(np.array(cells.normals)) @ cells.sensor_to_body.T,
            half_angle_rad=np.radians(cells.half_angle_deg),
            noise=noise + UNSTATED_SUN_NOISE * is_unstated,
            relative_noise=UNSTATED_SUN_NOISE if is_unstated else cells.relative_noise,
        )
    if sensor := mission.horizon_sensor:
        horizon = HorizonSensorSpec(
            sensor_to_body=sensor.sensor_to_body,
            half_angle_rad=np.radians(HorizonSensor().half_angle_deg),
            noise_rad=_each(mission_file, "horizon_sensor.noise_rad", sensor.noise_rad, 2),
            offset_sigma_rad=sensor.offset_sigma_rad,
        )
    if not (field_noise_nT or sun):
        cause = "the filter in the loop has no sensor that can follow a tumble."
        raise InputError(mission_file.path, cause, "Describe a [magnetometer] and [sun_sensors].")
    every = round((section.burn.sensor_period_s or section.period_s) / section.period_s)
    return Sensors(field_noise_nT=field_noise_nT, sun=sun, horizon=horizon, every=every)


def _each(mission_file: MissionFile, key: str, given: tuple[float, ...] | None, count: int) -> Floats:
    if given is None:
        raise InputError(mission_file.at(key), "the flights need it, and it is not given.", "Add it.")
    if len(given) not in (1, count):
        raise InputError(mission_file.at(key), f"it has {len(given)} numbers.", f"Give one, or {count}.")
    return np.full(count, given, float)


def _sizes(inertia: Floats) -> Floats:
    return np.asarray(np.sqrt(np.outer(np.diag(inertia), np.diag(inertia))))


def _measured(mission_file: MissionFile, path: Path) -> tuple[Floats, Floats]:
    """The inertia and its sigma, if they can be trusted."""
    mission, otherwise = mission_file.mission, "or leave the results out to use the inertia under [body]."
    as_unknown = mission.model_copy(update={"body": mission.body.model_copy(update={"inertia_relative_sigma": None})})
    estimates = read_estimates(path, uplinkables := inertia_parameters(as_unknown))
    if (name := estimates.provenance["mission"]["name"]) != mission.name:
        cause = f"these are the results of {quoted(name)}, and {mission_file.path} is for {quoted(mission.name)}."
        raise InputError(path, cause, "Name the right results, or the right mission file with -m.")
    found = estimates.analyses.get("inertia")
    if found is None or found.verdict != Verdict.GOOD:
        cause = " ".join([f"its inertia is {found.verdict}.", *found.reasons[:1]]) if found else "it has no inertia."
        raise InputError(path, cause, f"Give a run whose inertia is good, {otherwise}")
    if "inertia" not in found.values:
        remedy = f"Give a run with wheels of known inertia or a known torque, {otherwise}"
        raise InputError(path, "it has only the inertia's ratios, and gains need its size.", remedy)
    value = found.values["inertia"]
    if not (found.is_finite and is_physical_inertia(value)):
        raise InputError(
            path, "its inertia is not that of any body.", "Give the results.json that `postpass run` wrote."
        )
    sigma = found.sigma(found.values, uplinkables["inertia"].correction_model, "inertia", {}, outside=False).reshape(
        3, 3
    )
    return (value + value.T) / 2, np.maximum(sigma, sigma.T)
