"""The evidence for a magnetometer calibration."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from analysis.arrays import SYMMETRIC_PAIRS, Floats, length
from analysis.environment.frames import latitude_longitude_deg
from analysis.magcal.diagnostics import CalibrationDiagnostics
from analysis.results import Result
from analysis.rotations import split_polar
from analysis.verdict_rules import MAX_DILUTION
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis
from pipelines.telemetry.regressors import Regressor

RESIDUAL_LABEL = "|field| - |reference| (nT)"


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationPlots:
    """Arrays have a row for each sample of the magnetometer."""

    result: Result
    evidence: CalibrationDiagnostics
    axis: TimeAxis
    logged_nT: Floats | None
    field_body_nT: Floats
    regressors: Mapping[str, Regressor]
    sunlit: Floats | None

    def all(self) -> list[Plot]:
        dilution = self.result.metrics["dilution"]
        plots = [
            Plot(
                "residual",
                "Residual" if self.logged_nT is None else "Residual before and after",
                "After calibration the residual should be an even band of noise. Steps or waves mean that the bias "
                "moves. A small residual alone proves nothing: see the coverage.",
                7.0,
                self._residual,
            ),
            Plot(
                "coverage",
                "Directions of the field in the body",
                "An equal-area map of the sphere. A ring or a patch leaves bias and gain undetermined across it. "
                f"The dilution here is {f'{dilution:.1f}' if dilution < 1000 else 'over 1000'}: even coverage gives "
                f"under 2, and the limit is {MAX_DILUTION:g}.",
                5.0,
                self._coverage,
            ),
            Plot(
                "ekf",
                "Kalman filter against the batch fit",
                "The nine-state filter's estimate as the rows came in, less the batch fit's. Bounds that stay wide "
                "show what the data never fixed. They assume white noise, so they are narrower than the error bars "
                "above wherever the residual is not white. The scale is logarithmic away from zero.",
                6.2,
                self._ekf,
            ),
        ]
        if self.regressors:
            caption = (
                "A regressor that matters makes the residual fan out as it moves from its mean, since its effect "
                "depends on the field's direction. With the term in the model, the band should be even."
            )
            height = 0.9 + 2.5 * -(-len(self.regressors) // 2)
            plots.append(Plot("regressors", "Residual against each regressor", caption, height, self._regressors))
        if self.evidence.drift:
            caption = (
                "The bias of the drifting fit less that of the constant one. It reconstructs; it does not predict."
            )
            plots.append(Plot("drift", "Drift of the bias", caption, 3.4, self._drift))
        return plots

    def _residual(self, figure: Figure) -> None:
        evidence, time_s, metrics = self.evidence, self.evidence.time_s, self.result.metrics
        size, *_, after = grid = figure.subplots(2 if self.logged_nT is None else 3, sharex=True)
        if self.logged_nT is not None:
            logged_nT = np.where(self.evidence.excluded, np.nan, length(self.logged_nT))
            self.axis.dots(size, time_s, logged_nT / 1e3, color=style.ORANGE, label="as logged")
            self.axis.dots(grid[1], time_s, logged_nT - evidence.reference_nT, color=style.ORANGE)
            grid[1].set(ylabel=RESIDUAL_LABEL, title=f"Before: {metrics['residual_before_nT']:,.0f} nT RMS")
        calibrated_nT = evidence.residual_nT + evidence.reference_nT
        self.axis.dots(size, time_s, calibrated_nT / 1e3, color=style.BLUE, label="calibrated")
        self.axis.line(size, time_s, evidence.reference_nT / 1e3, color=style.INK, linewidth=0.8, label="reference")
        size.set(ylabel="Magnitude (µT)")

        self.axis.dots(after, time_s, self._inlying(evidence.residual_nT), color=style.BLUE)
        title = f"After: {metrics['residual_after_nT']:,.0f} nT RMS"
        if evidence.outlier.any():
            edge_nT = 1.15 * np.nanmax(np.abs(self._inlying(evidence.residual_nT)))
            outlying_nT = np.where(evidence.outlier, np.clip(evidence.residual_nT, -edge_nT, edge_nT), np.nan)
            self.axis.dots(after, time_s, outlying_nT, color=style.VERMILION, label="outlier", **style.CROSSES)
            title += f", or {metrics['residual_without_outliers_nT']:,.0f} nT without the outliers (drawn at the edge)"
        after.set(ylabel=RESIDUAL_LABEL, xlabel=self.axis.label, title=title)
        for axes in grid:
            self._shade(axes)
        style.legend_below(figure)

    def _coverage(self, figure: Figure) -> None:
        axes = figure.add_subplot(projection="mollweide")
        fitted = self._inlying(self.evidence.residual_nT)

        def place(vectors: Floats) -> tuple[Floats, Floats]:
            elevation_deg, azimuth_deg = latitude_longitude_deg(vectors)
            return np.radians(azimuth_deg), np.radians(elevation_deg)

        dots = style.dot_style(np.isfinite(fitted).sum())
        axes.plot(
            *place(self.field_body_nT[style.thinned(fitted)]),
            **dots,
            color=style.BLUE,
            label="rows fitted",
            in_layout=False,
        )
        weakest = place(self.evidence.weakest_direction_body[None])
        (mark,) = axes.plot(*weakest, "X", color=style.VERMILION, label="least constrained direction")
        mark.set(markersize=12, markeredgecolor="white", clip_on=False, zorder=5)
        box = {"facecolor": "white", "edgecolor": style.GREY, "boxstyle": "round,pad=0.2"}
        poles = {"+x": (0, 0), "+y": (90, 0), "-y": (-90, 0), "-x": (172, 0), "+z": (0, 79), "-z": (0, -79)}
        for name, (azimuth_deg, elevation_deg) in poles.items():
            axes.text(np.radians(azimuth_deg), np.radians(elevation_deg), name, ha="center", va="center", bbox=box)
        azimuths_deg = np.array([-135, -90, -45, 0, 45, 90, 135])
        axes.set_xticks(np.radians(azimuths_deg), [f"{a}°" if a % 90 else "" for a in azimuths_deg])
        axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
        axes.set(xlabel="Azimuth from body +x towards +y (deg)", ylabel="Elevation towards body +z (deg)")
        style.legend_below(figure)

    def _ekf(self, figure: Figure) -> None:
        ekf, sensor = self.evidence.ekf, self.evidence.sensor
        grid = figure.subplots(3, 3, sharex=True, sharey="row")
        bias_nT, matrix = ekf.bias_nT - sensor.bias_nT, ekf.matrix - split_polar(sensor.matrix)[1]
        panels = [(f"bias {axis}", bias_nT[:, k], ekf.bias_sigma_nT[:, k]) for k, axis in enumerate("xyz")]
        panels += [
            (f"matrix {'xyz'[i]}{'xyz'[j]}", matrix[:, i, j], ekf.matrix_sigma[:, i, j]) for i, j in SYMMETRIC_PAIRS
        ]
        for axes, (name, difference, sigma) in zip(grid.flat, panels, strict=True):
            self.axis.line(axes, ekf.time_s, difference, color=style.BLUE, label="filter less batch fit")
            self.axis.bounds(axes, ekf.time_s, 0.0, 3 * sigma, "± 3 sigma")
            axes.set_title(name)
        for row, sigmas in zip(grid, (ekf.bias_sigma_nT, ekf.matrix_sigma, ekf.matrix_sigma), strict=True):
            top = np.ceil(np.log10(3 * sigmas.max()))
            decades = 10 ** np.arange(
                top, np.clip(np.ceil(np.log10(3 * sigmas[-1].min() + 1e-12)), top - 4, top - 1) - 1, -1
            )
            row[0].set_yscale("symlog", linthresh=decades[-1])
            ticks = decades[::2] if len(decades) > 3 else decades
            row[0].set(ylim=(-decades[0], decades[0]), yticks=np.r_[-ticks, 0, ticks])
            row[0].yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            row[0].set_ylabel("Difference (nT)" if row[0] is grid[0, 0] else "Difference (no unit)")
        grid[-1, 1].set_xlabel(self.axis.label)
        style.legend_below(figure)

    def _regressors(self, figure: Figure) -> None:
        evidence, count = self.evidence, len(self.regressors)
        grid = figure.subplots(-(-count // 2), min(count, 2), squeeze=False)
        residual_nT = self._inlying(evidence.residual_nT)
        for axes, (name, logged) in zip(grid.flat, self.regressors.items(), strict=False):
            values, unit = logged.values, logged.unit
            coefficient_nT = evidence.sensor.coefficients_nT.get(name)
            if coefficient_nT is not None:
                effect_nT = np.outer(
                    values - evidence.sensor.regressor_means[name],
                    self.result.parameters["matrix"].value @ coefficient_nT,
                )
                without_nT = self._inlying(length(self.field_body_nT + effect_nT) - evidence.reference_nT)
                rows = style.thinned(without_nT)
                axes.plot(
                    values[rows],
                    without_nT[rows],
                    **style.dot_style(len(rows)),
                    color=style.ORANGE,
                    label="without its term",
                )
            rows = style.thinned(residual_nT)
            axes.plot(
                values[rows], residual_nT[rows], **style.dot_style(len(rows)), color=style.BLUE, label="as calibrated"
            )
            label = f"{style.shortened(name)} ({unit or 'as logged'})"
            axes.set(xlabel=label, ylabel=RESIDUAL_LABEL, title="Left out" if coefficient_nT is None else "Kept")
        for axes in grid.flat[count:]:
            axes.remove()
        style.legend_below(figure)

    def _drift(self, figure: Figure) -> None:
        axes, drift, time_s = figure.subplots(), self.evidence.drift, self.evidence.time_s
        if drift:
            moved_nT = drift.sensor.bias_nT + drift.bias_nT(time_s) - self.evidence.sensor.bias_nT
            self.axis.xyz(axes, time_s, moved_nT)
        self._shade(axes)
        axes.set(xlabel=self.axis.label, ylabel="Drift, sensor axes (nT)")
        style.legend_below(figure)

    def _inlying(self, values: Floats) -> Floats:
        return np.where(self.evidence.outlier | self.evidence.excluded, np.nan, values)

    def _shade(self, axes: Axes) -> None:
        time_s = self.evidence.time_s
        if self.sunlit is not None:
            self.axis.shade(axes, time_s, self.sunlit < 0.5, color=style.SHADE, label="eclipse")
        self.axis.shade(
            axes, time_s, self.evidence.excluded, color=style.PURPLE, alpha=0.35, label="damaged or flagged"
        )
