"""Numbers and names as people read them, alike in the terminal and the report."""

import math
import re
from collections.abc import Collection, Mapping
from itertools import product

from analysis.results import Parameter
from analysis.summary import sigma_rows
from pipelines.core import units

METRIC_UNITS = {
    "A_m2_per_sqrt_s": "A m2 per root s",
    "rad_s_per_sqrt_s": "rad/s per root s",
    "rad_s": "rad/s",
    "A_m2": "A m2",
    "percent": "%",
    "px2": "px2",
    "px": "px",
    "N_m": "N m",
    "N_m_s": "N m s",
    "N_m_sqrt_s": "N m per root Hz",
    "m_per_s": "m/s",
    **{unit: unit for unit in ("nT", "deg", "rad", "sigmas", "s", "kg", "mm")},
}
BESIDE_MEANINGS = {
    "principal_axes": "Each row of principal_axes is one axis, in the order of the moments.",
    "least_squares": "least_squares is the ordinary fit, which sensor noise biases.",
}
METRIC_WORDS = {
    "dilution": "dilution of precision (1 is even coverage)",
    "field_wander": "field-model error",
    "fit_sigma": "relative sigma of the fit",
    "torque_left": "torque left after compensation",
    "unexplained": "torque residual over measured torque",
}
"""Words for the metrics whose stored names, less their units, do not explain themselves."""
ABOUT_UNTESTED = "An untested key is not known to be right or wrong. Confirm it from the spacecraft's documents."
NO_AXIS = "(no axis)"
"""The text that follows a scalar in a table whose columns are x, y and z."""

FORMULA_START = re.compile(r"^\s*[=+\-@]|^[\t\r]")


def parameter_rows(parameter: Parameter) -> list[list[str]]:
    return sigma_rows(parameter.value, parameter.sigma)


def about_beside(names: Collection[str]) -> str:
    """A sentence that names the values which are shown only for reference, and explains them."""
    meanings = (BESIDE_MEANINGS[name] for name in names if name in BESIDE_MEANINGS)
    return " ".join([f"For reference, and not among the uplink values: {', '.join(names)}.", *meanings])


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of a parameter's entries, such as bias.x or matrix.xy, in the order of `ravel`.

    Along a side of over three, such as one of four rods, they are numbered from 1: matrix.x4.
    """
    sides = ["xyz"[:size] if size <= 3 else [str(k + 1) for k in range(size)] for size in shape]
    return [f"{name}.{''.join(entry)}" if shape else name for entry in product(*sides)]


def metric(name: str, value: float, declared_units: Mapping[str, str]) -> tuple[str, str]:
    """A metric's name in words, and its value in the unit that ended the name and in the declared one."""
    ending = next((ending for ending in METRIC_UNITS if name.endswith(f"_{ending}")), "")
    unit, stem = METRIC_UNITS.get(ending, ""), name.removesuffix(f"_{ending}")
    number = f"{value:,.0f}" if float(value).is_integer() else figure(value)
    text = f"{number} {unit}".strip()
    if declared := _declared(unit, declared_units):
        text += f" ({figure(value / declared[1])} {declared[0]})"
    return METRIC_WORDS.get(stem) or stem.replace("_", " ").replace("ekf", "EKF"), text


def in_both_units(parameter: Parameter, declared_units: Mapping[str, str]) -> list[Parameter]:
    """A parameter as the results hold it, and again in the unit that the mission file declares, if that differs."""
    if (declared := _declared(parameter.unit, declared_units)) is None:
        return [parameter]
    unit, size = declared
    return [parameter, Parameter(parameter.value / size, parameter.sigma / size, unit)]


def _declared(unit: str, declared_units: Mapping[str, str]) -> tuple[str, float] | None:
    """The declared form of a unit such as "nT per A", and its size in that unit. One with a factor is a count."""
    base, per, rest = unit.partition(" per ")
    if base not in declared_units or math.isclose(size := units.factor(declared_units[base], base), 1):
        return None
    name = declared_units[base].strip()
    return (f"counts of {name}" if re.match(r"[\d.]", name) else name) + per + rest, size


def sigmas(change: float | None) -> str:
    """A change in sigmas. A term that the fit dropped has no sigma."""
    return "" if change is None else "cleared" if math.isinf(change) else f"{round(change, 1) + 0.0:+,.1f}"


def figure(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def cell(value: str | float | None) -> str:
    """An entry of one of a result's lists."""
    return (
        "none"
        if value is None
        else value
        if isinstance(value, str)
        else f"{value:.7g}"
        if abs(value) >= 1e4
        else f"{value:.4g}"
    )


def as_cell_text(text: str) -> str:
    """A user's text for a CSV cell, marked so that a spreadsheet does not run it as a formula."""
    return f"'{text}" if FORMULA_START.match(text) else text
