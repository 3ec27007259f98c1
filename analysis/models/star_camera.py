"""A star camera: how a line spread function's variance grows with the rate, in each of a stamp's two directions.

    variance = C + C1 u + C2 u^2 + (A + A1 u) rate^2 + B rate^4 + X other rate^2 + an offset for each field

u is the star's colour. The parabola `A rate^2 + C` is from Hosonuma (2012), section 4. A window bends it, makes its
slope depend a little on the star's size, and lets a trace of the other direction's blur through. Here rates are in
pixels an exposure.
"""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, Indices

REFERENCE_NM, COLOUR_STEP_NM = 800.0, 100.0
C, C_COLOUR, C_COLOUR_SQUARED, A, A_COLOUR, B, ACROSS, TERMS = range(8)
IDEAL_SLOPE = 1 / 12
FOCUS_SHIFT = 0.05
"""The share by which launch and temperature are expected to move C from its value in the laboratory."""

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


@dataclass(frozen=True, eq=False, kw_only=True)
class BlurSamples:
    """The variances of line spread functions, with a row for each direction of each usable star.

    `colour` is in steps from the reference, and `field` counts from 0.
    `across` is the square of the star's streak in its other direction, as far as that is known.
    """

    direction: Indices
    field: Indices
    colour: Floats
    variance: Floats
    across: Floats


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

    def design(self, spreads: BlurSamples, streak_squared: Floats) -> Floats:
        """The variances are this times the terms."""
        u, square = spreads.colour, streak_squared
        fields = np.eye(self.fields)[spreads.field] @ (np.eye(self.fields)[:, 1:] - 1 / self.fields)
        own = np.column_stack([np.ones(len(u)), u, u**2, square, u * square, square**2, spreads.across, fields])
        return np.hstack([own * (spreads.direction == direction)[:, None] for direction in (0, 1)])

    def slope(self, spreads: BlurSamples, streak_squared: Floats) -> Floats:
        """The variance's derivative in the streak's square. It is kept positive, even past the fitted range."""
        own = self.terms.reshape(2, -1)[spreads.direction]
        at_zero = own[:, A] + own[:, A_COLOUR] * spreads.colour
        return np.asarray(np.maximum(at_zero + 2 * own[:, B] * streak_squared, 0.2 * np.abs(at_zero) + 1e-6))

    def streak_squared(self, spreads: BlurSamples) -> Floats:
        """The squared streak that each star alone implies. It is often negative, so average it before taking a root."""
        square = np.zeros(len(spreads.variance))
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
