"""What the report shows of a residual dipole."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, length, rms, symmetric
from analysis.dipole.constant_filter import ConstantDipoleFit
from analysis.dipole.cross_checks import magnetic_model
from analysis.dipole.history import DipoleHistory
from analysis.estimation.balance import MomentumBalance
from analysis.models.regressors import with_terms


@dataclass(frozen=True, eq=False, kw_only=True)
class DipoleDiagnostics:
    """For each step between nodes, in body axes and SI units. `unexplained_Nm` has its own times.

    left_Nm: the magnetic torque that would be left since the last step, were the result's values cancelled.
    field_T: the field's RMS size. momentum_noise_Nms: of one logged row, if a gyro or wheels measure the momentum.
    """

    time_s: Floats
    dipole_A_m2: Floats
    sigma_A_m2: Floats
    base_A_m2: Floats
    constant_filter: ConstantDipoleFit | None
    torques_Nm: Mapping[str, Floats]
    left_Nm: Floats
    unexplained_time_s: Floats
    unexplained_Nm: Floats
    field_T: float
    momentum_noise_Nms: float | None

    @classmethod
    def of(
        cls,
        balance: MomentumBalance,
        history: DipoleHistory,
        constant_A_m2: Floats,
        constant_filter: ConstantDipoleFit | None,
    ) -> "DipoleDiagnostics":
        (values, state), solution = balance.midway, balance.solution
        time_s, base_A_m2 = solution.problem.motion.timeline.time_s[:-1], history.base_A_m2[:-1]
        field_T = 1e-9 * magnetic_model(solution).field.body_nT(values, state).value
        dipole_A_m2 = with_terms(base_A_m2, history.coefficients, state.surroundings.logged)
        torques_Nm = {name: history.factor * torque for name, torque in balance.torques_Nm.items()}
        own_Nm = np.cross(dipole_A_m2, field_T)
        others_Nm = torques_Nm.pop("magnetic") - own_Nm
        left_Nm = np.cross(base_A_m2 - constant_A_m2, field_T)
        if history.steps:
            left_Nm[time_s < min(history.steps[-1].time_s + 2 * history.steps[-1].time_sigma_s, time_s[-2])] = np.nan
        moment = np.trace(symmetric(values["inertia"])) / 3
        noises = [
            solution.logged_noise(n) * size
            for n, size in (("gyro", moment), ("wheels", 1.0))
            if solution.problem.sensor(n)
        ]
        return cls(
            time_s=time_s,
            dipole_A_m2=dipole_A_m2,
            sigma_A_m2=history.sigma_A_m2[:-1],
            base_A_m2=base_A_m2,
            constant_filter=constant_filter,
            torques_Nm={"residual dipole": own_Nm, "other magnetic moments": others_Nm, **torques_Nm},
            left_Nm=left_Nm,
            unexplained_time_s=balance.time_s,
            unexplained_Nm=history.factor * balance.unexplained_Nm,
            field_T=rms(length(field_T)),
            momentum_noise_Nms=history.factor * float(np.linalg.norm(noises)) if noises else None,
        )
