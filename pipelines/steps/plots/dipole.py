"""The evidence for a residual dipole."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.arrays import Floats, length
from analysis.dipole.diagnostics import DipoleDiagnostics
from analysis.results import Result
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis


@dataclass(frozen=True, eq=False)
class DipolePlots:
    """`regressors` holds those that were kept, at `regressor_time_s`."""

    result: Result
    evidence: DipoleDiagnostics
    axis: TimeAxis
    regressor_time_s: Floats
    regressors: Mapping[str, Floats]

    def all(self) -> list[Plot]:
        return [
            Plot(
                "history",
                "The dipole, its steps and its switches",
                "The smoothed residual dipole in body axes, and under it each logged quantity that was found to move "
                "it.",
                5.6 + 0.75 * len(self.regressors),
                self._history,
            ),
            Plot(
                "constant",
                "The constant to send up",
                "With every logged term removed. The forward filter holds the dipole constant and starts anew at each "
                "step; where the dipole walks, its bounds are too narrow. The value sent is the smoothed dipole's mean "
                "since the last step.",
                5.8,
                self._constant,
            ),
            Plot(
                "torques",
                "Torque budget",
                "Above, each torque's size; the unexplained one is a mean over a hundredth of the span, and holds "
                "the sensors' noise. Below, the magnetic torque that would be left since the last step, were the "
                "values cancelled.",
                5.8,
                self._torques,
            ),
        ]

    def _history(self, figure: Figure) -> None:
        evidence, count = self.evidence, len(self.regressors)
        grid = figure.subplots(3 + count, sharex=True, height_ratios=[3] * 3 + [1] * count)
        for k, axes in enumerate(grid[:3]):
            _draw_axis(axes, self.axis, evidence.time_s, evidence.dipole_A_m2, evidence.sigma_A_m2, k)
            self._mark_steps(axes)
        for axes, (name, values) in zip(grid[3:], self.regressors.items(), strict=True):
            self.axis.line(axes, self.regressor_time_s, values, color=style.GREEN)
            axes.set(title=f"{style.shortened(name)} (as logged)")
        grid[-1].set(xlabel=self.axis.label)
        style.legend_below(figure)

    def _constant(self, figure: Figure) -> None:
        evidence, time_s, constant = self.evidence, self.evidence.time_s, self.result.parameters["constant"]
        since_s = np.array([self.result.steps[-1].time_s if self.result.steps else time_s[0], time_s[-1]])
        for k, axes in enumerate(figure.subplots(3, sharex=True)):
            base, margin = evidence.base_A_m2[:, k], 4 * np.median(evidence.sigma_A_m2[:, k])
            if forward := evidence.constant_filter:
                value, sigma = forward.dipole_A_m2[:, k], forward.sigma_A_m2[:, k]
                self.axis.line(
                    axes, forward.time_s, value, color=style.ORANGE, linestyle="--", label="constant-dipole filter"
                )
                self.axis.bounds(axes, forward.time_s, value, 3 * sigma, "its 3 sigma")
                margin = max(
                    margin, 8 * np.median(sigma), 2 * np.median(np.abs(value - np.interp(forward.time_s, time_s, base)))
                )
            self.axis.line(axes, time_s, base, color=style.BLUE, label="smoothed")
            self.axis.line(axes, since_s, np.full(2, constant.value[k]), color=style.INK, label="constant")
            self._mark_steps(axes)
            margin = max(0.3 * np.ptp(base), margin)
            axes.set(ylabel=f"{'xyz'[k]} (A m²)", ylim=(base.min() - margin, base.max() + margin))
        axes.set(xlabel=self.axis.label)
        style.legend_below(figure)

    def _torques(self, figure: Figure) -> None:
        evidence, time_s = self.evidence, self.evidence.time_s
        budget, left = figure.subplots(2, sharex=True)
        colours = cycle((style.BLUE, style.VERMILION, style.GREEN, style.INK, style.GREY))
        for (name, torque_Nm), colour, dashes in zip(
            evidence.torques_Nm.items(), colours, cycle(("-", "--", "-.", ":"))
        ):
            self.axis.line(budget, time_s, length(torque_Nm), label=name, color=colour, linestyle=dashes)
        self.axis.dots(
            budget,
            evidence.unexplained_time_s,
            length(evidence.unexplained_Nm),
            color=style.ORANGE,
            label="unexplained",
        )
        top_Nm = 2 * max(line.get_ydata()[np.isfinite(line.get_ydata())].max(initial=1e-15) for line in budget.lines)
        budget.set(yscale="log", ylabel="Torque (N m)", ylim=(1e-4 * top_Nm, top_Nm))
        self.axis.line(left, time_s, length(evidence.left_Nm), color=style.PURPLE, label="left after compensation")
        unknown_Nm = self.result.metrics["torque_left_N_m"]
        left.axhline(unknown_Nm, color=style.INK, linestyle=":", label="its RMS, with the values' own error")
        # A constant dipole leaves none, and matplotlib would scale that to 0.05 N m.
        top_Nm = 1.1 * np.nanmax([*length(evidence.left_Nm), unknown_Nm, 1e-15])
        left.set(ylabel="Torque (N m)", xlabel=self.axis.label, ylim=(0, top_Nm))
        style.legend_below(figure)

    def _mark_steps(self, axes: Axes) -> None:
        for step in self.result.steps or ():
            axes.axvline(step.time_s / self.axis.unit_s, color=style.VERMILION, linestyle="-.", label="unlogged step")


def _draw_axis(axes: Axes, axis: TimeAxis, time_s: Floats, dipole_A_m2: Floats, sigma_A_m2: Floats, k: int) -> None:
    axis.line(axes, time_s, dipole_A_m2[:, k], color=style.BLUE, label="dipole")
    axis.bounds(axes, time_s, dipole_A_m2[:, k], 3 * sigma_A_m2[:, k], "± 3 sigma")
    axes.set(ylabel=f"{'xyz'[k]} (A m²)")
