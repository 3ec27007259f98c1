"""The true parameters of a simulated pass, under the names of the results, and how far a result is from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Mask, length, rms
from analysis.attitude.estimate import GYRO_TERM
from analysis.models.parameters import Values
from analysis.models.regressors import with_terms
from analysis.results import Parameter, Result
from analysis.rotations import rotation_matrix, rotation_vectors, split_polar
from pipelines.core.outcome import Series, xyz_columns
from pipelines.mission.sensors import AttitudeSensor, Magnetometer
from pipelines.reporting.export import iso_times
from pipelines.steps.context import ORBIT_OFFSET
from pipelines.studies.simulation.actuators import stated_duty_cycle
from pipelines.studies.simulation.dynamics import magnetic_tensors
from pipelines.studies.simulation.sensor_errors import (
    gyro_errors,
    magnetometer_errors,
    misalignment_rad,
    sun_cell_errors,
)
from pipelines.studies.simulation.sensor_noise import tracker_bias_rad
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.simulation.telemetry_files import cut_stamps_ns
from pipelines.studies.simulation.true_pass import TruePass
from pipelines.uplink.parameters import COEFFICIENT, UplinkableParameters, express, terms_of


@dataclass(frozen=True, eq=False)
class Truth:
    """`signal_means` are over the rows for which the offset holds. A gyro also has the body's `mean_rate_rad_s`."""

    values: Values
    signal_means: Mapping[str, float]
    mean_rate_rad_s: Floats | None = None

    def for_the_model_of(self, result: Result, uplinkable: UplinkableParameters) -> Values:
        """The truth as this fit defines it: a dropped term is at its mean, and a held rotation is the fit's own."""
        model = uplinkable.correction_model
        neutral = {uplinkable.name_in_results(name): value for name, value in uplinkable.neutral.items()}
        values = {**(neutral if model.offset else {}), **self.values}
        if "principal_moments" in result.beside and (inertia := values.get(next(iter(result.parameters)))) is not None:
            values |= {"least_squares": inertia, "instrumental_variables": inertia}
            values |= _principal_moments_and_axes(inertia, result.beside)
        if not model.offset:
            return values
        own, found = uplinkable.under_own_names(values), uplinkable.under_own_names(result.parameters)
        at = {column: self.signal_means[column] for column in terms_of(own) if COEFFICIENT + column not in found}
        values[model.offset] = express(own, model, model.offset, at, outside=False)
        if (rate := self.mean_rate_rad_s) is not None and model.matrix not in found:
            # With no matrix, the bias also takes out what the matrix does at the mean rate.
            values[model.offset] = values[model.offset] + np.linalg.solve(values[model.matrix], rate) - rate
        if model.rotation_metric and model.rotation_metric not in result.metrics and model.matrix in result.parameters:
            held_rotation = split_polar(result.parameters[model.matrix].value)[0]
            values[model.matrix] = held_rotation @ split_polar(values[model.matrix])[1]
        return values


def _principal_moments_and_axes(inertia: Floats, found: Mapping[str, Parameter]) -> dict[str, Floats]:
    """In the order of size and with the signs of those found, since both are only conventions."""
    moments, columns = np.linalg.eigh(inertia)
    ranks = np.argsort(np.argsort(found["principal_moments"].value))
    axes = columns.T[ranks]
    signs = np.where(np.sum(axes * found["principal_axes"].value, axis=1, keepdims=True) < 0, -1, 1)
    return {"principal_moments": moments[ranks], "principal_axes": signs * axes}


def truths_of(true_pass: TruePass) -> dict[str, Truth]:
    """The true parameters by analysis.

    As in the results, a drifting bias is its mean, and the gyro's its last value.
    """
    scenario, mission, time_s = true_pass.setup.scenario, true_pass.setup.mission, true_pass.world.time_s
    whole = slice(0, true_pass.setup.rows_in(scenario.duration_s) + 1)
    last_step_s = max((step.at_s for step in scenario.dipole.steps if step.at_s <= time_s[whole][-1]), default=0.0)
    since_step = slice(int(np.searchsorted(time_s, last_step_s)), whole.stop)

    def truth(values: Values, terms: Values, rows: slice | Mask = whole, prefix: str = COEFFICIENT) -> Truth:
        """A rod's coupling has no mean, since the bias is that with the rods off."""
        named, signals = {prefix + column: term for column, term in terms.items()}, true_pass.signals
        means = {column: float(signals[column][rows].mean()) if column in signals else 0.0 for column in terms}
        return Truth({**values, **named}, means)

    truths = {}
    for sensor in mission.magnetometer:
        errors = magnetometer_errors(true_pass, sensor)
        fitted = np.arange(len(time_s)) < whole.stop
        for flag in sensor.exclude_when:
            fitted &= (true_pass.signals[flag] == 0) | true_pass.signals[flag][whole].all()
        values = {"bias": errors.bias[fitted].mean(axis=0), "matrix": errors.matrix, "nonlinearity": np.zeros((2, 3))}
        offset_s = scenario.clock_offset_s - _delay_s(true_pass.setup, "magnetometer")
        terms = _magnetometer_terms(true_pass, sensor)
        truths[sensor.analysis_name] = truth(
            values | dict.fromkeys(("clock_offset", ORBIT_OFFSET), np.array(offset_s)), terms, fitted
        )
    if mission.gyro:
        errors = gyro_errors(true_pass)
        values = {"gyro_bias": errors.bias[whole][-1], "gyro_matrix": errors.matrix}
        values |= _delays_after_gyro_s(true_pass.setup) | _other_sensors(true_pass, whole)
        attitude = truth(values, errors.coefficients, prefix=GYRO_TERM)
        truths["attitude"] = replace(attitude, mean_rate_rad_s=true_pass.track.rate[whole].mean(axis=0))
    elif values := _other_sensors(true_pass, whole):
        truths["attitude"] = truth(values, {})
    if mission.star_camera:
        biases = {"gyro_bias": gyro_errors(true_pass).bias[whole].mean(axis=0)} if mission.gyro else {}
        truths["star_rate"] = truth(biases, {})
    truths["inertia"] = truth(
        _inertias(true_pass.spacecraft.inertia_kg_m2) | {"dipole": true_pass.dipole_A_m2[whole].mean(axis=0)}, {}
    )
    constant_A_m2 = true_pass.base_A_m2[since_step].mean(axis=0)
    values = {"constant": constant_A_m2, **_other_torques(true_pass, whole), **_torquers(true_pass)}
    truths["dipole"] = truth(values, true_pass.terms_A_m2, since_step)
    return truths


def _magnetometer_terms(true_pass: TruePass, sensor: Magnetometer) -> Values:
    """A rod that is off at every reading has no effect."""
    unseen = [rod for rod, commands in true_pass.rods_seen_by(sensor).items() if not commands.any()]
    terms = magnetometer_errors(true_pass, sensor).coefficients
    return {column: term * (column not in unseen) for column, term in terms.items()}


def _other_torques(true_pass: TruePass, rows: slice) -> dict[str, Floats]:
    """Those that the scenario lacks are zero, so that a term which the fit finds in noise is scored too."""
    tensors, environment = magnetic_tensors(true_pass.setup), true_pass.spacecraft.environment
    induced = tensors["induced_A_m2_per_T"]
    return {
        "eddy_coefficient": tensors["eddy_S_m4"],
        # The part that is alike on all axes makes no torque, and the result leaves it out.
        "induced_moment": induced - np.trace(induced) / 3 * np.eye(3),
        "drag_arm": environment.drag_offset * length(environment.drag[rows]).mean(),
        "solar_pressure_arm": true_pass.cells.pressure_arm,
    }


def _torquers(true_pass: TruePass) -> dict[str, Floats]:
    """The matrix is the dipole while on, for the stated duty cycle. The delay is that of a command's middle."""
    setup, rods = true_pass.setup, true_pass.spacecraft.rods
    if not setup.mission.torquers:
        return {}
    duty_cycle, main = rods.on_rows / rods.every, _main_sensor(setup)
    delay_s = (_delay_s(setup, main) if main else 0.0) + setup.lag_s("torquers")
    delay_s += (duty_cycle - stated_duty_cycle(setup)) * rods.every * setup.step_s / 2
    return {
        "torquer_matrix": rods.matrix * duty_cycle / stated_duty_cycle(setup),
        "torquer_delay": np.array(delay_s - (setup.scenario.torquers.delay_s or 0.0)),
    }


def _other_sensors(true_pass: TruePass, rows: slice) -> dict[str, Floats]:
    """The errors of the sun sensors and of each further gyro or attitude sensor, and the rods' coupling."""
    setup, mission = true_pass.setup, true_pass.setup.mission

    def from_first(first_rad: Floats, own_rad: Floats) -> Floats:
        return np.asarray(rotation_vectors(rotation_matrix(first_rad), rotation_matrix(own_rad)[None])[0])

    values = {f"alignment.{name}": misalignment_rad(setup, name) for name in mission.fine_sun_sensors}
    for name in mission.other_attitude_sensors:
        values[f"alignment.{name}"] = from_first(tracker_bias_rad(setup), tracker_bias_rad(setup, name))
    for name in mission.other_gyros:
        errors = gyro_errors(true_pass, name)
        bias_rad_s = with_terms(errors.bias, errors.coefficients, true_pass.signals)[rows].mean(axis=0)
        values |= {f"bias.{name}": bias_rad_s, f"matrix.{name}": errors.matrix}
        values[f"alignment.{name}"] = from_first(misalignment_rad(setup, "gyro"), misalignment_rad(setup, name))
    for sensor in mission.magnetometer[:1]:
        terms = _magnetometer_terms(true_pass, sensor)
        values |= {f"coupling.{rod}": terms.get(rod, np.zeros(3)) for rod in mission.coupled_torquers(sensor)}
    if cells := mission.sun_sensors:
        gains, normals = sun_cell_errors(setup, cells)
        values |= {"sun_cell_gains": gains, "sun_cell_normals": normals @ cells.sensor_to_body.T}
    return values


def _main_sensor(setup: SimulationSetup) -> str | None:
    return next((key for key in ("gyro", "attitude_sensor", "magnetometer") if key in setup.parts), None)


def _delay_s(setup: SimulationSetup, part: str) -> float:
    """How much later a sensor's rows are stamped than they were read, beyond what the mission file states."""
    key, stated = setup.parts[part]
    true_s: float | None = getattr(setup.scenario, key).delay_s
    stated_s = stated.delay_s if isinstance(stated, AttitudeSensor) else 0.0
    return setup.lag_s(part) + (0.0 if true_s is None else true_s - stated_s)


def _delays_after_gyro_s(setup: SimulationSetup) -> dict[str, Floats]:
    """How much later than the gyro each other sensor is stamped, for the same instant."""
    sensors = (part for part in setup.parts if part not in ("gyro", "torquers"))
    return {f"delay.{part}": np.array(_delay_s(setup, part) - _delay_s(setup, "gyro")) for part in sensors}


def _inertias(inertia_kg_m2: Floats) -> dict[str, Floats]:
    return {"inertia": inertia_kg_m2, "inertia_over_trace": inertia_kg_m2 / np.trace(inertia_kg_m2)}


def attitude_error(true_pass: TruePass, series: Series | None) -> tuple[float, float] | None:
    """The RMS error of a series' attitude, in degrees and in sigmas, at the rows that fall on the simulation's."""
    if series is None or "q_w" not in series.columns:
        return None
    setup, start_ns = true_pass.setup, true_pass.world.time[0].astype(np.int64)
    # An undated run counts from zero.
    since_s = (series.time_ns - start_ns * (2 * series.time_ns[0] > start_ns)) / 1e9 + setup.scenario.clock_offset_s
    # A series keeps its main sensor's stamps, and describes the instants at which that was read.
    if main := _main_sensor(setup):
        late_s = _delay_s(setup, main) - setup.lag_s(main)
        since_s = since_s - late_s
        if setup.scenario.stamps:  # of two rows with one stamp, the series has the first
            every = setup.rows_in(getattr(setup.scenario, main).period_s or setup.scenario.period_s)
            stamps_ns = cut_stamps_ns(true_pass, late_s - setup.scenario.clock_offset_s)[::every]
            since_s = setup.step_s * every * np.searchsorted(stamps_ns, series.time_ns)
        true_pass = true_pass.as_seen_by(main)
    table, rows = pd.DataFrame(series.columns), since_s / setup.step_s
    is_on_a_row = np.abs(rows - np.clip(rows.round(), 0, len(true_pass.world.time) - 1)) < 1e-3
    known = table["q_w"].notna().to_numpy() & is_on_a_row
    if not known.any():
        return None
    found = Rotation.from_quat(table.filter(regex="^q_").to_numpy(copy=True)[known])
    error_rad = (
        Rotation.from_matrix(true_pass.track.body_to_frame[rows[known].round().astype(int)]).inv() * found
    ).as_rotvec()
    return float(np.degrees(rms(length(error_rad)))), rms(error_rad / table.filter(regex="^sigma_").to_numpy()[known])


def true_series(true_pass: TruePass, dated: bool) -> pd.DataFrame:
    """The true histories at true times, in the columns of the results' series."""
    setup, world = true_pass.setup, true_pass.world
    xyzw: Floats = Rotation.from_matrix(true_pass.track.body_to_frame).as_quat()
    columns = {
        **({"time": iso_times(world.time)} if dated else {"time_s": world.time_s}),
        **{f"q_{part}": xyzw[:, k] for k, part in enumerate("xyzw")},
        **xyz_columns("rate_{}_rad_s", true_pass.track.rate),
        **xyz_columns("dipole_{}_A_m2", true_pass.dipole_A_m2),
        **xyz_columns("field_{}_nT", true_pass.in_body(world.field_nT)),
        **xyz_columns("wheels_{}_N_m_s", true_pass.track.wheels),
    }
    return pd.DataFrame(columns)[
        : setup.rows_in(setup.scenario.duration_s) + 1 : setup.rows_in(setup.scenario.period_s)
    ]
