"""The simulated star camera: its stars, their stamps, and a laboratory's calibration of it."""

import io
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis import Detector, StarCamera, Stars, measure_stamps
from analysis.arrays import Floats, unit
from analysis.models.star_camera import REFERENCE_NM
from analysis.simulation.stamps import read_out, star_images
from ingest.errors import InputError
from ingest.tables.arrays import entry_name
from pipelines.mission import sensors
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.telemetry.star_camera import camera_of

CALIBRATION_FILE = "calibration.npz"
KNOWN_COLUMNS = ("known_x_rad_s", "known_y_rad_s", "known_z_rad_s")
DEFAULT_DETECTOR = Detector(gain_e_per_adu=4, read_noise_e=10, saturation_adu=65535)
"""The detector that is assumed for a mission which logs only variances, and so states none."""

BIAS_ADU, BRIGHT_FACTOR, BATCH = 300.0, 30.0, 500


@dataclass(frozen=True)
class Telescope:
    setup: SimulationSetup
    section: sensors.StarCamera

    @cached_property
    def camera(self) -> StarCamera:
        camera = camera_of(self.section)
        return replace(camera, detector=self.detector(camera))

    @staticmethod
    def detector(camera: StarCamera) -> Detector:
        return camera.detector or DEFAULT_DETECTOR

    def stars(self, rng: np.random.Generator, excess_rad_s: Floats, *, in_flight: bool) -> Stars:
        """Simulate a star for each rate, in a randomly drawn field of view."""
        true, camera, count = self.setup.scenario.star_camera, self.camera, len(excess_rad_s)
        field = rng.integers(len(camera.axes), size=count)
        colour_nm = (
            rng.uniform(true.colours_nm[0], true.colours_nm[1], count)
            if self.section.colour_nm
            else np.full(count, REFERENCE_NM)
        )
        axes = unit(np.array([*camera.axes.values()]))[field]
        streak_px = np.einsum("nda,na->nd", axes, excess_rad_s) / camera.pixel_rate_rad_s
        blur_px = float(np.hypot(true.blur_px, true.defocus_px * in_flight))
        batches = np.array_split(np.arange(count), -(-count // BATCH))
        images = np.concatenate([self._images(rng, colour_nm[rows], streak_px[rows], blur_px) for rows in batches])
        return Stars(images_adu=images, colour_nm=colour_nm + rng.normal(0, true.colour_sigma_nm, count), field=field)

    def calibration(self) -> Stars | None:
        count, rng = self.setup.scenario.star_camera.calibration_stars, self.setup.random("star calibration")
        known_rad_s = rng.uniform(-3.7, 3.7, (count, 3)) * self.camera.pixel_rate_rad_s
        return replace(self.stars(rng, known_rad_s, in_flight=False), excess_rad_s=known_rad_s) if count else None

    def arrays(self, stars: Stars) -> dict[str, Floats]:
        """The stars' data under the column names of the mission file."""
        section, images = self.section, np.asarray(stars.images_adu, float)
        if section.variances_px2:
            plain, window_px = self.camera.plain_moments, section.window_px or 2.0
            found = measure_stamps(images, self.detector(self.camera), window_px=window_px, plain=plain).variance_px2
            arrays = dict(zip(dict(section.variances_px2).values(), found.T, strict=True))
        else:
            arrays = {str(section.image): images}
        if section.colour_nm:
            arrays[section.colour_nm] = np.asarray(stars.colour_nm, float)
        if section.field:
            try:
                arrays[section.field] = np.array([float(name) for name in section.axes])[np.asarray(stars.field)]
            except ValueError:
                place = self.setup.mission_file.at("star_camera.axes")
                raise InputError(place, "a field's name is not a number.", "Number them as the column does.") from None
        return arrays

    def columns(self, stars: Stars) -> dict[str, Floats]:
        return {
            entry_name(name, index) if index else name: array[:, *index]
            for name, array in self.arrays(stars).items()
            for index in np.ndindex(array.shape[1:])
        }

    def calibration_file(self) -> bytes | None:
        if (stars := self.calibration()) is None:
            return None
        arrays = self.arrays(stars) | dict(
            zip(KNOWN_COLUMNS, np.transpose(np.asarray(stars.excess_rad_s)), strict=True)
        )
        np.savez_compressed(buffer := io.BytesIO(), allow_pickle=False, **arrays)
        return buffer.getvalue()

    def _images(self, rng: np.random.Generator, colour_nm: Floats, streak_px: Floats, blur_px: float) -> Floats:
        true, count = self.setup.scenario.star_camera, len(colour_nm)
        shape, cut_off = (true.rows, true.columns), true.aperture_m * self.camera.pixel_rad / (1e-9 * colour_nm)
        middle_px = (np.array([true.columns, true.rows]) - 1) / 2
        light_e = np.exp(rng.uniform(np.log(true.light_e[0]), np.log(true.light_e[1]), count))[:, None, None]
        is_bright, has_second, has_ray = rng.random((3, count)) < [
            [true.bright_share],
            [true.second_star_share],
            [true.cosmic_ray_share],
        ]
        images = star_images(shape, cut_off, middle_px + rng.uniform(-0.5, 0.5, (count, 2)), streak_px, blur_px)
        if seconds := int(has_second.sum()):
            elsewhere_px = middle_px * rng.uniform(0.2, 1.8, (seconds, 2))
            second = star_images(shape, cut_off[has_second], elsewhere_px, streak_px[has_second], blur_px)
            images[has_second] += rng.uniform(0.1, 0.8, (seconds, 1, 1)) * second
        electrons = images * light_e * np.where(is_bright, BRIGHT_FACTOR, 1.0)[:, None, None] + true.sky_e
        struck = np.flatnonzero(has_ray)
        electrons[struck, *(rng.integers(side, size=len(struck)) for side in shape)] += rng.uniform(
            2e3, 4e4, len(struck)
        )
        return read_out(rng, electrons, self.detector(self.camera), BIAS_ADU)
