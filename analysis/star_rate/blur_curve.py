"""How a line spread function's variance grows with the rate, in each of a stamp's two directions.

    variance = C + C1 u + C2 u^2 + (A + A1 u) rate^2 + B rate^4 + X other rate^2 + an offset for each field

u is the star's colour. A window bends the paper's parabola, makes its slope depend a little on the star's size,
and lets a trace of the other direction's blur through. Here rates are in pixels an exposure.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from analysis.arrays import Floats, Indices
from analysis.filtering.robust import OUTLIER_SIGMAS, huber_weight, robust_sigma, solve
from analysis.star_rate.inputs import COLOUR_STEP_NM, REFERENCE_NM, LineSpreads, StarCamera, Stars

C, C_COLOUR, C_COLOUR_SQUARED, A, A_COLOUR, B, ACROSS, TERMS = range(8)
IDEAL_SLOPE = 1 / 12
FOCUS_SHIFT = 0.05
"""The share by which launch and temperature are expected to move C from its value in the laboratory."""

OPTICS_SIGMA, UNTESTED_OPTICS_SIGMA = 0.05, 0.2
"""The relative sigma of A when it comes from the optics: with images to test it on, and without."""

NAMED_TERMS = {
    "A": (A, 2, 0),
    "C": (C, 0, 0),
    "C_colour": (C_COLOUR, 0, 1),
    "C_colour_squared": (C_COLOUR_SQUARED, 0, 2),
    "A_colour": (A_COLOUR, 2, 1),
    "B": (B, 4, 0),
}
"""Each term is given with the powers of the rate and of the colour that it multiplies."""

UNITS = {
    name: " ".join(["pix2", *[f"s{rate} rad-{rate}"] * bool(rate), *[f"nm-{colour}"] * bool(colour)])
    for name, (_, rate, colour) in NAMED_TERMS.items()
}
FORMULA = (
    "variance = (A + A_colour u) rate^2 + B rate^4 + C + C_colour u + C_colour_squared u^2, "
    f"with u = colour - {REFERENCE_NM:g} nm; x is along a row, and y along a column"
)
MAX_STREAK_PX = 3.5
MIN_STREAKED_STARS = 40


@dataclass(frozen=True, eq=False, kw_only=True)
class BlurCurve:
    """`terms` has TERMS and then the fields' offsets, for one direction after the other.

    `floor` is the variances' noise beyond the photons'. `max_streak_px` is the longest streak that it was fitted to.
    """

    terms: Floats
    covariance: Floats
    fields: int
    floor: float = 0.0
    max_streak_px: float = MAX_STREAK_PX

    def place(self, *terms: int) -> Indices:
        return np.add.outer(terms, [0, len(self.terms) // 2]).ravel()

    def design(self, spreads: LineSpreads, streak_squared: Floats) -> Floats:
        """The variances are this times the terms."""
        u, square = spreads.colour, streak_squared
        fields = np.eye(self.fields)[spreads.field] @ (np.eye(self.fields)[:, 1:] - 1 / self.fields)
        own = np.column_stack([np.ones(len(u)), u, u**2, square, u * square, square**2, spreads.across, fields])
        return np.hstack([own * (spreads.direction == direction)[:, None] for direction in (0, 1)])

    def slope(self, spreads: LineSpreads, streak_squared: Floats) -> Floats:
        """The variance's derivative in the streak's square. It is kept positive, even past the fitted range."""
        own = self.terms.reshape(2, -1)[spreads.direction]
        at_zero = own[:, A] + own[:, A_COLOUR] * spreads.colour
        return np.asarray(np.maximum(at_zero + 2 * own[:, B] * streak_squared, 0.2 * np.abs(at_zero) + 1e-6))

    def streak_squared(self, spreads: LineSpreads) -> Floats:
        """The squared streak that each star alone implies. It is often negative, so average it before taking a root."""
        square = np.zeros(len(spreads.star))
        for _ in range(4):
            square += (spreads.variance - self.design(spreads, square) @ self.terms) / self.slope(spreads, square)
            square = np.clip(square, -(self.max_streak_px**2), 4 * self.max_streak_px**2)
        return square

    def in_units(self, pixel_rate_rad_s: float) -> tuple[dict[str, tuple[Floats, str]], Floats]:
        """The named terms for rates in rad/s and colours in nm, and their Jacobian in `terms`."""
        jacobians = {
            name: np.eye(len(self.terms))[self.place(term)] / pixel_rate_rad_s**rate / COLOUR_STEP_NM**colour
            for name, (term, rate, colour) in NAMED_TERMS.items()
        }
        values = {name: (jacobian @ self.terms, UNITS[name]) for name, jacobian in jacobians.items()}
        return values, np.vstack([*jacobians.values()])

    def for_flight(self) -> "BlurCurve":
        shifted = np.zeros(len(self.terms))
        shifted[self.place(C)] = FOCUS_SHIFT * self.terms[self.place(C)]
        return replace(self, covariance=self.covariance + np.diag(shifted**2))


def noise_floor(residual: Floats, sigma: Floats) -> float:
    """The sigma that must be added to the photon noise for it to account for the residuals."""

    def excess(floor: float) -> float:
        return float(robust_sigma((residual / np.hypot(sigma, floor))[:, None])[0]) - 1

    most = 2 * float(np.abs(residual).max()) + 1e-5
    return 1e-6 if excess(1e-6) <= 0 else float(brentq(excess, 1e-6, most, rtol=1e-3))


def fit_blur_curve(spreads: LineSpreads, streak_px: Floats, fields: int) -> BlurCurve:
    """Fit the curve to stars whose streaks are known. A term that they leave unobservable stays near zero."""
    count, spreads = 2 * (TERMS + fields - 1), spreads.crossed_by(streak_px**2)
    curve = BlurCurve(
        terms=np.zeros(count), covariance=np.eye(count), fields=fields, max_streak_px=np.abs(streak_px).max()
    )
    design, size = curve.design(spreads, streak_px**2), float(np.median(spreads.variance))
    prior = (
        np.tile(np.r_[10 * size, 0.3 * size, 0.1 * size, 1.0, 0.02, 0.002, 0.002, [0.05 * size] * (fields - 1)], 2)
        ** -2.0
    )
    weight, floor = np.full(len(design), (0.02 * size) ** -2), 0.0
    for attempt in range(10):
        information = design.T @ (weight[:, None] * design) + np.diag(prior)
        terms = solve(information, design.T @ (weight * spreads.variance))
        residual = spreads.variance - design @ terms
        noise = np.hypot(spreads.sigma, floor := noise_floor(residual, spreads.sigma))
        is_kept = (np.abs(residual) < OUTLIER_SIGMAS * noise) | (attempt < 3)
        weight = is_kept * huber_weight(residual / noise) / noise**2
    return replace(curve, terms=terms, covariance=1.2 * solve(information, np.eye(count)), floor=floor)


def curve_from_optics(stars: Stars, spreads: LineSpreads, camera: StarCamera) -> BlurCurve:
    """The curve when no rates are known. C starts from the sharpest stars, and is then estimated from the pass."""
    fields = len(camera.axes)
    still = fit_blur_curve(spreads, np.zeros(len(spreads.star)), fields)
    excess = spreads.variance - still.design(spreads, np.zeros(len(spreads.star))) @ still.terms
    terms, covariance = still.terms.copy(), 25 * still.covariance
    terms[still.place(C)] += [np.quantile(np.r_[excess[spreads.direction == k], 0.0], 0.1) for k in (0, 1)]
    covariance[still.place(C), still.place(C)] += (0.3 * terms[still.place(C)]) ** 2
    rising, sigma = still.place(A, A_COLOUR, B, ACROSS), UNTESTED_OPTICS_SIGMA
    terms[rising] = np.repeat([IDEAL_SLOPE, 0, 0, 0], 2)
    if (tried := _streaked(stars, spreads, camera, excess)) is not None:
        terms[rising], sigma = tried.terms[rising], OPTICS_SIGMA
    covariance[rising], covariance[:, rising] = 0.0, 0.0
    covariance[rising, rising] = (sigma * terms[still.place(A)].mean() * np.repeat([1, 0.2, 0.02, 0.05], 2)) ** 2
    return replace(still, terms=terms, covariance=covariance, max_streak_px=MAX_STREAK_PX)


def _streaked(stars: Stars, spreads: LineSpreads, camera: StarCamera, excess: Floats) -> BlurCurve | None:
    """The curve that results when the sharpest stamps are given known streaks and measured again."""
    if stars.images_adu is None or spreads.blur is None:
        return None
    images, parts = np.asarray(stars.images_adu, float), []
    for direction in (0, 1):
        rows = np.flatnonzero(spreads.direction == direction)
        rows = rows[np.argsort(excess[rows])[: min(len(rows) // 4 + 1, 300)]]
        streak_px, axis = np.linspace(0, MAX_STREAK_PX, len(rows)), 2 - direction
        streak_px = np.random.default_rng(0).permutation(streak_px)
        sharp = np.moveaxis(images[spreads.star[rows]], axis, -1)
        smear = np.sinc(np.multiply.outer(streak_px, np.fft.rfftfreq(sharp.shape[-1])))[:, None]
        streaked = np.moveaxis(np.fft.irfft(np.fft.rfft(sharp) * smear, sharp.shape[-1]), -1, axis)
        parts.append((spreads.star[rows], np.outer(streak_px, np.eye(2)[direction]), streaked))
    first, streak_px, streaked = (np.concatenate(part) for part in zip(*parts, strict=True))
    field, colour_nm = (None if given is None else np.asarray(given)[first] for given in (stars.field, stars.colour_nm))
    again = LineSpreads.of(Stars(images_adu=streaked, field=field, colour_nm=colour_nm), camera, spreads.blur.window_px)
    if len(again.star) < MIN_STREAKED_STARS:
        return None
    added = again.variance - spreads.blur.variance_px2[first[again.star], again.direction]
    again = replace(again, variance=np.median(spreads.variance) + added, sigma=0 * added)
    return fit_blur_curve(again, streak_px[again.star, again.direction], len(camera.axes))
