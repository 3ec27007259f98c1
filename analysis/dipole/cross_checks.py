"""Two other ways to the dipole: a batch fit to the change of momentum, and the constant-dipole Kalman filter."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, length, skew, symmetric
from analysis.dipole.constant_filter import ConstantDipoleFit, constant_dipole_history
from analysis.dipole.history import DIPOLE, DipoleHistory
from analysis.dipole.inputs import MotionSamples
from analysis.estimation.balance import MomentumBalance
from analysis.estimation.solution import Solution
from analysis.filtering.resampling import change_when_left_out, inflated_covariance
from analysis.filtering.robust import RobustFit, fit_robust
from analysis.held_out import MAX_SCORED_ROWS, HeldOutRows, block_numbers, random_subset
from analysis.models.magnetic_torque import MagneticTorque
from analysis.models.triad import Triad, calibrated
from analysis.results import Parameter
from analysis.rotations import transform
from analysis.sampling import follow

MIN_WINDOWS = 15
INTEGRATION_ERROR = 0.01
"""Of the dipole: the windows take each step's torque at its middle."""


def magnetic_model(solution: Solution) -> MagneticTorque:
    return next(torque for torque in solution.problem.motion.torques if isinstance(torque, MagneticTorque))


@dataclass(frozen=True, eq=False)
class MomentumFit:
    """A robust fit, with no walk, of the constant since the last step, of each step and of each coefficient.

    `measured_Nm` is the change of momentum that the other torques leave, and `by_term` its Jacobian in each term.
    """

    balance: MomentumBalance
    history: DipoleHistory
    measured_Nm: Floats
    by_term: dict[str, Floats]
    fit: RobustFit

    @classmethod
    def of(cls, balance: MomentumBalance, history: DipoleHistory) -> "MomentumFit | None":
        """None with too few windows."""
        if len(balance.time_s) < MIN_WINDOWS:
            return None
        (values, state), solution = balance.midway, balance.solution
        by_dipole = -skew(1e-9 * magnetic_model(solution).field.body_nT(values, state).value)
        own_Nm = by_dipole @ history.terms.at(values, state.surroundings.logged).value[:, :, None]
        measured_Nm = history.factor * (balance.unexplained_Nm + balance.mean_torque(own_Nm)[:, :, 0])
        steps = np.arange(len(by_dipole))
        columns = {"constant": np.ones(len(steps))} | {
            f"coefficient.{n}": state.surroundings.logged[n] for n in history.terms.means
        }
        columns |= {f"step {node}": -(steps < node).astype(float) for node in solution.fit.tuning.jumps.get(DIPOLE, ())}
        by_term = {name: balance.mean_torque(by_dipole * column[:, None, None]) for name, column in columns.items()}
        left_out = {f"coefficient.{name}" for name in history.terms.means.keys() - history.coefficients.keys()}
        design = np.concatenate([jacobian for name, jacobian in by_term.items() if name not in left_out], axis=2)
        start = np.linalg.lstsq(design.reshape(-1, design.shape[2]), measured_Nm.ravel())[0].astype(float)
        fit = fit_robust(
            lambda dipoles: (design @ dipoles - measured_Nm, design),
            start,
            min_scale=1e-9 * np.abs(measured_Nm).max() + 1e-300,
        )
        return cls(balance, history, measured_Nm, by_term, fit)

    def constant(self) -> tuple[Floats, Floats]:
        """With every regressor at zero, and its covariance."""
        window_s = float(np.median(np.diff(self.balance.time_s)))
        covariance = inflated_covariance(
            self.fit, self.balance.time_s, correlated_sigma=0.0, correlation_time_s=5 * window_s
        )
        return self.fit.parameters[:3], covariance[:3, :3]

    def sigmas_from(self, constant: Parameter) -> float:
        """On the worst axis. Both share the error of scale, and they weigh a walking dipole differently."""
        (value, covariance), history = self.constant(), self.history
        own = np.maximum(constant.sigma**2 - (history.factor_sigma * constant.value) ** 2, 0.0)
        walk = np.var(history.base_A_m2[history.last_step_node :], axis=0).sum()
        variance = np.diag(covariance) + own + walk + (INTEGRATION_ERROR * length(constant.value)) ** 2
        return float(np.max(np.abs(value - constant.value) / np.sqrt(variance + 1e-300)))

    def held_out_rows(self) -> HeldOutRows | None:
        """The windows since the last step, to which alone the constant applies. Each gives a row for each axis."""
        time_s, steps = self.balance.time_s, self.history.steps
        settled_s = steps[-1].time_s + 2 * np.median(np.diff(time_s)) if steps else -np.inf
        since = np.flatnonzero((time_s > settled_s) & self.fit.used.all(axis=1))
        if len(since) < MIN_WINDOWS:
            return None
        block = np.full(len(time_s), -1)
        block[since] = block_numbers(len(since))
        windows = random_subset(since, MAX_SCORED_ROWS // 3)
        return HeldOutRows(
            title="torque left on one axis",
            unit="N m",
            block=np.repeat(block[windows], 3),
            target=(self.measured_Nm - change_when_left_out(self.fit, block))[windows].ravel(),
            slopes={n: each[windows].reshape(-1, 3) for n, each in self.by_term.items() if not n.startswith("step ")},
        )


def constant_filter_of(solution: Solution, history: DipoleHistory) -> ConstantDipoleFit | None:
    """Hosonuma's filter on the gyro's rows, with the joint fit's attitude, calibrations and other moments."""
    motion, gyro, wheels = solution.problem.motion, solution.problem.sensor("gyro"), solution.problem.sensor("wheels")
    if gyro is None or not isinstance(gyro.model, Triad) or motion.inputs is None:
        return None
    values, body, nodes, offset_s, _ = solution.problem.state_at(solution.estimate, gyro.time_s)
    state, magnetic = (
        body.state(motion.inputs.at(gyro.time_s, motion.timeline.step_of(nodes, offset_s))),
        magnetic_model(solution),
    )
    field_nT = magnetic.field.body_nT(values, state).value
    moments = sum(moment.moment_A_m2(values, state, 1e-9 * field_nT).value for moment in magnetic.moments)
    stored = np.broadcast_to(values.get("stored_momentum", 0.0), field_nT.shape)
    if wheels and isinstance(wheels.model, Triad):
        logged = calibrated(wheels.readings, wheels.model.matrix(values), values["wheels.bias"])
        stored = follow(wheels.time_s - wheels.delay_s(values), logged, gyro.time_s)
    has_gravity = any(torque.name == "gravity gradient" for torque in motion.torques)
    samples = MotionSamples(
        time_s=gyro.time_s,
        gyro_rad_s=calibrated(
            gyro.readings, gyro.model.matrix(values), gyro.model.offset.at(values, gyro.surroundings.logged).value
        ),
        body_to_frame_xyzw=Rotation.from_matrix(body.attitude).as_quat(),
        field_frame_nT=transform(body.attitude, field_nT),
        position_frame_m=transform(body.attitude, state.to_body("position_m").value) if has_gravity else None,
        wheel_momentum_Nms=history.factor * stored,
        torquer_dipole_A_m2=history.factor * (moments - history.terms.published(values, list(history.coefficients))[0]),
    )
    return constant_dipole_history(
        samples,
        history.factor * symmetric(values["inertia"]),
        torque_noise_Nm_sqrt_s=history.factor * solution.fit.tuning.levels["torque"],
        restarts_s=[step.time_s for step in history.steps],
    )
