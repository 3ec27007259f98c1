"""One configuration of the gyroless filter on one stretch, and a forward or a smoothed pass with it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from analysis.arrays import SYMMETRIC_BASIS, SYMMETRIC_PAIRS, Floats, complete, length, rms
from analysis.attitude.layout import ABSENT
from analysis.attitude.start import FIRST_WANDER_NT, MISALIGNMENT_SIGMA_RAD
from analysis.dipole.inputs import RigidBody
from analysis.filtering.kalman import FilterLog, new_log
from analysis.filtering.signal import white_noise
from analysis.filtering.smoother import Smoothed, smooth
from analysis.gyroless.inputs import GyrolessSamples, Stretch, field_noise_T
from analysis.gyroless.model import MOMENTUM, MOTION, Model
from analysis.gyroless.ukf import Noise, Track, run_filter
from analysis.sightings import ALBEDO_SIGMA, ALBEDO_WALK, SUN, USUAL_ALBEDO

GROUPS = ("dipole", "wander", "misalignment", "albedo", "delivery", "inertia", "wheels")
CONSTANTS = ("misalignment", "delivery", "inertia", "wheels")
WARM_WIDENING = 10.0
USUAL_ACCELERATION = 4e-6
"""In rad/s2, as a dipole gives a body of 50 kg in low orbit. A CubeSat's gives it ten times that."""


@dataclass(frozen=True, eq=False)
class History:
    """The smoothed estimate at each row."""

    attitude: Floats
    state: Floats
    smoothed: Smoothed
    track: Track

    @cached_property
    def sigma(self) -> Floats:
        return np.asarray(np.sqrt(np.abs(np.einsum("nii->ni", self.smoothed.covariance))))


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """`guess` and `prior` are the state at the first row and its covariance; `sizes` has each group's length.
    `stated_prior` is that before any warming, and `size_sigma` the inertia's, where the filter leaves that out.

    `walk` is the dipole's and `torque_noise` the momentum's, a root second. `louder` multiplies the stated noise of the
    sun sensors, the horizon sensor and the magnetometer.
    """

    stretch: Stretch
    inertia: Floats
    held_dipole: Floats
    sizes: dict[str, int]
    attitude: Floats
    guess: Floats
    prior: Floats
    stated_prior: Floats
    size_sigma: float
    field_noise_T: float
    wander_T: float
    wheel_noise_rad_s: float
    walk: float
    torque_noise: float
    louder: Floats

    @classmethod
    def of(
        cls, stretch: Stretch, samples: GyrolessSamples, body: RigidBody, walk: float, held: Floats | None
    ) -> "Setup":
        """With no attitude or rate yet."""
        line, inertia = stretch.line, np.asarray(body.inertia_kg_m2, float)
        has_field, least_moment = bool(complete(line.field_body).any()), float(np.linalg.eigvalsh(inertia)[0])
        # With nothing of known strength to turn it, no motion shows the body's size. Left in, that only misleads.
        shape, entries = _inertia_priors(inertia)
        sigma = body.inertia_relative_sigma
        # A turn of the magnetometer and one of the inertia look alike, unless another sensor fixes the body's axes.
        may_be_turned = has_field and not samples.field_is_aligned and (not sigma or len(stretch.sightings.time_s) > 0)
        groups = {
            "dipole": np.eye(3) * (held is None) * usual_dipole(inertia, stretch) ** 2,
            "wander": np.eye(3) * has_field * (1e-9 * FIRST_WANDER_NT) ** 2,
            "misalignment": np.eye(3) * may_be_turned * MISALIGNMENT_SIGMA_RAD**2,
            "albedo": np.eye(1) * bool(np.any(stretch.sightings.kind == SUN)) * ALBEDO_SIGMA**2,
            "delivery": np.diag((1 + np.eye(3).ravel()) ** 2 / 4)
            * line.torque.any()
            * samples.torque_relative_sigma**2,
            "inertia": (shape + stretch.is_driven * np.outer(entries, entries)) * sigma**2,
            "wheels": np.eye(1) * line.wheels.any() * body.wheel_inertia_relative_sigma**2,
        }
        groups = {name: prior for name, prior in groups.items() if prior.any()}
        guess = [np.full(len(prior), USUAL_ALBEDO * (name == "albedo")) for name, prior in groups.items()]
        return cls(
            stretch=stretch,
            inertia=inertia,
            held_dipole=np.zeros(3) if held is None else held,
            sizes={name: len(prior) for name, prior in groups.items()},
            attitude=np.eye(3),
            guess=np.concatenate([np.zeros(MOTION), *guess]),
            prior=(prior := block_diag(np.eye(MOTION), *groups.values())),
            stated_prior=prior,
            size_sigma=0.0 if stretch.is_driven else sigma * (4 / 3) ** 0.5,
            field_noise_T=max(1e-9 * (samples.field_noise_nT or 0.0), field_noise_T(stretch) * 0.9),
            wander_T=1e-9 * FIRST_WANDER_NT,
            wheel_noise_rad_s=float(white_noise(line.time_s, line.wheels).max()) / least_moment,
            walk=walk,
            torque_noise=0.0,
            louder=np.ones(3),
        )

    def place(self, name: str) -> slice:
        """Empty for a group that is not there."""
        before = list(self.sizes)[: [*self.sizes, name].index(name)]
        return slice(first := MOTION + sum(self.sizes[other] for other in before), first + self.sizes.get(name, 0))

    def started(self, attitude: Floats, angle_sigma_rad: Floats, rate: Floats, rate_covariance: Floats) -> "Setup":
        """`angle_sigma_rad` is a root of the attitude's covariance."""
        guess, prior = self.guess.copy(), self.prior.copy()
        guess[MOMENTUM:MOTION] = self.inertia @ rate + self.stretch.line.wheels[0]
        prior[:MOTION, :MOTION] = block_diag(
            angle_sigma_rad @ angle_sigma_rad.T, self.inertia @ rate_covariance @ self.inertia
        )
        return replace(self, attitude=attitude, guess=guess, prior=prior)

    def warmed(self, history: History) -> "Setup":
        """Start from the smoothed answer, so that the first rows are linearised as well as the last.

        The motion and the dipole get ten of their sigmas, which counts that answer as 1 %. So do the constants, in
        those directions where that is narrower than their prior.
        """
        moving = slice(0, self.place("dipole").stop if "dipole" in self.sizes else MOTION)
        sigma = np.minimum(WARM_WIDENING * history.sigma[0, moving], np.r_[[0.3] * 3, [np.inf] * (moving.stop - 3)])
        guess, prior = self.guess.copy(), self.prior.copy()
        guess[MOMENTUM : moving.stop], prior[moving, moving] = (
            history.state[0, MOMENTUM : moving.stop],
            np.diag(sigma**2),
        )
        fixed = np.r_[*(self.place(name) for name in CONSTANTS)]
        if len(fixed):
            block = np.ix_(fixed, fixed)
            root = _lower_root(self.stated_prior[block])
            whiten = np.linalg.inv(root)
            shares, axes = np.linalg.eigh(whiten @ history.smoothed.covariance[-1][block] @ whiten.T)
            shares, spread = np.clip(WARM_WIDENING**2 * shares, 1e-8, 1.0), root @ axes
            guess[fixed] = spread @ ((shares < 1) * (axes.T @ whiten @ history.state[-1, fixed]))
            prior[block] = spread * shares @ spread.T
        return replace(self, attitude=history.attitude[0].copy(), guess=guess, prior=prior)

    def forward(self, log: FilterLog | None = None) -> Track:
        walk, prior = np.zeros(len(self.guess)), self.prior.copy()
        walk[MOMENTUM:MOTION], walk[self.place("dipole")], walk[self.place("albedo")] = (
            self.torque_noise,
            self.walk,
            ALBEDO_WALK,
        )
        prior[self.place("wander"), self.place("wander")] = self.wander_T**2 * np.eye(self.sizes.get("wander", 0))
        first = (self.place(name).start if name in self.sizes else ABSENT for name in GROUPS)
        model = Model(*first, self.inertia, self.held_dipole)  # type: ignore[call-arg,arg-type]
        noise = Noise(walk, float(self.wander_T), float(self.field_noise_T * self.louder[2]), self.wheel_noise_rad_s)
        stretch = replace(self.stretch, sightings=self.stretch.sightings.noisier(self.louder))
        return run_filter(stretch, model, noise, self.attitude, self.guess, _lower_root(prior), log or new_log(0, 0))

    def cost(self) -> float:
        return float(self.forward().cost.sum())

    def smoothed(self) -> History | None:
        """None if the filter runs away."""
        track = self.forward(log := new_log(len(self.stretch.rows), len(self.guess)))
        if not np.isfinite(track.cost).all() or not np.isfinite((done := smooth(log)).shift).all():
            return None
        attitude = track.attitude @ Rotation.from_rotvec(done.shift[:, :MOMENTUM]).as_matrix()
        return History(attitude, track.state + done.shift, done, track)

    def rate(self, history: History) -> tuple[Floats, Floats]:
        """In rad/s, with its sigma."""
        state, wheels, has = history.state, self.stretch.line.wheels, self.sizes
        errors = (state[:, self.place("inertia")] @ SYMMETRIC_BASIS.T).reshape(-1, 3, 3) if "inertia" in has else 0.0
        inverse = np.broadcast_to(np.linalg.inv(self.inertia + errors), (len(state), 3, 3))
        own = state[:, MOMENTUM:MOTION] - wheels * (1 + state[:, self.place("wheels")].sum(axis=1, keepdims=True))
        rate = np.einsum("nij,nj->ni", inverse, own)
        slopes = np.zeros((len(state), 3, state.shape[1]))
        slopes[:, :, MOMENTUM:MOTION], slopes[:, :, self.place("wheels")] = np.eye(3), -wheels[:, :, None]
        if "inertia" in has:
            slopes[:, :, self.place("inertia")] = -np.einsum("ijp,nj->nip", SYMMETRIC_BASIS.reshape(3, 3, 6), rate)
        slopes = inverse @ slopes
        variance = np.sum(slopes @ history.smoothed.covariance * slopes, axis=2)
        return rate, np.sqrt(np.abs(variance) + self.wheel_noise_rad_s**2)


def _lower_root(covariance: Floats) -> Floats:
    size = np.sqrt(np.diag(covariance))
    return np.asarray(size[:, None] * np.linalg.cholesky(covariance / size / size[:, None]))


def _inertia_priors(inertia: Floats) -> tuple[Floats, Floats]:
    """The covariance of its six entries, for a relative sigma of one that hardly changes its size; and the entries."""
    entries, sizes = (
        inertia[*np.transpose(SYMMETRIC_PAIRS)],
        np.diag(inertia)[np.array(SYMMETRIC_PAIRS)].prod(axis=1) ** 0.5,
    )
    root = np.diag(sizes) - 0.999 * np.outer(entries, [1, 1, 1, 0, 0, 0]) / 3
    return root @ root.T, entries


def usual_dipole(inertia: Floats, stretch: Stretch) -> float:
    """One sigma on each axis, in A m2."""
    moment = float(np.trace(inertia)) / 3
    return float(USUAL_ACCELERATION * moment * (2.5 / moment) ** 0.5 / rms(length(stretch.line.field)))
