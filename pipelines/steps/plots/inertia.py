"""The evidence for an inertia."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.arrays import SYMMETRIC_PAIRS, Floats
from analysis.inertia.equation import Scale
from analysis.inertia.evidence import Evidence
from analysis.results import Parameter, Result, show_direction
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis

ROWS, COLUMNS = np.transpose(SYMMETRIC_PAIRS)
ENTRY_NAMES = ["xyz"[row] + "xyz"[column] for row, column in SYMMETRIC_PAIRS]
INERTIA_UNITS = {Scale.ABSOLUTE: "kg m²", Scale.WHEEL: "wheel inertias", Scale.TRACE: "share of the trace"}
TORQUE_UNITS = {Scale.ABSOLUTE: "N m", Scale.WHEEL: "wheel rad/s²", Scale.TRACE: "trace rad/s²"}


@dataclass(frozen=True, eq=False)
class InertiaPlots:
    """`stated` is on the result's own scale."""

    result: Result
    evidence: Evidence
    axis: TimeAxis
    stated: Floats | None

    def all(self, stated_relative_sigma: float) -> list[Plot]:
        torques = (
            "The inertia times the measured acceleration, against the gyroscopic torque and that from outside."
            if self.evidence.scale == Scale.TRACE
            else "The torque of the wheels and from outside, against what this inertia needs for the measured motion."
        )
        plots = [
            Plot(
                "torque",
                "Measured and modelled torque",
                f"{torques} Both are low-passed alike, and have the same mean. The last panel has what is left.",
                7.2,
                self._torque,
            ),
            Plot(
                "spectrum",
                "The residual's spectrum",
                "Along the three body directions in which the noise is uncorrelated, with the noise model that was "
                "fitted to it. Disturbances rise to the left and sensor noise to the right. A peak is a mode or a "
                "misfit.",
                3.9,
                self._spectrum,
            ),
            Plot(
                "prefilter",
                "The prefilter",
                "The inverse of the noise model's stable factor. It favours the band in which the residual is least.",
                4.8,
                self._prefilter,
            ),
            Plot(
                "convergence",
                "From least squares to the instrumental estimate",
                "Each entry's distance from its last value, in its own sigmas. Round 0 is least squares.",
                3.6,
                self._convergence,
            ),
        ]
        if self.stated is not None:
            draw = partial(self._change, self.stated, stated_relative_sigma)
            caption = "Each entry less its stated value, with three sigmas, against the stated sigma."
            plots.append(Plot("change", "The change from the stated inertia", caption, 3.4, draw))
        return plots

    @property
    def _found(self) -> Parameter:
        return self.result.parameters[self.evidence.scale]

    def _torque(self, figure: Figure) -> None:
        evidence, unit = self.evidence, TORQUE_UNITS[self.evidence.scale]
        *each_axis, left = figure.subplots(4, sharex=True)
        for k, axes in enumerate(each_axis):
            self.axis.line(axes, evidence.time_s, evidence.measured[:, k], color=style.ORANGE, lw=2.2, label="measured")
            self.axis.line(axes, evidence.time_s, evidence.modelled[:, k], color=style.INK, lw=0.7, label="modelled")
            axes.set(ylabel=f"{'xyz'[k]} ({unit})")
        self.axis.xyz(left, evidence.time_s, evidence.measured - evidence.modelled)
        left.set(ylabel=f"Left ({unit})", xlabel=self.axis.label)
        style.legend_below(figure)

    def _spectrum(self, figure: Figure) -> None:
        spectrum, prefilter = self.evidence.spectrum, self.evidence.prefilter
        to_density = 2 * prefilter.step_s
        for k, axes in enumerate(figure.subplots(1, 3, sharey=True)):
            seen = spectrum.count[:, k] > 0.3
            found, model = spectrum.power[seen, k], prefilter.power(spectrum.w_rad_s)[:, k]
            axes.loglog(spectrum.w_rad_s[seen], np.sqrt(to_density * found), label="residual", **style.dot_style(0))
            axes.loglog(spectrum.w_rad_s, np.sqrt(to_density * model), color=style.INK, label="noise model")
            axes.set(title=show_direction(prefilter.axes[:, k]), xlabel="Frequency (rad/s)")
        figure.axes[0].set(ylabel=f"Torque ({TORQUE_UNITS[self.evidence.scale]} per √Hz)")
        style.legend_below(figure)

    def _prefilter(self, figure: Figure) -> None:
        prefilter = self.evidence.prefilter
        frequency_rad_s = np.geomspace(1e-4, np.pi / prefilter.step_s, 300, endpoint=False)
        response = prefilter.response(frequency_rad_s)
        gain, phase = figure.subplots(2, sharex=True)
        for k, line in enumerate(style.AXIS_STYLES):
            decibels = 20 * np.log10(np.abs(response[:, k]) / np.abs(response).max())
            gain.semilogx(frequency_rad_s, decibels, label=show_direction(prefilter.axes[:, k]), **line)
            phase.semilogx(frequency_rad_s, np.degrees(np.unwrap(np.angle(response[:, k]))), **line)
        gain.set(ylabel="Gain (dB from the peak)")
        phase.set(ylabel="Phase (deg)", xlabel="Frequency (rad/s)")
        style.legend_below(figure)

    def _convergence(self, figure: Figure) -> None:
        history, axes = self.evidence.history, figure.subplots()
        sigmas = (history - history[-1])[:, ROWS, COLUMNS] / self._found.sigma[ROWS, COLUMNS]
        for name, course, marker in zip(ENTRY_NAMES, sigmas.T, "os^vD<", strict=True):
            axes.plot(course, marker=marker, markersize=4, label=name)
        axes.set_yscale("symlog", linthresh=1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="Round", ylabel="From the last value (sigmas)")
        style.legend_below(figure)

    def _change(self, stated: Floats, relative_sigma: float, figure: Figure) -> None:
        axes, found, moments = figure.subplots(), self._found, np.diag(stated)
        allowed = relative_sigma * np.sqrt(moments[ROWS] * moments[COLUMNS])
        axes.bar(ENTRY_NAMES, 2 * allowed, bottom=-allowed, width=0.5, color=style.SHADE, label="stated sigma")
        change, bars = (found.value - stated)[ROWS, COLUMNS], 3 * found.sigma[ROWS, COLUMNS]
        axes.errorbar(ENTRY_NAMES, change, bars, fmt="o", markersize=4, capsize=6, label="found, ± 3 sigma")
        axes.use_sticky_edges = False
        axes.set(ylabel=f"Change ({INERTIA_UNITS[self.evidence.scale]})", xlabel="Entry")
        style.legend_below(figure)
