"""The true parameters of a simulated pass, under the names of the results, and how far a result is from them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Mask, length, rms
from analysis.models.parameters import Values
from analysis.results import Parameter, Result
from analysis.rotations import split_polar
from analysis.simulation.body import drag_force_N
from pipelines.core.outcome import Series, xyz_columns
from pipelines.reporting.export import iso_times
from pipelines.studies.simulation.dynamics import magnetic_tensors
from pipelines.studies.simulation.scenario import Sensor
from pipelines.studies.simulation.sensors import gyro_errors, magnetometer_errors
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.simulation.true_pass import TruePass
from pipelines.uplink.parameters import COEFFICIENT, UplinkableParameters, express, terms_of


@dataclass(frozen=True, eq=False)
class Truth:
    """`signal_means` are over the rows for which the offset holds."""

    values: Values
    signal_means: Mapping[str, float]

    def for_the_model_of(self, result: Result, uplinkable: UplinkableParameters) -> Values:
        """The truth as this fit defines it: a dropped term is at its mean, and a held rotation is the fit's own."""
        model = uplinkable.correction_model
        values = {**(uplinkable.neutral if model.offset else {}), **self.values}
        if "principal_moments" in result.beside and (inertia := values.get(next(iter(result.parameters)))) is not None:
            values |= {"least_squares": inertia, "instrumental_variables": inertia}
            values |= _principal_moments_and_axes(inertia, result.beside)
        if not model.offset:
            return values
        dropped = [column for column in terms_of(values) if COEFFICIENT + column not in result.parameters]
        at = {column: self.signal_means[column] for column in dropped}
        values[model.offset] = express(values, model, model.offset, at, outside=False)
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

    def truth(values: Values, terms: Values, rows: slice | Mask = whole) -> Truth:
        named = {COEFFICIENT + column: term for column, term in terms.items()}
        return Truth({**values, **named}, {column: float(true_pass.signals[column][rows].mean()) for column in terms})

    truths = {}
    for sensor in mission.magnetometer:
        errors = magnetometer_errors(true_pass, sensor)
        fitted = np.arange(len(time_s)) < whole.stop
        for flag in sensor.exclude_when:
            fitted &= (true_pass.signals[flag] == 0) | true_pass.signals[flag][whole].all()
        values = {"bias": errors.bias[fitted].mean(axis=0), "matrix": errors.matrix}
        offset_s = scenario.clock_offset_s - _delay_s(true_pass.setup, "magnetometer")
        truths[sensor.analysis_name] = truth(
            {**values, "clock_offset": np.array(offset_s)}, errors.coefficients, fitted
        )
    if mission.gyro:
        errors = gyro_errors(true_pass)
        values = {"gyro_bias": errors.bias[whole][-1], "gyro_matrix": errors.matrix}
        truths["attitude"] = truth(values | _delays_after_gyro_s(true_pass.setup), {})
    if mission.star_camera:
        biases = {"gyro_bias": gyro_errors(true_pass).bias[whole].mean(axis=0)} if mission.gyro else {}
        truths["star_rate"] = truth(biases, {})
    truths["inertia"] = truth(
        _inertias(true_pass.spacecraft.inertia_kg_m2) | {"dipole": true_pass.dipole_A_m2[whole].mean(axis=0)}, {}
    )
    constant_A_m2 = true_pass.base_A_m2[since_step].mean(axis=0)
    values = {"constant": constant_A_m2, **_other_torques(true_pass, whole)}
    truths["dipole"] = truth(values, true_pass.terms_A_m2, since_step)
    return truths


def _other_torques(true_pass: TruePass, rows: slice) -> dict[str, Floats]:
    """Those that the scenario lacks are zero, so that a term which the fit finds in noise is scored too."""
    tensors, drag, space = magnetic_tensors(true_pass.setup), true_pass.setup.scenario.body.drag, true_pass.world.space
    induced, arm_Nm = tensors["induced_A_m2_per_T"], np.zeros(3)
    if drag and space:
        force_N = drag_force_N(space.velocity_m_s[rows], **drag.model_dump(exclude={"offset_m"}))
        arm_Nm = np.array(drag.offset_m) * length(force_N).mean()
    return {
        "eddy_coefficient": tensors["eddy_S_m4"],
        # The part that is alike on all axes makes no torque, and the result leaves it out.
        "induced_moment": induced - np.trace(induced) / 3 * np.eye(3),
        "drag_arm": arm_Nm,
        "solar_pressure_arm": np.zeros(3),
    }


def _delay_s(setup: SimulationSetup, section: str) -> float:
    """How much later a sensor's rows are stamped than they were read, beyond what the mission file states."""
    stated_s: float = getattr(getattr(setup.mission, section), "delay_s", 0.0)
    true_s: float | None = getattr(setup.scenario, section).delay_s
    return setup.lag_s(section) + (0.0 if true_s is None else true_s - stated_s)


def _delays_after_gyro_s(setup: SimulationSetup) -> dict[str, Floats]:
    """How much later than the gyro each other sensor is stamped, for the same instant."""
    sensors = (key for key, log in setup.scenario.logs.items() if isinstance(log, Sensor) and key != "gyro")
    return {
        f"delay.{key}": np.array(_delay_s(setup, key) - _delay_s(setup, "gyro"))
        for key in sensors
        if getattr(setup.mission, key)
    }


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
    for main in [key for key in ("gyro", "attitude_sensor", "magnetometer") if getattr(setup.mission, key)][:1]:
        true_pass, since_s = true_pass.as_seen_by(main), since_s - (_delay_s(setup, main) - setup.lag_s(main))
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
