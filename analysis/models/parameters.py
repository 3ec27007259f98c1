"""How a model declares its parameters: each with a name, a unit, a prior, and perhaps a way to drift in time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from analysis.arrays import Floats

Values = Mapping[str, Floats]
"""Parameters by name. Each is a vector; one that drifts has a row for each row of the state."""


@dataclass(frozen=True)
class NoiseLevel:
    """One standard deviation that is tuned to the data, from `first` and within `minimum` and `maximum`.

    expected: what is believed beforehand, and counts as two observations.
    optional: it falls to its minimum unless the data clearly show more.
    """

    first: float
    minimum: float = 0.0
    maximum: float = np.inf
    expected: float | None = None
    optional: bool = False

    @classmethod
    def fixed(cls, sigma: float) -> "NoiseLevel":
        return cls(sigma, sigma, sigma)


@dataclass(frozen=True)
class Drift:
    """A random walk, whose level is per root second; or with a time constant, a first-order Gauss-Markov process.

    step_sigma: if not zero, the parameter may also jump by about this much, at times that are to be found.
    """

    level: NoiseLevel
    time_constant_s: float = np.inf
    step_sigma: float = 0.0


@dataclass(frozen=True, eq=False)
class ParameterSpec:
    """A parameter's prior: `value = mean + root @ z`, with z standard normal. With no columns in `root` it is fixed.

    considered: it is not estimated, but its prior is carried into the covariance of all that is.
    optional: the effect may well be absent, so its prior is narrowed unless the data show it.
    min_size: an optional effect that is fitted as smaller than this is something else, and is taken to be absent.
    """

    name: str
    unit: str
    mean: Floats
    root: Floats
    considered: bool = False
    optional: bool = False
    drift: Drift | None = None
    min_size: float = 0.0

    def with_sigma(self, sigma: float) -> "ParameterSpec":
        """With its prior scaled so that its widest entry has this sigma. With zero it is held at its mean."""
        root = self.root * sigma / np.abs(self.root).max(initial=1e-300)
        return replace(self, root=root[:, root.any(axis=0)])


def parameter(
    name: str,
    unit: str,
    mean: ArrayLike,
    sigma: ArrayLike,
    *,
    considered: bool = False,
    optional: bool = False,
    drift: Drift | None = None,
) -> ParameterSpec:
    """A parameter whose entries are independent beforehand. An entry with a sigma of zero is fixed."""
    mean = np.atleast_1d(np.asarray(mean, float))
    sigma = np.broadcast_to(np.asarray(sigma, float), mean.shape)
    return ParameterSpec(name, unit, mean, np.diag(sigma)[:, sigma > 0], considered, optional, drift)


def prior_means(*parameters: ParameterSpec) -> dict[str, Floats]:
    return {spec.name: spec.mean for spec in parameters}
