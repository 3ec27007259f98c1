"""Coarse sun sensors: `share = gain (normal . sunlight + albedo * what a white Earth would add)`.

A share is a cell's current over that in full Sun at 1 au. Each cell is a measurement, so one lit cell helps too.
"""

import numpy as np

from analysis.arrays import Floats, length, unit
from analysis.environment.frames import EARTH_RADIUS_M
from analysis.models.base import BodyState, Jacobians, Linearised, SensorModel, Surroundings, summed
from analysis.models.parameters import Drift, NoiseLevel, Values, parameter
from analysis.rotations import perpendiculars

ASTRONOMICAL_UNIT_M = 1.495978707e11
TYPICAL_ALBEDO, ALBEDO_SIGMA, ALBEDO_WALK = 0.15, 0.2, 0.003
"""Clouds and shielding make the albedo anything up to a half. Its random walk is per root second."""
PATCHY_ALBEDO = 0.25
"""The share of the Earth's light that an evenly bright Earth gets wrong."""
EDGE_MARGIN_RAD = np.radians(3)
MIN_LIT_SHARE = 0.15
FULL_SUN = 0.95
"""Less light than this, even at aphelion, is the penumbra or the shadow."""
UNSTATED_SUN_NOISE = 0.02
GAIN_SIGMA, NORMAL_SIGMA_RAD = 0.08, np.radians(1.5)
"""How far cells of one type differ, and how well they are glued on."""
VIEW_EXPONENT = 1.6
"""Fits the integral over the Earth's disc to 0.05 of its full value."""


def sunlight(to_sun_m: Floats, sunlit: Floats) -> Floats:
    """Towards the Sun, and as long as the share of its light at 1 au that arrives."""
    return np.asarray(unit(to_sun_m) * (sunlit * (ASTRONOMICAL_UNIT_M / length(to_sun_m)) ** 2)[:, None])


def sun_shares(light: Floats, normals: Floats, half_angle_rad: float = np.pi / 2) -> Floats:
    """(n, cells): what the Sun alone gives each cell, and zero outside its view. Both vectors are in the same axes."""
    share = light @ unit(normals).T
    return np.where(share > np.cos(half_angle_rad) * length(light)[:, None], share, 0.0)


def earth_shares(position_m: Floats, light: Floats, normals: Floats) -> Floats:
    """(n, cells): what a white Earth would add. All three vectors are in the same axes."""
    up, radius = unit(position_m), np.minimum(EARTH_RADIUS_M / length(position_m), 1.0)[:, None]
    in_view = np.maximum(radius - up @ normals.T, 0.0) / (1 + radius)
    return np.asarray(radius**2 * np.maximum(np.sum(up * light, axis=1), 0.0)[:, None] * in_view**VIEW_EXPONENT)


def is_lit(shares: Floats, light: Floats, half_angle_rad: float) -> np.ndarray:
    """(n, cells): the readings worth using. A dark cell tells little, and in the penumbra the light is not known."""
    return np.asarray((shares > max(0.7 * np.cos(half_angle_rad), MIN_LIT_SHARE)) & (length(light) > FULL_SUN)[:, None])


class SunSensors(SensorModel):
    """`normals` (cells, 3) are in body axes. The prediction is for lit cells: it has no edge to the view."""

    name = "sun_sensors"

    def __init__(self, normals: Floats, *, half_angle_rad: float = np.pi / 2, relative_noise: float = 0.0) -> None:
        self.normals, self.half_angle_rad, self.relative_noise = unit(normals), half_angle_rad, relative_noise
        self._tilts, cells = perpendiculars(self.normals), len(normals)
        walk = Drift(NoiseLevel(ALBEDO_WALK, expected=ALBEDO_WALK))
        self.parameters = (
            parameter("sun_sensors.albedo", "", TYPICAL_ALBEDO, ALBEDO_SIGMA, drift=walk),
            parameter("sun_sensors.gains", "", np.ones(cells), GAIN_SIGMA, optional=True),
            parameter("sun_sensors.tilts", "rad", np.zeros(2 * cells), NORMAL_SIGMA_RAD, optional=True),
        )

    def tilted_normals(self, values: Values) -> Floats:
        tilts = values["sun_sensors.tilts"].reshape(-1, 2)
        return np.asarray(self.normals + np.einsum("ct,cti->ci", tilts, self._tilts))

    def predict(self, values: Values, state: BodyState) -> Linearised:
        light, gains, cells = state.to_body("sunlight"), values["sun_sensors.gains"], np.eye(len(self.normals))
        normals = self.tilted_normals(values)
        white = earth_shares(state.to_body("position_m").value, light.value, self.normals)
        shares = light.value @ normals.T + values["sun_sensors.albedo"] * white

        def jacobians() -> Jacobians:
            """The Earth's light is too patchy to say anything of the attitude, so only the Sun's does."""
            by_tilts = np.einsum("ni,cti,cd->ncdt", light.value, self._tilts, gains * cells, optimize=True)
            own = {
                "sun_sensors.albedo": (gains * white)[:, :, None],
                "sun_sensors.gains": shares[:, :, None] * cells,
                "sun_sensors.tilts": by_tilts.reshape(*shares.shape, -1),
            }
            return summed(own, light.chained(gains[:, None] * normals))

        return Linearised(gains * shares, jacobians)

    def sigma(self, readings: Floats, noise: Floats, values: Values, state: BodyState) -> Floats:
        light = state.to_body("sunlight").value
        white = earth_shares(state.to_body("position_m").value, light, self.normals)
        direct, reflected = light @ self.normals.T, np.abs(values["sun_sensors.albedo"]) * white
        edge = max(np.cos(self.half_angle_rad - EDGE_MARGIN_RAD), 1.5 * MIN_LIT_SHARE)
        # The prediction sizes the noise, since low readings would otherwise count for more; unless it is far off.
        size = np.clip(direct + reflected, 0.8 * readings, 1.25 * readings)
        sigma = np.sqrt(noise**2 + (self.relative_noise * size) ** 2 + (PATCHY_ALBEDO * reflected) ** 2)
        return np.where((direct < edge) & (readings - reflected < 1.3 * edge), np.inf, sigma)

    def direction(self, values: Values, readings: Floats, surroundings: Surroundings) -> tuple[Floats, Floats]:
        """The shortest vector that gives the lit cells their readings."""
        lit_normals = np.isfinite(readings)[:, :, None] * self.normals
        products = lit_normals.mT @ lit_normals + 1e-3 * np.eye(3)
        light = np.linalg.solve(products, (np.nan_to_num(readings) @ self.normals)[:, :, None])[:, :, 0]
        return np.asarray(light, float), surroundings.vectors["sunlight"]
