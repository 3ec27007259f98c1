"""From a small image of a star to the variances of its two line spread functions, or the reason why it is no use.

Direction 0 is along a row, over the columns; direction 1 is along a column.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.arrays import Floats, as_floats, compiled, in_place

MIN_SIDE_PX = 5
SKY_SHARE = 0.25
"""This share of the pixels, the furthest from the middle, gives the background."""

MIN_SIGNAL_TO_NOISE = 15.0
EDGE_WINDOWS = 2.0
ASYMMETRY_SIGMAS, ASYMMETRY_SHARE, ASYMMETRY_OF_FLUX = 6.0, 0.25, 0.003
"""A pixel is an intruder if it tops its mirror image by these sigmas, plus these shares of local and total light."""

SHARP = 0.25
"""No optics put so little of a pixel's light into the pixels on either side."""


class Fault(IntEnum):
    NONE = 0
    SATURATED = 1
    FAINT = 2
    AT_EDGE = 3
    COSMIC_RAY = 4
    SECOND_STAR = 5


@dataclass(frozen=True, kw_only=True)
class Detector:
    gain_e_per_adu: float
    read_noise_e: float
    saturation_adu: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Blur:
    """The blur of n stamps. `variance_px2` and its `sigma_px2` are (n, 2), and NaN unless `fault` is NONE.

    `centre_px` is (n, 2), in the same directions. `window_px` is the sigma of the window, which `plain` moments lack.
    """

    variance_px2: Floats
    sigma_px2: Floats
    fault: NDArray[np.int64]
    centre_px: Floats
    background_adu: Floats
    window_px: float
    plain: bool


def measure_stamps(
    images_adu: ArrayLike, detector: Detector, *, window_px: float | None = None, plain: bool = False
) -> Blur:
    """`images_adu` is (n, rows, columns). By default the moments are weighted by a Gaussian that suits the stars."""
    images = as_floats(images_adu, "images_adu", (-1, -1, -1))
    if min(images.shape[1:]) < MIN_SIDE_PX:
        raise ValueError(f"a stamp must have at least {MIN_SIDE_PX} rows and columns")
    window_px = window_px or _suitable_window_px(images[:: max(len(images) // 200, 1)], detector)
    down, across = np.indices(images.shape[1:])
    distance = np.hypot(down - down.mean(), across - across.mean())
    sky = np.argwhere(distance >= np.quantile(distance, 1 - SKY_SHARE))
    found, fault = np.full((len(images), 7), np.nan), np.zeros(len(images), np.int64)
    camera = (float(detector.gain_e_per_adu), float(detector.read_noise_e), float(detector.saturation_adu))
    _measure_all(images, np.ascontiguousarray(sky), camera, float(window_px), plain, found, fault)
    return Blur(
        variance_px2=found[:, 0:2],
        sigma_px2=found[:, 2:4],
        fault=fault,
        centre_px=found[:, 4:6],
        background_adu=found[:, 6],
        window_px=window_px,
        plain=plain,
    )


def _suitable_window_px(images: Floats, detector: Detector) -> float:
    """A window of about twice the stars' own sigma that fits the stamp. It moves in steps, so that passes agree."""
    window_px, widest_px = 1.0, max((min(images.shape[1:]) - 3) / (2 * EDGE_WINDOWS), 1.0)
    while window_px + 0.5 <= widest_px:
        variance = measure_stamps(images, detector, window_px=window_px).variance_px2
        if np.isfinite(variance).any() and np.nanquantile(variance, 0.25) < 0.27 * window_px**2:
            break
        window_px += 0.5
    return window_px


@compiled
def _measure_all(
    images: Floats,
    sky: NDArray[np.intp],
    camera: tuple[float, float, float],
    window_px: float,
    plain: bool,
    found: Floats,
    fault: NDArray[np.int64],
) -> None:
    gain, read_noise, saturation = camera
    rows, columns = images.shape[1:]
    light, odd, levels = np.empty((rows, columns)), np.empty((rows, columns)), np.empty(len(sky))
    sky_weight = np.zeros((rows, columns))
    for i, j in sky:
        sky_weight[i, j] = 1 / len(sky)
    for k in range(len(images)):
        for i in range(len(sky)):
            levels[i] = images[k, sky[i, 0], sky[i, 1]]
        background, sky_variance = _background(levels, (read_noise / gain) ** 2 + 1 / 12)
        for i in range(rows):
            for j in range(columns):
                light[i, j] = images[k, i, j] - background
        x, y, flux = _centre(light, window_px)
        found[k, 4], found[k, 5], found[k, 6] = x, y, background
        if not images[k].max() < saturation:
            fault[k] = Fault.SATURATED
        elif not flux > MIN_SIGNAL_TO_NOISE * math.sqrt(abs(flux) / gain + math.pi * window_px**2 * sky_variance):
            fault[k] = Fault.FAINT
        elif min(x, y, columns - 1 - x, rows - 1 - y) < EDGE_WINDOWS * window_px - 0.5:
            fault[k] = Fault.AT_EDGE
        else:
            fault[k] = _asymmetry_fault(light, x, y, ASYMMETRY_OF_FLUX * flux, sky_variance, gain, odd)
        if fault[k] == Fault.NONE:
            reach = math.inf if plain else window_px
            found[k, 0], found[k, 2] = _moment(light, x, y, reach, sky_variance, sky_weight, gain)
            found[k, 1], found[k, 3] = _moment(light.T, y, x, reach, sky_variance, sky_weight.T, gain)


@compiled
def _background(levels: Floats, min_variance: float) -> tuple[float, float]:
    """The sky's level and variance. The latter is measured, since the level includes the detector's bias.

    The level is a mean and not a median, so that a star's wings count in proportion to its light.
    """
    middle = np.median(levels)
    reach = 8 * max(float(np.median(np.abs(levels - middle))), math.sqrt(min_variance))
    near = levels[np.abs(levels - middle) <= reach]
    return float(near.mean()), max(float(near.var()), min_variance)


@compiled
def _centre(light: Floats, window_px: float) -> tuple[float, float, float]:
    """The centroid and the light in its window, starting from the brightest spot that is over one pixel wide."""
    rows, columns = light.shape
    x, y, best, flux = columns / 2, rows / 2, -math.inf, 0.0
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            spot = min(light[i, j], light[i - 1, j] + light[i + 1, j], light[i, j - 1] + light[i, j + 1])
            if spot > best:
                x, y, best = float(j), float(i), spot
    for _ in range(30):
        across = np.exp(-(((np.arange(columns) - x) / window_px) ** 2) / 2)
        flux = moved_x = moved_y = 0.0
        for i in range(rows):
            down = math.exp(-(((i - y) / window_px) ** 2) / 2)
            for j in range(columns):
                weighted = light[i, j] * down * across[j]
                flux, moved_x, moved_y = flux + weighted, moved_x + weighted * (j - x), moved_y + weighted * (i - y)
        if not flux > 0:
            break
        x, y = x + 1.3 * moved_x / flux, y + 1.3 * moved_y / flux  # the window holds each step back by about that
        if abs(moved_x) + abs(moved_y) < 2e-3 * flux:
            break
    return x, y, flux


@in_place
def _asymmetry_fault(
    light: Floats, x: float, y: float, least: float, sky_variance: float, gain: float, odd: Floats
) -> Fault:
    """Find a cosmic ray or a second star, by the fact that one streaked star is symmetric about its centre."""
    rows, columns = light.shape
    worst, at_row, at_column = 1.0, -1, -1
    for i in range(rows):
        for j in range(columns):
            row, column = min(max(2 * y - i, 0), rows - 1.001), min(max(2 * x - j, 0), columns - 1.001)
            top, left, down, along = int(row), int(column), row % 1, column % 1
            a, b, c, d = light[top, left], light[top, left + 1], light[top + 1, left], light[top + 1, left + 1]
            mirrored = (1 - down) * ((1 - along) * a + along * b) + down * ((1 - along) * c + along * d)
            odd[i, j], nearby = light[i, j] - mirrored, max(a, b, c, d, 0.0)
            if odd[i, j] > least:
                size = (odd[i, j] - least) / (
                    ASYMMETRY_SIGMAS * math.sqrt(1.5 * (sky_variance + nearby / gain)) + ASYMMETRY_SHARE * nearby
                )
                if size > worst:
                    worst, at_row, at_column = size, i, j
    if at_row < 0:
        return Fault.NONE
    i, j = at_row, at_column
    beside = min(
        odd[abs(i - 1), j] + odd[i + 1 if i + 1 < rows else i - 1, j],
        odd[i, abs(j - 1)] + odd[i, j + 1 if j + 1 < columns else j - 1],
    )
    return Fault.COSMIC_RAY if beside < 2 * SHARP * odd[i, j] else Fault.SECOND_STAR


@compiled
def _moment(
    light: Floats, x: float, y: float, window_px: float, sky_variance: float, sky_weight: Floats, gain: float
) -> tuple[float, float]:
    """The variance along the rows, and its sigma. The window down the columns is flat, so blur there hardly shows."""
    rows, columns = light.shape
    kept, profile = np.exp(-(((np.arange(rows) - y) / (3 * window_px)) ** 6)), np.zeros(columns)
    for i in range(rows):
        for j in range(columns):
            profile[j] += kept[i] * light[i, j]
    offset = np.arange(columns) - x
    weight = np.exp(-((offset / window_px) ** 2) / 2)
    flux = np.sum(weight * profile)
    offset -= np.sum(weight * profile * offset) / flux
    variance = np.sum(weight * profile * offset**2) / flux
    slope = weight * (offset**2 - variance) / flux
    by_background, noise = kept.sum() * slope.sum(), 0.0
    for i in range(rows):
        for j in range(columns):
            pull = kept[i] * slope[j] - by_background * sky_weight[i, j]
            noise += pull**2 * (sky_variance + max(light[i, j], 0.0) / gain)
    return float(variance), math.sqrt(noise)
