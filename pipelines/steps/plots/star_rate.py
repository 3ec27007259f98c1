"""The evidence for a rate from star images."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.figure import Figure

from analysis import Blur, Fault, StarCamera, StarRate, Stars
from analysis.arrays import Floats
from analysis.models.star_camera import COLOUR_STEP_NM, REFERENCE_NM
from analysis.star_rate.estimate import StarRateDiagnostics
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis

DIRECTIONS = ("along a row", "along a column")
MICRO = 1e6
GYRO_MEANS = 80


@dataclass(frozen=True, eq=False)
class StarRatePlots:
    result: StarRate
    evidence: StarRateDiagnostics
    stars: Stars
    camera: StarCamera
    axis: TimeAxis
    requirement_rad_s: Floats | None

    def all(self) -> list[Plot]:
        source = "calibration's known" if self.evidence.known else "estimated"
        plots = [
            Plot(
                "history",
                "The rate in excess of the scan"
                if self.result.is_signed
                else "The size of the rate in excess of the scan",
                "The bounds widen where the rate nears zero, since blur grows with its square. The gyro is shown less "
                "its bias, as means over equal spans.",
                6.4,
                self._history,
            ),
            Plot(
                "curve",
                "Blur against rate, by colour",
                f"Each star's variance at the {source} rate. The lines are the curve for blue, middling and red stars.",
                4.2,
                self._curve,
            ),
        ]
        if blur := self.evidence.spreads.blur:
            caption = (
                "The sharpest and the most blurred that were kept, and the first of each kind that was not, on a "
                "square-root scale. Below each are its two line spread functions."
            )
            plots.append(Plot("stamps", "Example stamps", caption, 4.6, partial(self._stamps, blur)))
        return plots

    def _history(self, figure: Figure) -> None:
        evidence, time_s = self.evidence, np.asarray(self.stars.time_s, float)
        rate, sigma = (MICRO * np.asarray(part) for part in (self.result.excess_rad_s, self.result.sigma_rad_s))
        pieces = np.array_split(np.arange(len(evidence.gyro_time_s)), min(GYRO_MEANS, len(evidence.gyro_time_s)) or 1)
        for k, axes in enumerate(figure.subplots(3, sharex=True)):
            if self.result.is_signed:
                means = np.array(
                    [(evidence.gyro_time_s[p].mean(), evidence.gyro_excess_rad_s[p, k].mean()) for p in pieces]
                )
                self.axis.dots(axes, means[:, 0], MICRO * means[:, 1], color=style.ORANGE, label="gyro")
            self.axis.line(axes, time_s, rate[:, k], color=style.BLUE, label="estimate")
            self.axis.bounds(axes, time_s, rate[:, k], 3 * sigma[:, k], "± 3 sigma")
            if self.requirement_rad_s is not None:
                most = MICRO * self.requirement_rad_s[k]
                axes.axhspan(-most * self.result.is_signed, most, color=style.SHADE, zorder=0, label="requirement")
            axes.set(ylabel=f"{'xyz'[k]} (µrad/s)", ylim=(None if self.result.is_signed else 0, None))
        axes.set(xlabel=self.axis.label)
        style.legend_below(figure)

    def _curve(self, figure: Figure) -> None:
        spreads, streak_px = self.evidence.known or (self.evidence.spreads, self.evidence.streak_px)
        curve, to_rate = self.evidence.curve, MICRO * self.camera.pixel_rate_rad_s
        colour_nm = REFERENCE_NM + COLOUR_STEP_NM * spreads.colour
        scale = Normalize(colour_nm.min() - 1, colour_nm.max() + 1)
        along_px = np.linspace(min(streak_px.min(), 0), streak_px.max(), 100)
        grid = figure.subplots(1, 2, sharey=True)
        for direction, axes in enumerate(grid):
            rows = np.flatnonzero(spreads.direction == direction)
            rows = rows[:: len(rows) // style.MAX_POINTS + 1]
            dots = axes.scatter(
                to_rate * streak_px[rows],
                spreads.variance[rows],
                6,
                colour_nm[rows],
                norm=scale,
                cmap="viridis",
                rasterized=True,
            )
            for colour in np.unique(np.quantile(spreads.colour, [0.02, 0.5, 0.98])):
                like = replace(spreads.take(np.repeat(rows[:1], 100)), colour=np.full(100, colour), across=0 * along_px)
                axes.plot(
                    to_rate * along_px, curve.design(like, along_px**2) @ curve.terms, color=style.INK, linewidth=0.9
                )
            axes.set(title=DIRECTIONS[direction].capitalize(), xlabel="Rate (µrad/s)")
        grid[0].set(ylabel="Variance (px²)")
        if np.ptp(colour_nm):
            figure.colorbar(dots, ax=grid[-1], label="Colour (nm)")

    def _stamps(self, blur: Blur, figure: Figure) -> None:
        spreads, images = self.evidence.spreads, np.asarray(self.stars.images_adu, float)
        total_px = np.bincount(spreads.star, self.evidence.streak_px**2)[kept := np.unique(spreads.star)]
        shown = {"kept: sharpest": kept[total_px.argmin()], "kept: most blurred": kept[total_px.argmax()]}
        for fault in (fault for fault in Fault if fault != Fault.NONE and fault in blur.fault):
            rows = np.flatnonzero(blur.fault == fault)
            shown[f"{fault.name.lower().replace('_', ' ')} ({len(rows):,})"] = rows[0]
        grid = figure.subplots(2, len(shown), height_ratios=[2, 1], squeeze=False)
        for (title, star), (picture, profiles) in zip(shown.items(), grid.T, strict=True):
            light = images[star] - blur.background_adu[star]
            picture.imshow(
                np.maximum(light, 0), norm=PowerNorm(0.5), cmap="gray", origin="lower", interpolation="nearest"
            )
            picture.set(title=title, xticks=[], yticks=[])
            for direction, name in enumerate(DIRECTIONS):
                profile = light.sum(axis=direction)
                offset_px = np.arange(len(profile)) - blur.centre_px[star, direction]
                profiles.plot(
                    offset_px, profile / (np.abs(profile).sum() or 1), label=name, **style.AXIS_STYLES[direction]
                )
            profiles.set(xlabel="From the centre (px)", ylim=(-0.03, 0.55))
            profiles.tick_params(labelleft=profiles is grid[1, 0])
        grid[1, 0].set(ylabel="Share of the light")
        style.legend_below(figure)
