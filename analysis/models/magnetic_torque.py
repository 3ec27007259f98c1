"""The torque on the body's magnetic moments: `torque = moment x field`. Each kind of moment is a model of its own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from analysis.arrays import Floats, by_symmetric, crossed, skew, symmetric
from analysis.models.base import BodyState, Jacobians, Linearised, TorqueModel, summed
from analysis.models.field_error import ReferenceFieldModel
from analysis.models.parameters import Drift, ParameterSpec, Values, parameter
from analysis.models.regressors import Regression

EDDY_S_M4_PER_KG_M2 = 1e4
"""About aluminium's conductivity over its density, which sets a metal body's eddy coefficient over its inertia."""
INDUCED_A_M2_PER_T_PER_KG_M2 = 1e4
"""Over the inertia. A CubeSat's torquer cores and battery cans give this much, and larger craft have less."""


class MomentModel(ABC):
    """A magnetic moment in body axes. Its Jacobians may name "field", the field in body axes and tesla."""

    parameters: tuple[ParameterSpec, ...]

    @abstractmethod
    def moment_A_m2(self, values: Values, state: BodyState, field_T: Floats) -> Linearised: ...


class ResidualMoment(MomentModel):
    """The residual dipole: a constant that may walk and step, and terms in logged currents and switches."""

    def __init__(
        self,
        *,
        sigma_A_m2: float,
        mean_A_m2: Floats | None = None,
        drift: Drift | None = None,
        regressors: Mapping[str, Floats] | None = None,
    ) -> None:
        mean_A_m2 = np.zeros(3) if mean_A_m2 is None else mean_A_m2
        constant = parameter("dipole.constant", "A m2", mean_A_m2, sigma_A_m2, drift=drift)
        self.terms = Regression("dipole", constant, regressors or {})
        self.parameters = self.terms.parameters

    def moment_A_m2(self, values: Values, state: BodyState, field_T: Floats) -> Linearised:
        return self.terms.at(values, state.surroundings.logged)


class EddyMoment(MomentModel):
    """`moment = K (rate x field)`, with K symmetric. It slows a tumble."""

    def __init__(self, mean_moment_kg_m2: float) -> None:
        sigma = EDDY_S_M4_PER_KG_M2 * mean_moment_kg_m2
        self.parameters = (parameter("dipole.eddy", "S m4", np.zeros(6), sigma, optional=True),)

    def moment_A_m2(self, values: Values, state: BodyState, field_T: Floats) -> Linearised:
        coefficient, sweep_T_s = symmetric(values["dipole.eddy"]), crossed(state.rate_rad_s, field_T)
        return Linearised(
            sweep_T_s @ coefficient,
            lambda: {
                "dipole.eddy": by_symmetric(sweep_T_s),
                "rate": -coefficient @ skew(field_T),
                "field": coefficient @ skew(state.rate_rad_s),
            },
        )


class InducedMoment(MomentModel):
    """The soft iron's `moment = X field`, with X symmetric. The part of X that is alike on all axes makes no torque."""

    def __init__(self, mean_moment_kg_m2: float) -> None:
        sigma = INDUCED_A_M2_PER_T_PER_KG_M2 * mean_moment_kg_m2
        self.parameters = (parameter("dipole.induced", "A m2 / T", np.zeros(6), sigma, optional=True),)

    def moment_A_m2(self, values: Values, state: BodyState, field_T: Floats) -> Linearised:
        susceptibility = symmetric(values["dipole.induced"])
        return Linearised(
            field_T @ susceptibility, lambda: {"dipole.induced": by_symmetric(field_T), "field": susceptibility}
        )


class MagneticTorque(TorqueModel):
    """On the sum of some moments."""

    name = "magnetic"

    def __init__(self, field: ReferenceFieldModel, *moments: MomentModel) -> None:
        self.field, self.moments = field, moments
        self.parameters = (*field.parameters, *(spec for moment in moments for spec in moment.parameters))

    def torque_Nm(self, values: Values, state: BodyState) -> Linearised:
        field = self.field.body_nT(values, state)
        field_T = 1e-9 * field.value
        parts = [moment.moment_A_m2(values, state, field_T) for moment in self.moments]
        moment_A_m2 = sum((part.value for part in parts), np.zeros(3))

        def jacobians() -> Jacobians:
            by_moment = -skew(field_T)
            own = {name: by_moment @ each for name, each in summed(*(part.jacobians() for part in parts)).items()}
            by_field = own.pop("field", 0.0) + skew(moment_A_m2)
            return summed(own, field.chained(1e-9 * by_field))

        return Linearised(crossed(moment_A_m2, field_T), jacobians)
