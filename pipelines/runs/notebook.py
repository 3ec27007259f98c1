"""DataFrames and figures of a result that an estimator gave, with no run around it."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from analysis import AttitudeHistory, BodyInertia, MagnetometerCalibration, ResidualDipole, Result
from analysis.arrays import Floats, complete
from analysis.rotations import as_matrices
from pipelines.core.outcome import Plot
from pipelines.reporting.plot_style import TimeAxis, figure_of
from pipelines.steps.columns import columns_of
from pipelines.steps.plots.attitude import AttitudePlots
from pipelines.steps.plots.dipole import DipolePlots
from pipelines.steps.plots.instrumental import instrumental_plots
from pipelines.steps.plots.magcal import CalibrationPlots

AS_GIVEN = TimeAxis(1.0, "Time (s)")


def series_of(result: Result) -> pd.DataFrame:
    """An estimator's series, with the columns of a run's and a row for each that it was given.

    The index is `time_s` for an attitude or a calibration, and else the row's number. With no series it is empty.
    """
    time_s = _time_s(result)
    return pd.DataFrame(columns_of(result), None if time_s is None else pd.Index(time_s, name="time_s"))


def figures_of(result: Result) -> dict[str, Figure]:
    """Those of the report's plots that an estimator's result suffices for, by name. A star rate has none."""
    return {plot.name: figure_of(plot) for plot in _plots(result)}


def _time_s(result: Result) -> Floats | None:
    if isinstance(result, AttitudeHistory) and result.motion:
        return result.motion.time_s
    return result.evidence.time_s if isinstance(result, MagnetometerCalibration) and result.evidence else None


def _plots(result: Result) -> list[Plot]:
    match result:
        case AttitudeHistory(motion=motion) if motion and complete(motion.quaternion_xyzw).any():
            return AttitudePlots(
                motion=motion,
                innovations=result.innovations or {},
                axis=AS_GIVEN,
                body_to_local=as_matrices(motion.quaternion_xyzw),
                local_frame="inertial",
                pointing_axis=np.zeros(3),
                pointing_deg={},
                compared_rad=None,
            ).all()
        case MagnetometerCalibration(field_body_nT=field_nT, evidence=evidence) if evidence and field_nT is not None:
            return CalibrationPlots(
                result=result,
                evidence=evidence,
                axis=AS_GIVEN,
                logged_nT=None,
                field_body_nT=field_nT,
                regressors={},
                sunlit=None,
            ).all()
        case ResidualDipole(evidence=evidence) if evidence:
            return DipolePlots(result, evidence, AS_GIVEN, evidence.time_s, {}).all()
        case BodyInertia(evidence=evidence) if evidence:
            return instrumental_plots(evidence, AS_GIVEN)
    return []
