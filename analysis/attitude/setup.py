"""One configuration of the filter, and a forward or a smoothed pass with it."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats
from analysis.attitude.layout import ABSENT, KINEMATIC, RATE, Memory, Starts, Timeline, Track, Tuning
from analysis.attitude.mekf import run_rows
from analysis.filtering.kalman import FilterLog, new_log
from analysis.filtering.smoother import blocks_for, smooth_in_blocks
from analysis.sightings import Sightings

WARM_WIDENING = 10.0
"""A pass that starts from the last one's answer takes this many of its sigmas as prior, and so counts it as 1 %."""


@dataclass(frozen=True, eq=False)
class Group:
    """A group of states past the kinematic ones: their first guess and its sigma."""

    guess: Floats
    sigma: Floats


@dataclass(frozen=True, eq=False)
class History:
    """The smoothed estimate at each row of the timeline, with one sigma for each state."""

    attitude: Rotation
    state: Floats
    sigma: Floats
    last_covariance: Floats
    angle_covariance: Floats
    track: Track


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """`groups` may hold bias, scale, misalignment, wander and albedo. See `Tuning` for the rest."""

    timeline: Timeline
    sightings: Sightings
    starts: Starts
    groups: dict[str, Group]
    scale_basis: Floats
    noise: Floats
    axes: Floats
    rate_sigma_rad_s: float
    acceleration_sigma_rad_s2: float
    bias_walk: float = 0.0

    def place(self, name: str) -> slice:
        """Where a group lies in the state."""
        first = KINEMATIC + sum(
            len(self.groups[other].guess) for other in list(self.groups)[: [*self.groups].index(name)]
        )
        return slice(first, first + len(self.groups[name].guess))

    def with_group(self, name: str, guess: Floats, sigma: Floats | float) -> "Setup":
        return replace(self, groups=self.groups | {name: Group(guess, np.broadcast_to(sigma, guess.shape))})

    def tuning(self) -> Tuning:
        kinematic = np.repeat([1.0, self.rate_sigma_rad_s, self.acceleration_sigma_rad_s2], 3)
        first = {name: self.place(name).start for name in self.groups}
        return Tuning(
            bias=first.get("bias", ABSENT),
            scale=first.get("scale", ABSENT),
            misalignment=first.get("misalignment", ABSENT),
            wander=first.get("wander", ABSENT),
            albedo=first.get("albedo", ABSENT),
            sightings=self.sightings,
            scale_basis=np.ascontiguousarray(self.scale_basis[:, :, : None if "scale" in first else 0]),
            noise=self.noise,
            axes=self.axes,
            prior_sigma=np.concatenate([kinematic, *(group.sigma for group in self.groups.values())]),
            bias_walk=float(self.bias_walk),
        )

    def forward(self) -> Track:
        track, memory = self._blank()
        run_rows(0, len(track.cost), self.timeline, self.tuning(), self.starts, memory, track, new_log(0, 0))
        return track

    def cost(self) -> float:
        return float(np.nan_to_num(self.forward().cost.sum(), nan=np.inf))

    def smoothed(self) -> History:
        """A long record's log would not fit in memory, so it is made a block at a time, from what the filter knew."""
        (track, memory), given = self._blank(), (self.timeline, self.tuning(), self.starts)
        rows, states = track.state.shape
        blocks, memories = blocks_for(rows, states), {0: memory}
        for block in blocks[:-1]:
            memories[block.stop - 1] = memory = deepcopy(memory)
            run_rows(block.start, block.stop - 1, *given, memory, track, new_log(0, 0))

        def log_of(block: slice) -> FilterLog:
            log = new_log(block.stop - block.start, states)
            run_rows(block.start, block.stop, *given, memories[block.start], track, log)
            return log

        shift, sigma, angle_covariance = np.empty((rows, states)), np.empty((rows, states)), np.empty((rows, 3, 3))
        for block, done in smooth_in_blocks(blocks, log_of):
            shift[block], sigma[block] = done.shift, np.sqrt(np.abs(np.einsum("nii->ni", done.covariance)))
            angle_covariance[block] = done.covariance[:, :RATE, :RATE]
            if block.stop == rows:
                last_covariance = done.covariance[-1].copy()
        return History(
            attitude=Rotation.from_matrix(track.attitude @ Rotation.from_rotvec(shift[:, :RATE]).as_matrix()),
            state=track.state + shift,
            sigma=sigma,
            last_covariance=last_covariance,
            angle_covariance=angle_covariance,
            track=track,
        )

    def warmed(self, history: History) -> "Setup":
        """Start from the smoothed answer, so that the first rows are linearised as well as the last."""
        rows = np.flatnonzero(self.starts.which != ABSENT)
        angle_sigma_rad = np.clip(WARM_WIDENING * history.sigma[rows, :RATE].max(axis=1), 0.01, 1.5)
        rate_rad_s = np.ascontiguousarray(history.state[rows, RATE : RATE + 3])
        setup = replace(
            self, starts=Starts(self.starts.which, history.attitude[rows].as_matrix(), rate_rad_s, angle_sigma_rad)
        )
        return setup.warmed_constants(history)

    def warmed_constants(self, history: History) -> "Setup":
        """Only where the data say far more than the prior did. The bias keeps room for what a later model may need."""
        setup = self
        for name in set(self.groups) - {"wander", "albedo"}:
            group, found = self.groups[name], history.state[0, self.place(name)]
            sigma = np.maximum(WARM_WIDENING * history.sigma[0, self.place(name)], 5e-4)
            is_known = sigma <= group.sigma
            setup = setup.with_group(name, np.where(is_known, found, group.guess), np.minimum(sigma, group.sigma))
        return setup

    def _blank(self) -> tuple[Track, Memory]:
        state = np.concatenate([np.zeros(KINEMATIC), *(group.guess for group in self.groups.values())])
        memory = Memory(np.eye(3), state, np.diag(self.tuning().prior_sigma ** 2), np.zeros(1, np.intp))
        return Track.blank(len(self.timeline.time_s), len(state), len(self.sightings.time_s)), memory
