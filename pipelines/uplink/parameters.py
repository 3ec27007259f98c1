"""The parameters that uplink tables may take from an analysis, known before it has run. Each step declares its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from analysis.arrays import Floats
from analysis.models.parameters import Values

COEFFICIENT = "coefficient."
Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Quantity:
    """An uplinkable parameter.

    `neutral` is the value with no effect, which an `optional` one takes if the fit drops it.
    With `metric`, it is no parameter but that metric of the result: a filter's tuning.
    One that `is_beside` stands beside the result's parameters, and goes up only in a table that maps it.
    """

    unit: str
    neutral: Floats
    optional: bool = False
    metric: str = ""
    is_beside: bool = False


@dataclass(frozen=True)
class CorrectionModel:
    """`output = matrix (reading - offset - sum(coefficient * column))`; with no reading, the offset plus that sum.

    `rotation_metric` is the metric that a result has only if it estimated the matrix's rotation.
    """

    output: str
    offset: str
    reading: str = ""
    matrix: str = ""
    rotation_metric: str = ""
    remark: str = ""

    @classmethod
    def of_plain_values(cls, remark: str) -> "CorrectionModel":
        """The model of values that correct no reading and have no terms. The remark says how they are meant."""
        return cls("", "", remark=remark)


@dataclass(frozen=True, eq=False, kw_only=True)
class UplinkableParameters:
    """One analysis's parameters. `declared` and `applied` are what the mission file says, at `key`, of those on board.

    With `is_design` the values come from no run. They hold only together, and only within three of their sigmas.
    None goes up without those that are `essential`.
    Here a regressor's term is always `coefficient.COLUMN`. In results and in sources it begins with `term_prefix`.
    """

    quantities: Mapping[str, Quantity]
    correction_model: CorrectionModel
    key: str
    declared: Values = field(default_factory=dict)
    applied: bool | None = None
    is_design: bool = False
    essential: tuple[str, ...] = ()
    term_prefix: str = COEFFICIENT

    def name_in_results(self, parameter: str) -> str:
        is_term = parameter.startswith(COEFFICIENT)
        return self.term_prefix + parameter.removeprefix(COEFFICIENT) if is_term else parameter

    def under_own_names(self, in_results: Mapping[str, Found]) -> dict[str, Found]:
        return {
            COEFFICIENT + name.removeprefix(self.term_prefix) if name.startswith(self.term_prefix) else name: found
            for name, found in in_results.items()
        }

    @property
    def neutral(self) -> dict[str, Floats]:
        return {name: quantity.neutral for name, quantity in self.quantities.items()}

    def is_in_correction(self, parameter: str) -> bool:
        return (
            self.is_design
            or parameter in (self.correction_model.offset, self.correction_model.matrix)
            or parameter.startswith(COEFFICIENT)
        )


def coefficients(columns: Sequence[str], unit: str) -> dict[str, Quantity]:
    return {COEFFICIENT + column: Quantity(unit, np.zeros(3), optional=True) for column in columns}


def as_values(named: Mapping[str, object], terms: Mapping[str, Sequence[float]] | None = None) -> Values:
    """The mission file's numbers as arrays, without those left out."""
    given = {**named, **{COEFFICIENT + column: vector for column, vector in (terms or {}).items()}}
    return {name: np.array(value, float) for name, value in given.items() if value is not None}


def terms_of(values: Values) -> dict[str, Floats]:
    """The coefficients that are not zero, by their columns."""
    return {n.removeprefix(COEFFICIENT): v for n, v in values.items() if n.startswith(COEFFICIENT) and v.any()}


def express(
    values: Values, correction_model: CorrectionModel, parameter: str, at: Mapping[str, float], outside: bool
) -> Floats:
    """A parameter as flight software holds it: the offset at some regressors' values, and outside the matrix."""
    value = values[parameter]
    if parameter == correction_model.offset:
        value = value + sum(at.get(column, 0.0) * term for column, term in terms_of(values).items())
    return values[correction_model.matrix] @ value if outside else value
