"""What the joint fit determines of the sun sensors, and of each gyro or attitude sensor after the first."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from operator import itemgetter

import numpy as np

from analysis.arrays import Floats, length, unit
from analysis.estimation.solution import Solution
from analysis.models.attitude_sensor import AttitudeSensor
from analysis.models.base import SensorModel
from analysis.models.fine_sun_sensor import FineSunSensor
from analysis.models.gyro import Gyro
from analysis.models.parameters import Values
from analysis.models.sun_sensor import SunSensors
from analysis.results import Parameter, parameters_with_sigmas
from analysis.rotations import rotation_matrix, rotation_vectors

Share = tuple[str, str, Callable[[Values], Floats]]
"""A result's name and unit, and its value from the fit's parameters."""


def sensor_errors(solution: Solution, rods: Iterable[str]) -> dict[str, Parameter]:
    """`rods` are the torquers whose coupling into the magnetometer no calibration reports."""
    shares = [share for sensor in solution.problem.sensors for share in _shares(solution, sensor.model)]
    for rod in rods:
        if solution.is_significant(name := f"magnetometer.coefficient.{rod}"):
            shares.append((f"coupling.{rod}", "nT per unit", itemgetter(name)))
    if not shares:
        return {}
    values, covariance = solution.published(lambda values: {name: find(values) for name, _, find in shares})
    found = parameters_with_sigmas({name: (values[name], unit) for name, unit, _ in shares}, covariance)
    if normals := found.get("sun_cell_normals"):
        # Along itself a unit vector errs by half its tilt's square, which a linear covariance leaves out.
        tilt_variance = np.sum(normals.sigma**2, axis=1, keepdims=True)
        found["sun_cell_normals"] = replace(normals, sigma=np.hypot(normals.sigma, tilt_variance))
    return found


def _shares(solution: Solution, model: SensorModel) -> Iterator[Share]:
    name = model.name
    if isinstance(model, SunSensors):
        if solution.is_significant("sun_sensors.gains"):
            yield (
                "sun_cell_gains",
                "",
                lambda values: values["sun_sensors.gains"] * length(model.tilted_normals(values)),
            )
        if solution.is_significant("sun_sensors.tilts"):
            yield "sun_cell_normals", "", lambda values: unit(model.tilted_normals(values))
    if name in ("gyro", "attitude_sensor") or not isinstance(model, Gyro | AttitudeSensor | FineSunSensor):
        return
    if isinstance(model, Gyro):
        yield f"bias.{name}", "rad/s", lambda values: values[f"{name}.bias"]
        yield f"matrix.{name}", "", model.matrix
    if solution.is_observable(own := f"{name}.misalignment"):
        first = {Gyro: "gyro.misalignment", AttitudeSensor: "attitude_sensor.offset"}.get(type(model))

        def alignment_rad(values: Values) -> Floats:
            """From the first of its kind, so an error that both share drops out; a sun sensor's is from the body."""
            if first is None:
                return values[own]
            return rotation_vectors(rotation_matrix(values[first]), rotation_matrix(values[own])[None]).ravel()

        yield f"alignment.{name}", "rad", alignment_rad
