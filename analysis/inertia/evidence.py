"""What the report shows of a solution."""

from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, length
from analysis.inertia.equation import Scale
from analysis.inertia.inputs import between_rows
from analysis.inertia.prefilter import Prefilter, Spectrum
from analysis.inertia.solve import Solution


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """Torques in body axes, low-passed alike; in N m if the scale is absolute.

    measured: from the wheels and outside, or in a free tumble the inertia times the measured acceleration.
    modelled: what the body needs for its motion, or in a free tumble the gyroscopic torque and that from outside.
    history: the inertia by least squares, then after each round.
    """

    scale: Scale
    is_gyro: bool
    time_s: Floats
    measured: Floats
    modelled: Floats
    unexplained_share: float
    history: Floats
    spectrum: Spectrum
    prefilter: Prefilter

    @classmethod
    def of(cls, found: Solution) -> "Evidence":
        equation, low_pass, pieces = found.equation, found.equation.low_pass, []
        for stretch in map(equation.corrected, found.stretches):
            measured = equation.applied(stretch)
            modelled = equation.taken_by_body(stretch)
            if equation.scale == Scale.TRACE:
                accelerating = np.diff(stretch.rate @ equation.inertia, axis=0) / stretch.step_s
                measured, modelled = accelerating, accelerating - modelled + measured
            faded = low_pass.faded(np.column_stack([np.ones(len(measured)), measured, modelled]))
            rows = faded[:, 0] > faded[:, 0].max() / 2
            torques = faded[rows, 1:] / faded[rows, :1]
            # The prefilter hardly sees a stretch's mean disturbance, so the fit does not give it.
            torques[:, :3] -= np.mean(torques[:, :3] - torques[:, 3:], axis=0)
            pieces.append(np.column_stack([between_rows(stretch.time_s)[rows], torques]))
        time_s, measured, modelled = np.split(np.concatenate(pieces), [1, 4], axis=1)
        # Weighted by the torque, so that a long rest, or a short burst from outside, does not drown the slews.
        size = np.minimum(length(measured), length(modelled))
        return cls(
            scale=equation.scale,
            is_gyro=equation.is_gyro,
            time_s=time_s[:, 0],
            measured=measured,
            modelled=modelled,
            unexplained_share=float(size @ length(measured - modelled)) / max(float(size @ size), 1e-300),
            history=np.array(found.history),
            spectrum=found.spectrum,
            prefilter=found.prefilter,
        )
