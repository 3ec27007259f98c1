"""Images of stars through a round aperture, streaked by the rate and read by a detector."""

import numpy as np

from analysis.arrays import Floats
from analysis.star_rate.stamps import Detector


def star_images(
    shape: tuple[int, int], cut_off_per_px: Floats, centre_px: Floats, streak_px: Floats, blur_px: float
) -> Floats:
    """(n, rows, columns) of unit light. Centres and streaks are (n, 2), along a row and along a column.

    `cut_off_per_px` is the aperture over the wavelength. Each image is the cosine transform of its transfer function.
    """
    count = int(3 * max(shape) * cut_off_per_px.max()) + 8
    share = (np.arange(count) + 0.5) / count
    radius = np.minimum(np.hypot(share, share[:, None]), 1)
    airy = 2 / np.pi * (np.arccos(radius) - radius * np.sqrt(1 - radius**2))
    frequency = cut_off_per_px[:, None, None] * share

    def waves(direction: int) -> Floats:
        offset_px = np.arange(shape[1 - direction])[:, None] - centre_px[:, direction, None, None]
        smear = np.sinc(frequency) * np.sinc(frequency * streak_px[:, direction, None, None])
        smear *= np.exp(-2 * (np.pi * frequency * blur_px) ** 2) * 2 * cut_off_per_px[:, None, None] / count
        return np.asarray(smear * np.cos(2 * np.pi * frequency * offset_px))

    return np.asarray(np.maximum(waves(1) @ airy @ waves(0).mT, 0))


def read_out(rng: np.random.Generator, electrons: Floats, detector: Detector, bias_adu: float) -> Floats:
    noisy = rng.poisson(electrons) + rng.normal(0, detector.read_noise_e, electrons.shape)
    return np.asarray(np.clip(np.rint(noisy / detector.gain_e_per_adu + bias_adu), 0, detector.saturation_adu))
