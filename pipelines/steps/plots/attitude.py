"""The evidence for an attitude history."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, complete
from analysis.attitude.motion import Motion
from analysis.estimation.solution import Innovations
from analysis.results import show_direction
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.plots.innovations import CAPTION, draw_innovations


@dataclass(frozen=True, eq=False, kw_only=True)
class AttitudePlots:
    """Arrays have a row for each of `motion`'s. `compared_rad` is the error from a sensor kept out of the fit."""

    motion: Motion
    innovations: Mapping[str, Innovations]
    axis: TimeAxis
    body_to_local: Floats
    local_frame: str
    pointing_axis: Floats
    pointing_deg: Mapping[str, Floats]
    compared_rad: Floats | None

    def all(self) -> list[Plot]:
        caption = "The smoothed quaternion (body into the inertial frame) and body rate, each with its 3 sigma bound."
        plots = [Plot("history", "Attitude and rate", caption, 7.6, self._history)]
        caption = "Turns from that frame to the body: yaw about z, then pitch about y, then roll about x."
        caption += " The orbit frame has +z down and +x forward." * (self.local_frame == "orbit")
        plots.append(Plot("angles", f"Roll, pitch and yaw in the {self.local_frame} frame", caption, 4.8, self._angles))
        if self.pointing_deg:
            caption = (
                f"For nadir and the Sun, the angle from body axis {show_direction(self.pointing_axis)}, which "
                "pointing_axis under [body] sets. For the guidance, the whole turn."
            )
            plots.append(Plot("pointing", "Pointing error", caption, 1 + 1.5 * len(self.pointing_deg), self._pointing))
        if self.compared_rad is not None:
            caption = (
                "The estimate less the attitude sensor, which took no part in it. This holds the sensor's own noise "
                "too."
            )
            plots.append(Plot("comparison", "Error against the attitude sensor", caption, 5.0, self._comparison))
        height = 1.1 + 1.7 * len(self.innovations)
        return [*plots, Plot("innovations", "Attitude filter's innovations", CAPTION, height, self._innovations)]

    def _history(self, figure: Figure) -> None:
        motion, time_s = self.motion, self.motion.time_s
        attitude, bound, rate, rate_bound = figure.subplots(4, sharex=True, height_ratios=[3, 2, 3, 2])
        self.axis.xyz(attitude, time_s, motion.quaternion_xyzw[:, :3])
        self.axis.line(attitude, time_s, motion.quaternion_xyzw[:, 3], color=style.INK, linestyle=":", label="w")
        attitude.set(ylabel="Quaternion (no unit)")
        self.axis.xyz(bound, time_s, 3 * np.degrees(motion.sigma_rad))
        bound.set(ylabel="3 sigma (deg)", ylim=(0, None))
        self.axis.xyz(rate, time_s, np.degrees(motion.rate_rad_s))
        rate.set(ylabel="Rate (deg/s)")
        self.axis.xyz(rate_bound, time_s, 3 * np.degrees(motion.rate_sigma_rad_s))
        rate_bound.set(ylabel="3 sigma (deg/s)", ylim=(0, None), xlabel=self.axis.label)
        style.legend_below(figure)

    def _angles(self, figure: Figure) -> None:
        known = complete(self.body_to_local)
        angles_deg = np.full((len(known), 3), np.nan)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Gimbal lock")
            angles_deg[known] = Rotation.from_matrix(self.body_to_local[known]).as_euler("ZYX", degrees=True)[:, ::-1]
        for axes, name, values in zip(
            figure.subplots(3, sharex=True), ("Roll", "Pitch", "Yaw"), angles_deg.T, strict=True
        ):
            self.axis.dots(axes, self.motion.time_s, values, color=style.BLUE)
            axes.set(ylabel=f"{name} (deg)")
        axes.set(xlabel=self.axis.label)

    def _pointing(self, figure: Figure) -> None:
        grid = figure.subplots(len(self.pointing_deg), sharex=True, squeeze=False)[:, 0]
        for axes, (name, angle_deg) in zip(grid, self.pointing_deg.items(), strict=True):
            self.axis.line(axes, self.motion.time_s, angle_deg, color=style.BLUE)
            axes.set(title=f"From {name}", ylabel="Angle (deg)", ylim=(0, None))
        axes.set(xlabel=self.axis.label)

    def _comparison(self, figure: Figure) -> None:
        time_s, error_deg = self.motion.time_s, np.degrees(np.asarray(self.compared_rad))
        for k, axes in enumerate(figure.subplots(3, sharex=True, sharey=True)):
            self.axis.dots(axes, time_s, error_deg[:, k], color=style.BLUE, label="error")
            self.axis.bounds(axes, time_s, 0.0, 3 * np.degrees(self.motion.sigma_rad[:, k]), "the estimate's 3 sigma")
            axes.set(ylabel=f"About {'xyz'[k]} (deg)")
        axes.set(xlabel=self.axis.label)
        style.legend_below(figure)

    def _innovations(self, figure: Figure) -> None:
        sensors = {name: (found.time_s, found.sigmas, found.gated) for name, found in self.innovations.items()}
        draw_innovations(figure, self.axis, sensors)
