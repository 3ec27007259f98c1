"""The plots of `simulate`, `montecarlo` and `plan`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom, norm

from analysis.arrays import length
from ingest.times.stamps import SECOND_NS
from pipelines.core.outcome import Plot
from pipelines.reporting.plot_style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    SHADE,
    VERMILION,
    TimeAxis,
    legend_below,
    shortened,
)
from pipelines.studies.simulation.dipole_compensation import CompensationResult
from pipelines.studies.simulation.montecarlo import OUTLIER_SIGMAS, ErrorStatistics, MonteCarloRuns
from pipelines.studies.simulation.planning import ManoeuvrePlan
from pipelines.studies.simulation.scan_rate_control import ScanRateHistory

VERDICT_COLOURS = {"good": GREEN, "weak": ORANGE, "failed": VERMILION, "skipped": GREY}
MARKERS = "osD^vPX"
COLUMNS = 3


def _grid(figure: Figure, count: int) -> list[Axes]:
    columns = min(count, COLUMNS)
    return [figure.add_subplot(-(-count // columns), columns, index + 1) for index in range(count)]


def _height_inches(count: int) -> float:
    return 1.0 + 2.5 * -(-count // COLUMNS)


def _title(source: str) -> str:
    return shortened(source.replace(".coefficient.", " per "), 34)


def montecarlo_plots(tallies: Mapping[str, MonteCarloRuns]) -> list[Plot]:
    spreads = {f"{a}.{name}": spread for a, tally in tallies.items() for name, spread in tally.spreads.items()}
    spreads = {name: spread for name, spread in spreads.items() if np.isfinite(spread.sigmas).all()}
    plots = [Plot("verdicts", "Verdicts", "", 1.5 + 0.4 * len(tallies), lambda figure: _verdicts(figure, tallies))]
    if spreads:
        title = "Share of good runs whose 95 % interval holds the truth"
        plots.append(Plot("coverage", title, "", 1.8 + 0.35 * len(spreads), lambda figure: _coverage(figure, spreads)))
        title = "Errors of the good runs over their own sigmas, all entries together"
        plots.append(Plot("errors", title, "", _height_inches(len(spreads)), lambda figure: _errors(figure, spreads)))
    return plots


def _verdicts(figure: Figure, tallies: Mapping[str, MonteCarloRuns]) -> None:
    axes, left = figure.add_subplot(), np.zeros(len(tallies))
    for verdict, colour in VERDICT_COLOURS.items():
        counts = [tally.verdicts[verdict] for tally in tallies.values()]
        bars = axes.barh(list(tallies), counts, left=left, color=colour, label=verdict)
        axes.bar_label(bars, [str(count or "") for count in counts], label_type="center", color="white", weight="bold")
        left = left + counts
    axes.set(xlabel="Runs", xlim=(0, left[0]))
    axes.locator_params(axis="x", integer=True)
    axes.invert_yaxis()
    legend_below(figure)


def _coverage(figure: Figure, spreads: Mapping[str, ErrorStatistics]) -> None:
    axes = figure.add_subplot()
    for row, spread in enumerate(spreads.values()):
        low, high = 100 * np.array(binom.interval(0.95, len(spread.errors), 0.95)) / len(spread.errors)
        axes.barh(row, high - low, 0.8, low, color=SHADE, label="95 % range if the sigmas are right")
        rows = row + np.linspace(-0.3, 0.3, len(spread.inside) + 2)[1:-1]
        axes.plot(100 * spread.inside, rows, "o", color=BLUE, markersize=4, label="one entry", clip_on=False)
    axes.axvline(95, color=INK, linewidth=0.8)
    axes.set_yticks(range(len(spreads)), [f"{_title(name)} (n = {len(s.errors)})" for name, s in spreads.items()])
    lowest = min(float(spread.inside.min()) for spread in spreads.values())
    axes.set(xlabel="Share of runs (%)", xlim=(min(80.0, 100 * lowest - 2), 100.5))
    axes.invert_yaxis()
    legend_below(figure)


def _errors(figure: Figure, spreads: Mapping[str, ErrorStatistics]) -> None:
    edge = OUTLIER_SIGMAS + 1
    grid = np.linspace(-edge, edge, 200)
    for axes, (name, spread) in zip(_grid(figure, len(spreads)), spreads.items(), strict=True):
        label = f"found; past {edge:g} drawn at the edge"
        axes.hist(
            np.clip(spread.in_sigmas.ravel(), -edge, edge),
            36,
            range=(-edge, edge),
            density=True,
            color=BLUE,
            label=label,
        )
        axes.plot(grid, norm.pdf(grid), color=INK, label="unit normal, if the sigmas are right")
        axes.set(title=_title(name), xlabel="Error (sigmas)", ylabel="Density")
    legend_below(figure)


def plan_plot(manoeuvre_plan: ManoeuvrePlan) -> Plot:
    def draw(figure: Figure) -> None:
        for axes, (source, unit) in zip(
            _grid(figure, len(manoeuvre_plan.units)), manoeuvre_plan.units.items(), strict=True
        ):
            minutes = np.zeros(0)
            for index, (name, forecast) in enumerate(manoeuvre_plan.forecasts.items()):
                minutes, marker = np.array(list(forecast.runs)) / 60, MARKERS[index % len(MARKERS)]
                axes.plot(minutes, forecast.sigma(source), marker=marker, markersize=4, label=f" {shortened(name, 24)}")
            if source in manoeuvre_plan.wanted:
                axes.axhline(manoeuvre_plan.wanted[source], color=INK, linestyle="--", label="wanted")
            axes.set(xscale="log", yscale="log", xlim=(minutes[0] / 1.2, minutes[-1] * 1.2), title=_title(source))
            axes.set(xlabel="Duration (min)", ylabel=f"Sigma ({unit})".removesuffix(" ()"))
            axes.set_xticks(minutes, [f"{each:.2g}" if each < 10 else f"{each:.0f}" for each in minutes])
            axes.set_xticks([], minor=True)
        legend_below(figure)

    title = "The worst entry's sigma against duration, where the verdict is good"
    return Plot("plan", title, "", _height_inches(len(manoeuvre_plan.units)), draw)


def compensation_plot(comparison: CompensationResult) -> Plot:
    def draw(figure: Figure) -> None:
        axis = TimeAxis.of((0, round(comparison.time_s[-1] * SECOND_NS)), dated=False)
        dipole, torque = figure.subplots(2, sharex=True)
        for (way, residual_A_m2), colour in zip(comparison.residual_A_m2.items(), (GREY, ORANGE, BLUE), strict=True):
            axis.line(dipole, comparison.time_s, length(residual_A_m2), color=colour, linewidth=0.7, label=way)
            axis.line(torque, comparison.time_s, comparison.torque_Nm(way), color=colour, linewidth=0.7)
        dipole.set(yscale="log", ylabel="Dipole left (A m²)")
        torque.set(yscale="log", ylabel="Its torque (N m)", xlabel=axis.label.replace("the start", "the upload"))
        legend_below(figure)

    return Plot("compensation", "The canceller in closed loop", "", 5.5, draw)


def scan_loop_plot(held: ScanRateHistory) -> Plot:
    def draw(figure: Figure) -> None:
        axis = TimeAxis.of((0, round(held.time_s[-1] * SECOND_NS)), dated=False)
        rms_rad_s, scored = held.summary()["control_rms_rad_s"], held.time_s >= held.settled_s
        reach = 1.2e6 * np.abs([held.excess_rad_s[scored], held.estimate_rad_s[scored]]).max()
        for k, axes in enumerate(figure.subplots(3, sharex=True)):
            axis.line(axes, held.time_s, 1e6 * held.excess_rad_s[:, k], color=BLUE, linewidth=0.8, label="true")
            axis.line(axes, held.time_s, 1e6 * held.estimate_rad_s[:, k], color=ORANGE, linewidth=0.6, label="estimate")
            title = f"True RMS {1e6 * rms_rad_s[k]:.2g} µrad/s"
            if held.requirement_rad_s is not None:
                most = 1e6 * held.requirement_rad_s[k]
                axes.axhspan(-most, most, color=SHADE, zorder=0, label="requirement")
                title += f"; the requirement is ± {most:.2g}"
            axes.axvline(held.settled_s / axis.unit_s, color=INK, linestyle=":", label="scored from here")
            axes.set(ylabel=f"{'xyz'[k]} (µrad/s)", ylim=(-reach, reach), title=title)
        axes.set(xlabel=f"{axis.label}; the scale is that of the scored part")
        legend_below(figure)

    return Plot("scan_loop", "The rate in excess of the scan, held on the stars and the gyro", "", 6.0, draw)
