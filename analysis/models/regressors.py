"""A vector with terms that are linear in logged quantities, as a sensor's bias and the residual dipole have."""

from collections.abc import Mapping

import numpy as np

from analysis.arrays import Floats
from analysis.models.base import Linearised
from analysis.models.parameters import ParameterSpec, Values, parameter


def with_terms(constant: Floats, coefficients: Mapping[str, Floats], logged: Mapping[str, Floats]) -> Floats:
    """`constant + sum(coefficient * logged)`, for each row of the logged quantities."""
    return np.asarray(sum((logged[name][:, None] * vector for name, vector in coefficients.items()), constant))


class Regression:
    """The parameter `constant`, plus `PREFIX.coefficient.NAME` times each regressor.

    Each regressor counts from its mean. So the constant holds there, whether or not that term proves to be real.
    """

    def __init__(self, prefix: str, constant: ParameterSpec, regressors: Mapping[str, Floats]) -> None:
        self.constant = constant.name
        self.coefficients = {name: f"{prefix}.coefficient.{name}" for name in regressors}
        self.means = {name: float(np.nanmean(logged)) for name, logged in regressors.items()}
        size = np.abs(constant.root).max(initial=0.0)
        terms = (
            parameter(self.coefficients[name], f"{constant.unit} per unit", np.zeros(3), size / np.nanstd(logged))
            for name, logged in regressors.items()
        )
        self.parameters = (constant, *terms)

    def at(self, values: Values, logged: Mapping[str, Floats]) -> Linearised:
        centred = {name: logged[name] - mean for name, mean in self.means.items()}
        vectors = {name: values[key] for name, key in self.coefficients.items()}
        return Linearised(
            with_terms(values[self.constant], vectors, centred),
            lambda: {
                self.constant: np.eye(3),
                **{key: centred[name][:, None, None] * np.eye(3) for name, key in self.coefficients.items()},
            },
        )

    def published(self, values: Values, kept: list[str]) -> tuple[Floats, dict[str, Floats]]:
        """The constant with the kept regressors at zero and the others at their means; and the kept coefficients."""
        vectors = {name: values[self.coefficients[name]] for name in kept}
        return values[self.constant] - sum(self.means[name] * vector for name, vector in vectors.items()), vectors
