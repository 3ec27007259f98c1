"""A gyro: `rate = matrix (reading - bias - sum(coefficient * regressor))`."""

from collections.abc import Mapping

import numpy as np

from analysis.arrays import Floats, symmetric_entries
from analysis.models.base import BodyState, Linearised
from analysis.models.parameters import Drift, Values, parameter
from analysis.models.triad import Triad


class Gyro(Triad):
    """Its readings are in rad/s, and already in nominal body axes.

    `filtered_noise` is noise that its own low-pass filter has correlated from sample to sample.
    """

    def __init__(
        self,
        name: str = "gyro",
        *,
        bias_sigma_rad_s: float,
        scale_sigma: float,
        misalignment_sigma_rad: float,
        bias_drift: Drift | None = None,
        filtered_noise: Drift | None = None,
        regressors: Mapping[str, Floats] | None = None,
    ) -> None:
        self.name, self._noise = name, f"{name}.filtered_noise"
        super().__init__(
            parameter(f"{name}.bias", "rad/s", np.zeros(3), bias_sigma_rad_s, drift=bias_drift),
            parameter(f"{name}.scale", "", symmetric_entries(np.eye(3)), scale_sigma),
            parameter(f"{name}.misalignment", "rad", np.zeros(3), misalignment_sigma_rad),
            regressors,
        )
        self.parameters += (parameter(self._noise, "rad/s", np.zeros(3), 0.0, drift=filtered_noise),)

    def predict(self, values: Values, state: BodyState) -> Linearised:
        rate = Linearised(state.rate_rad_s, lambda: {"rate": np.eye(3)})
        reading = self.reading(values, rate, state.surroundings.logged)
        return Linearised(
            reading.value + values[self._noise],
            lambda: {self._noise: np.eye(3), **reading.jacobians()},
        )
