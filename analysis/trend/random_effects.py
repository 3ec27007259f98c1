"""A random-effects model: a level or a line through values with error bars, and an unknown scatter between passes.

A few passes say little about that scatter, so no one value is taken for it: the weighted fit is averaged over all, by
their likelihood and Jeffreys's prior. Where the scatter swamps the error bars, this is exactly Student's t.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from scipy.optimize import brentq

from analysis.arrays import Floats, Mask

INSIDE_SIGMAS = 1.96
SCATTERS_TRIED = 64
NEGLIGIBLE_LOG_POSTERIOR = 25.0


@dataclass(frozen=True, eq=False)
class RandomEffectsFit:
    """The fit has a row for each of `scatters`, with its posterior. `chi_square` is that with no scatter."""

    scatters: Floats
    posterior: Floats
    coefficients: Floats
    covariances: Floats
    deviances: Floats
    chi_square: float
    degrees_of_freedom: int

    @property
    def likeliest(self) -> int:
        return int(np.argmax(self.posterior))

    @property
    def scatter(self) -> float:
        """One sigma between passes, beyond their error bars."""
        return float(self.scatters[self.likeliest]) if self.chi_square > self.degrees_of_freedom > 0 else 0.0

    @property
    def scatter_p_value(self) -> float:
        return float(special.chdtrc(self.degrees_of_freedom, self.chi_square)) if self.degrees_of_freedom else 1.0

    def value(self, coefficient: int) -> float:
        return float(self.posterior @ self.coefficients[:, coefficient])

    def p_value(self, coefficient: int) -> float:
        """The chance that a coefficient which is really zero comes out this far from it."""
        sizes = np.sign(self.value(coefficient)) * self.coefficients[:, coefficient] / self._sigmas(coefficient)
        return float(2 * self.posterior @ special.ndtr(-sizes))

    def half_width(self, coefficient: int, sigmas: float = 1.0) -> float:
        """The half-width of the interval that is as likely as `sigmas` of a normal distribution."""
        off, own = self.coefficients[:, coefficient] - self.value(coefficient), self._sigmas(coefficient)

        def excess(log_width: float) -> float:
            outside = special.ndtr((off - np.exp(log_width)) / own) + special.ndtr((-off - np.exp(log_width)) / own)
            return float(self.posterior @ outside - 2 * special.ndtr(-sigmas))

        return float(
            np.exp(brentq(excess, np.log(sigmas * own.min() / 2), np.log(np.max(abs(off) + 2 * sigmas * own))))
        )

    def _sigmas(self, coefficient: int) -> Floats:
        return np.sqrt(self.covariances[:, coefficient, coefficient])


@dataclass(frozen=True)
class LevelEstimate:
    """`half_width_95` is more than 1.96 sigmas when few passes measure the scatter. `shared` is a part of `sigma`."""

    value: float
    sigma: float
    half_width_95: float
    shared: float


def fit_random_effects(
    design: Floats, values: Floats, sigmas: Floats, shared: int = 0, unmeasured: int = 0
) -> RandomEffectsFit:
    """Fit for a grid of scatters. The design's last `shared` columns are errors with a standard normal prior.

    `unmeasured` of the values say nothing, and are no degrees of freedom.
    """
    free = design.shape[1] - shared
    degrees_of_freedom = max(len(values) - free - unmeasured, 0)
    centre = np.pad(np.linalg.lstsq(design[:, :free] / sigmas[:, None], values / sigmas)[0], (0, shared))
    values, scatters = values - design @ centre, np.zeros(1)
    fits = partial(_fits, design, values, sigmas, np.arange(design.shape[1]) >= free)
    chi_square = float(fits(scatters)[2][0])
    if degrees_of_freedom:
        scatters = np.geomspace(sigmas.min() / 100, 1e5 * max(np.ptp(values), sigmas.max()), SCATTERS_TRIED)
        for _ in range(1 + (len(values) > SCATTERS_TRIED)):  # the more passes, the narrower the peak
            log_posterior = fits(scatters)[4]
            near = np.flatnonzero(log_posterior > log_posterior.max() - NEGLIGIBLE_LOG_POSTERIOR)
            low, high = scatters[max(near[0] - 1, 0)], scatters[min(near[-1] + 1, SCATTERS_TRIED - 1)]
            scatters = np.geomspace(low, high, SCATTERS_TRIED)
    coefficients, covariances, _, deviances, log_posterior = fits(scatters)
    coefficients += centre
    return RandomEffectsFit(
        scatters, special.softmax(log_posterior), coefficients, covariances, deviances, chi_square, degrees_of_freedom
    )


def _fits(design: Floats, values: Floats, sigmas: Floats, is_shared: Mask, scatters: Floats) -> tuple[Floats, ...]:
    """For each scatter: coefficients, covariance, chi-square, deviance, and the log posterior on a logarithmic grid."""
    weights = 1 / (sigmas**2 + scatters[:, None] ** 2)
    information = (weights[:, None, :] * design.T) @ design + np.diag(is_shared)
    covariances = np.linalg.inv(information)
    coefficients = (covariances @ ((weights * values) @ design)[:, :, None])[:, :, 0]
    chi_squares = np.sum(weights * (values - coefficients @ design.T) ** 2, axis=1) + coefficients**2 @ is_shared
    deviances = chi_squares - np.log(weights).sum(axis=1)
    prior = np.sum((weights * scatters[:, None] ** 2) ** 2, axis=1) + np.finfo(float).tiny
    log_posterior = (np.log(prior) - deviances - np.linalg.slogdet(information)[1]) / 2
    return coefficients, np.asarray(covariances, np.float64), chi_squares, deviances, log_posterior


def estimate_level(fit: RandomEffectsFit, typical: float, unseen_share: float = 0.0, entry: int = 0) -> LevelEstimate:
    """The level, with an error bar that does not shrink by more than the passes justify.

    Passes that agree better than their bars allow may share an error, such as a wheel's inertia, which no number of
    them averages away. `unseen_share` of the passes gave no value, perhaps because theirs came out small.
    `typical` is the level's variance if no error averaged down.
    """
    share = (
        max(1 - fit.chi_square / special.chdtri(fit.degrees_of_freedom, 0.5), 0.0) if fit.degrees_of_freedom else 0.0
    )
    # The mean of a normal distribution that has lost this much of one tail.
    selection = (np.exp(-(special.ndtri(unseen_share) ** 2) / 2) / (1 - unseen_share)) ** 2 / (2 * np.pi)

    def half_width(count: float) -> float:
        own = fit.half_width(entry, count) ** 2 * (1 - share)
        return float(np.sqrt(own + count**2 * typical * (share + selection)))

    return LevelEstimate(fit.value(entry), half_width(1.0), half_width(INSIDE_SIGMAS), float(np.sqrt(share * typical)))
