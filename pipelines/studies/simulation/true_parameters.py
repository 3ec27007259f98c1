"""The true parameters of a simulated pass, under the names of the results, and how far a result is from them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Mask, length, rms
from analysis.models.inertia_limits import moments_and_axes
from analysis.models.parameters import Values
from analysis.results import Result
from analysis.rotations import split_polar
from pipelines.core.outcome import Series, xyz_columns
from pipelines.reporting.export import iso_times
from pipelines.studies.simulation.sensors import gyro_errors, magnetometer_errors
from pipelines.studies.simulation.true_pass import Flown
from pipelines.uplink.parameters import COEFFICIENT, Offer, express, terms_of


@dataclass(frozen=True, eq=False)
class Truth:
    """`signal_means` are over the rows for which the offset holds."""

    values: Values
    signal_means: Mapping[str, float]

    def for_the_model_of(self, result: Result, offer: Offer) -> Values:
        """A formula without some term holds at that term's mean, and one without a rotation keeps the mounting's."""
        law, values = offer.law, {**(offer.neutral if offer.law.offset else {}), **self.values}
        if "least_squares" in result.beside:
            inertia = values[next(iter(result.parameters))]
            values |= {"least_squares": inertia, "principal_moments": moments_and_axes(inertia)[0]}
        if not law.offset:
            return values
        at = {
            column: self.signal_means[column]
            for column in terms_of(values)
            if COEFFICIENT + column not in result.parameters
        }
        values[law.offset] = express(values, law, law.offset, at, outside=False)
        if law.rotation_metric and law.rotation_metric not in result.metrics and law.matrix in result.parameters:
            values[law.matrix] = (
                split_polar(result.parameters[law.matrix].value)[0] @ split_polar(values[law.matrix])[1]
            )
        return values


def truths_of(flown: Flown) -> dict[str, Truth]:
    """By analysis. A bias that drifts counts by its mean, the gyro's by its last value, as in the results."""
    scenario, mission, time_s = flown.stage.scenario, flown.stage.mission, flown.world.time_s
    whole = slice(0, flown.stage.rows_in(scenario.duration_s) + 1)
    last_step_s = max((step.at_s for step in scenario.dipole.steps if step.at_s <= time_s[whole][-1]), default=0.0)
    since_step = slice(int(np.searchsorted(time_s, last_step_s)), whole.stop)

    def truth(values: Values, terms: Values, rows: slice | Mask = whole) -> Truth:
        named = {COEFFICIENT + column: term for column, term in terms.items()}
        return Truth({**values, **named}, {column: float(flown.signals[column][rows].mean()) for column in terms})

    truths = {}
    for sensor in mission.magnetometer:
        errors = magnetometer_errors(flown, sensor)
        fitted = np.arange(len(time_s)) < whole.stop
        for flag in sensor.exclude_when:
            fitted &= (flown.signals[flag] == 0) | flown.signals[flag][whole].all()
        values = {"bias": errors.offset[fitted].mean(axis=0), "matrix": errors.matrix}
        offset_s = scenario.clock_offset_s - (scenario.magnetometer.delay_s or 0.0)
        truths[sensor.analysis_name] = truth({**values, "clock_offset": np.array(offset_s)}, errors.terms, fitted)
    if mission.gyro:
        errors = gyro_errors(flown)
        truths["attitude"] = truth({"gyro_bias": errors.offset[whole][-1], "gyro_matrix": errors.matrix}, {})
    if mission.star_camera:
        biases = {"gyro_bias": gyro_errors(flown).offset[whole].mean(axis=0)} if mission.gyro else {}
        truths["star_rate"] = truth(biases, {})
    truths["inertia"] = truth(
        _inertias(flown.craft.inertia_kg_m2) | {"dipole": flown.dipole_A_m2[whole].mean(axis=0)}, {}
    )
    truths["dipole"] = truth({"constant": flown.base_A_m2[since_step].mean(axis=0)}, flown.terms_A_m2, since_step)
    return truths


def _inertias(inertia_kg_m2: Floats) -> dict[str, Floats]:
    return {"inertia": inertia_kg_m2, "inertia_over_trace": inertia_kg_m2 / np.trace(inertia_kg_m2)}


def attitude_error(flown: Flown, series: Series | None) -> tuple[float, float] | None:
    """Of a series that holds an attitude, at its rows that fall on the simulation's: RMS in degrees, and in sigmas."""
    if series is None or "q_w" not in series.columns:
        return None
    start_ns = flown.world.time[0].astype(np.int64)
    # An undated run counts from zero.
    since_s = (
        series.time_ns - start_ns * (2 * series.time_ns[0] > start_ns)
    ) / 1e9 + flown.stage.scenario.clock_offset_s
    table, rows = pd.DataFrame(series.columns), since_s / flown.stage.step_s
    known = table["q_w"].notna().to_numpy() & (
        np.abs(rows - np.clip(rows.round(), 0, len(flown.world.time) - 1)) < 1e-3
    )
    if not known.any():
        return None
    found = Rotation.from_quat(table.filter(regex="^q_").to_numpy(copy=True)[known])
    error_rad = (
        Rotation.from_matrix(flown.track.body_to_frame[rows[known].round().astype(int)]).inv() * found
    ).as_rotvec()
    return float(np.degrees(rms(length(error_rad)))), rms(error_rad / table.filter(regex="^sigma_").to_numpy()[known])


def true_series(flown: Flown, dated: bool) -> pd.DataFrame:
    """At true times, in the columns of the results' series."""
    stage, world = flown.stage, flown.world
    xyzw: Floats = Rotation.from_matrix(flown.track.body_to_frame).as_quat()
    columns = {
        **({"time": iso_times(world.time)} if dated else {"time_s": world.time_s}),
        **{f"q_{part}": xyzw[:, k] for k, part in enumerate("xyzw")},
        **xyz_columns("rate_{}_rad_s", flown.track.rate),
        **xyz_columns("dipole_{}_A_m2", flown.dipole_A_m2),
        **xyz_columns("field_{}_nT", flown.in_body(world.field_nT)),
        **xyz_columns("wheels_{}_N_m_s", flown.track.wheels),
    }
    return pd.DataFrame(columns)[
        : stage.rows_in(stage.scenario.duration_s) + 1 : stage.rows_in(stage.scenario.period_s)
    ]
