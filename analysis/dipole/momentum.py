"""The second opinion: the change of the momentum in the inertial frame is linear in the dipole.

This leans on the attitude where the filter leans on the gyroscopic term, and has no filter in it.
"""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats
from analysis.dipole.model import Model
from analysis.filtering.resampling import change_when_left_out, honest_covariance
from analysis.filtering.robust import RobustFit, fit_robust
from analysis.held_out import MAX_SCORED_ROWS, HeldOutRows, block_numbers, random_subset
from analysis.rotations import turn
from analysis.sampling import typical_step_s

WINDOW_S = 60.0
FEWEST_WINDOWS = 15


@dataclass(frozen=True, eq=False)
class Balance:
    """Mean torques in the inertial frame, from each window to the next, for the model's body of the stated size."""

    model: Model
    windows: list[np.ndarray]

    @classmethod
    def of(cls, model: Model) -> "Balance":
        time_s = model.record.time_s
        rows = max(int(min(WINDOW_S / typical_step_s(time_s), len(time_s) / (2 * FEWEST_WINDOWS))), 2)
        stretches = np.split(np.arange(len(time_s)), np.flatnonzero(model.record.restart)[1:])
        return cls(model, [s[: len(s) // rows * rows].reshape(-1, rows) for s in stretches if len(s) >= 2 * rows])

    @property
    def time_s(self) -> Floats:
        means = [self.model.record.time_s[rows].mean(axis=1) for rows in self.windows]
        return np.concatenate([np.empty(0), *((mean[1:] + mean[:-1]) / 2 for mean in means)])

    def magnetic(self, over_step: Floats) -> Floats:
        """The torque, (windows, 3, 3), of a unit dipole on each body axis times `over_step` (n,)."""
        return self._rate_of(np.cumsum(self._unit_impulses() * over_step[:, None, None], axis=0))

    def left(self, dipole_over_step: Floats) -> Floats:
        """The torque that neither this residual dipole, (n, 3), nor the torquers nor gravity explain."""
        model, record = self.model, self.model.record
        gravity = turn(record.body_to_frame, model.gravity_gradient(model.inertia)[::2])
        magnetic = turn(self._unit_impulses(), dipole_over_step + record.torquers_over_step / model.scale)
        explained = np.cumsum(magnetic + _step_mean(gravity) * record.step_s[:, None], axis=0)
        return self._rate_of(turn(record.body_to_frame, model.drive().momentum) - explained)

    def _unit_impulses(self) -> Floats:
        record = self.model.record
        torque = record.body_to_frame @ np.cross(np.eye(3), record.fine_field[::2, None, :]).transpose(0, 2, 1)
        return np.asarray(_step_mean(torque) * record.step_s[:, None, None])

    def _rate_of(self, momentum: Floats) -> Floats:
        rates = [np.empty((0, *momentum.shape[1:]))]
        for rows in self.windows:
            apart_s = np.diff(self.model.record.time_s[rows].mean(axis=1))
            rates.append((np.diff(momentum[rows].mean(axis=1), axis=0).T / apart_s).T)
        return np.concatenate(rates)


@dataclass(frozen=True, eq=False)
class Batch:
    """A robust fit of the constant since the last step, then each step, then each coefficient."""

    balance: Balance
    measured: Floats
    fit: RobustFit

    @classmethod
    def of(cls, balance: Balance) -> "Batch | None":
        """None with too few windows."""
        model, record = balance.model, balance.model.record
        if len(balance.time_s) < FEWEST_WINDOWS:
            return None
        rows = np.arange(len(record.time_s))
        columns = [np.ones(len(rows)), *(-1.0 * (rows <= step) for step in model.steps)]
        columns += [record.regressors_over_step[name] for name in model.coefficients]
        design = np.concatenate([balance.magnetic(column.astype(float)) for column in columns], axis=2)
        measured = balance.left(np.zeros((len(rows), 3)))
        start = np.linalg.lstsq(design.reshape(-1, design.shape[2]), measured.ravel())[0].astype(float)
        fit = fit_robust(lambda dipoles: (design @ dipoles - measured, design), start, least_scale=1e-15)
        return cls(balance, measured, fit)

    def constant(self) -> tuple[Floats, Floats]:
        """With every regressor at zero, and its covariance."""
        scale = self.balance.model.scale
        covariance = honest_covariance(self.fit, self.balance.time_s, wander=0.0, wander_time_s=5 * WINDOW_S)
        return scale * self.fit.parameters[:3], scale**2 * covariance[:3, :3]

    def trial(self) -> HeldOutRows | None:
        """The windows since the last step, to which alone the constant applies. Each gives a row for each axis."""
        balance, model, record = self.balance, self.balance.model, self.balance.model.record
        settled_s = record.time_s[model.steps[-1]] + 2 * WINDOW_S if model.steps else -np.inf
        since = np.flatnonzero((balance.time_s > settled_s) & self.fit.used.all(axis=1))
        if len(since) < FEWEST_WINDOWS:
            return None
        block = np.full(len(self.measured), -1)
        block[since] = block_numbers(len(since))
        windows = random_subset(since, MAX_SCORED_ROWS // 3)
        columns = {f"coefficient.{name}": values for name, values in record.regressors_over_step.items()}
        columns = {"constant": np.ones(len(record.time_s)), **columns}
        return HeldOutRows(
            title="torque left on one axis",
            unit="N m",
            block=np.repeat(block[windows], 3),
            target=model.scale * (self.measured - change_when_left_out(self.fit, block))[windows].ravel(),
            slopes={name: balance.magnetic(column)[windows].reshape(-1, 3) for name, column in columns.items()},
        )


def _step_mean(values: Floats) -> Floats:
    return np.asarray((values + np.concatenate([values[:1], values[:-1]])) / 2)
