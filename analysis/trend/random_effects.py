"""A level or a line through values that scatter by their own error bars, and by an unknown amount between passes.

A few passes say little about that scatter, so no one value is taken for it: the weighted fit is averaged over all, by
their likelihood and Jeffreys's prior. Where the scatter swamps the error bars, this is exactly Student's t.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.optimize import brentq

from analysis.arrays import Floats

INSIDE_SIGMAS = 1.96
SCATTERS_TRIED = 64
NEGLIGIBLE_LOG_CHANCE = 25.0


@dataclass(frozen=True, eq=False)
class Pooled:
    """A row for each of `scatters`, with its chance. `misfit` is chi-square with no scatter."""

    scatters: Floats
    chances: Floats
    coefficients: Floats
    covariances: Floats
    deviances: Floats
    misfit: float
    freedom: int

    @property
    def likeliest(self) -> int:
        return int(np.argmax(self.chances))

    @property
    def scatter(self) -> float:
        """One sigma between passes, beyond their error bars."""
        return float(self.scatters[self.likeliest]) if self.misfit > self.freedom > 0 else 0.0

    @property
    def chance_of_scatter(self) -> float:
        return float(special.chdtrc(self.freedom, self.misfit)) if self.freedom else 1.0

    def value(self, coefficient: int) -> float:
        return float(self.chances @ self.coefficients[:, coefficient])

    def chance_of(self, coefficient: int) -> float:
        """That a coefficient which is really zero comes out this far from it."""
        sizes = np.sign(self.value(coefficient)) * self.coefficients[:, coefficient] / self._sigmas(coefficient)
        return float(2 * self.chances @ special.ndtr(-sizes))

    def half_width(self, coefficient: int, sigmas: float = 1.0) -> float:
        """Of the interval about the value that is as sure as `sigmas` of a normal distribution."""
        off, own = self.coefficients[:, coefficient] - self.value(coefficient), self._sigmas(coefficient)

        def excess(log_width: float) -> float:
            outside = special.ndtr((off - np.exp(log_width)) / own) + special.ndtr((-off - np.exp(log_width)) / own)
            return float(self.chances @ outside - 2 * special.ndtr(-sigmas))

        return float(
            np.exp(brentq(excess, np.log(sigmas * own.min() / 2), np.log(np.max(abs(off) + 2 * sigmas * own))))
        )

    def _sigmas(self, coefficient: int) -> Floats:
        return np.sqrt(self.covariances[:, coefficient, coefficient])


@dataclass(frozen=True)
class Estimate:
    """`half_width_95` is more than 1.96 sigmas when few passes measure the scatter. `shared` is a part of `sigma`."""

    value: float
    sigma: float
    half_width_95: float
    shared: float


def pool(design: Floats, values: Floats, sigmas: Floats) -> Pooled:
    """The design's first column is the level."""
    centre, freedom = float(np.median(values)), len(values) - design.shape[1]
    values, scatters = values - centre, np.zeros(1)
    misfit = float(_fits(design, values, sigmas, scatters)[2][0])
    if freedom:
        scatters = np.geomspace(sigmas.min() / 100, 1e5 * max(np.ptp(values), sigmas.max()), SCATTERS_TRIED)
        for _ in range(1 + (len(values) > SCATTERS_TRIED)):  # the more passes, the narrower the peak
            log_chances = _fits(design, values, sigmas, scatters)[4]
            near = np.flatnonzero(log_chances > log_chances.max() - NEGLIGIBLE_LOG_CHANCE)
            low, high = scatters[max(near[0] - 1, 0)], scatters[min(near[-1] + 1, SCATTERS_TRIED - 1)]
            scatters = np.geomspace(low, high, SCATTERS_TRIED)
    coefficients, covariances, _, deviances, log_chances = _fits(design, values, sigmas, scatters)
    coefficients[:, 0] += centre
    return Pooled(scatters, special.softmax(log_chances), coefficients, covariances, deviances, misfit, freedom)


def _fits(design: Floats, values: Floats, sigmas: Floats, scatters: Floats) -> tuple[Floats, ...]:
    """For each scatter: coefficients, covariance, chi-square, deviance, and the log chance on a logarithmic grid."""
    weights = 1 / (sigmas**2 + scatters[:, None] ** 2)
    information = (weights[:, None, :] * design.T) @ design
    covariances = np.linalg.inv(information)
    coefficients = (covariances @ ((weights * values) @ design)[:, :, None])[:, :, 0]
    misfits = np.sum(weights * (values - coefficients @ design.T) ** 2, axis=1)
    deviances = misfits - np.log(weights).sum(axis=1)
    prior = np.sum((weights * scatters[:, None] ** 2) ** 2, axis=1) + np.finfo(float).tiny
    log_chances = (np.log(prior) - deviances - np.linalg.slogdet(information)[1]) / 2
    return coefficients, np.asarray(covariances, np.float64), misfits, deviances, log_chances


def estimate_of(pooled: Pooled, sigmas: Floats, unseen_share: float = 0.0) -> Estimate:
    """The level, with an error bar that does not shrink by more than the passes justify.

    Passes that agree better than their bars allow may share an error, such as a wheel's inertia, which no number of
    them averages away. `unseen_share` of the passes gave no value, perhaps because theirs came out small.
    """
    typical = float(len(sigmas) / np.sum(1 / (sigmas**2 + pooled.scatter**2)))
    share = max(1 - pooled.misfit / special.chdtri(pooled.freedom, 0.5), 0.0) if pooled.freedom else 0.0
    # The mean of a normal distribution that has lost this much of one tail.
    selection = (np.exp(-(special.ndtri(unseen_share) ** 2) / 2) / (1 - unseen_share)) ** 2 / (2 * np.pi)

    def half_width(count: float) -> float:
        own = pooled.half_width(0, count) ** 2 * (1 - share)
        return float(np.sqrt(own + count**2 * typical * (share + selection)))

    return Estimate(pooled.value(0), half_width(1.0), half_width(INSIDE_SIGMAS), float(np.sqrt(share * typical)))
