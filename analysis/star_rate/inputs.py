"""What the star-rate estimator is given."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats, Indices, Mask, as_floats, unit
from analysis.models.star_camera import COLOUR_STEP_NM, REFERENCE_NM, BlurSamples
from analysis.star_rate.stamps import Blur, Detector, measure_stamps


@dataclass(frozen=True, eq=False, kw_only=True)
class StarCamera:
    """`axes` gives, for each field of view, the two body axes whose rates blur a stamp along its rows and columns.

    `detector` is needed for images. `window_px` and `plain_moments` are as in `measure_stamps`.
    """

    exposure_s: float
    pixel_rad: float
    axes: Mapping[int, ArrayLike]
    detector: Detector | None = None
    window_px: float | None = None
    plain_moments: bool = False

    @property
    def pixel_rate_rad_s(self) -> float:
        """The rate that makes a streak one pixel long."""
        return self.pixel_rad / self.exposure_s


@dataclass(frozen=True, eq=False, kw_only=True)
class Stars:
    """n stars: `images_adu` (n, rows, columns), or `variance_px2` (n, 2) along the rows and the columns.

    `field` holds keys of the camera's `axes`, and is not needed if it has one. Stars from a pass have `time_s`, at the
    middle of each exposure. Those for a calibration have `excess_rad_s` (n, 3), the known rate less the scan's.
    """

    images_adu: ArrayLike | None = None
    variance_px2: ArrayLike | None = None
    colour_nm: ArrayLike | None = None
    field: ArrayLike | None = None
    time_s: ArrayLike | None = None
    excess_rad_s: ArrayLike | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class LineSpreads(BlurSamples):
    """`axis` (m, 3) is the body axis that blurs each row of each `star`. `sigma` is zero where it is not known."""

    star: Indices
    axis: Floats
    sigma: Floats
    blur: Blur | None

    @classmethod
    def of(cls, stars: Stars, camera: StarCamera, window_px: float | None) -> "LineSpreads":
        blur = None
        if stars.images_adu is None and stars.variance_px2 is not None:
            variance = as_floats(stars.variance_px2, "variance_px2", (-1, 2))
            sigma = np.zeros(variance.shape)
        elif stars.images_adu is None or stars.variance_px2 is not None or camera.detector is None:
            raise ValueError("give either variance_px2, or images_adu and the camera's detector")
        else:
            blur = measure_stamps(stars.images_adu, camera.detector, window_px=window_px, plain=camera.plain_moments)
            variance, sigma = blur.variance_px2, blur.sigma_px2
        count, names = len(variance), list(camera.axes)
        colour = np.full(count, REFERENCE_NM) if stars.colour_nm is None else stars.colour_nm
        colour = (as_floats(colour, "colour_nm", (count,)) - REFERENCE_NM) / COLOUR_STEP_NM
        if stars.field is None and len(names) > 1:
            raise ValueError("with several fields of view, each star needs its field")
        is_field = np.equal.outer(np.full(count, names[0]) if stars.field is None else stars.field, names)
        if not is_field.any(axis=1).all():
            raise ValueError("each star's field must be a key of the camera's axes")
        star, direction = np.nonzero(np.isfinite(variance + colour[:, None]) & (variance > 0))
        field, axes = is_field.argmax(axis=1)[star], unit(np.array([camera.axes[name] for name in names], float))
        return cls(
            star=star,
            direction=direction,
            field=field,
            colour=colour[star],
            axis=axes[field, direction],
            variance=variance[star, direction],
            sigma=sigma[star, direction],
            across=np.zeros(len(star)),
            blur=blur,
        )

    def crossed_by(self, streak_squared: Floats) -> "LineSpreads":
        """The same rows, with `across` filled in from these streaks."""
        both = np.zeros((self.star.max(initial=0) + 1, 2))
        both[self.star, self.direction] = streak_squared
        return replace(self, across=both[self.star, 1 - self.direction])

    def take(self, rows: Indices | Mask) -> "LineSpreads":
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "blur"})
