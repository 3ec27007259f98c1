"""Plots of the run itself: where the spacecraft was, and when each channel has data."""

import numpy as np
from matplotlib.figure import Figure

from analysis.arrays import Times, complete, length
from analysis.environment.frames import EARTH_RADIUS_M, geocentric_to_itrs_m, latitude_longitude_deg
from analysis.sampling import gap_starts
from ingest.errors import counted
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis
from pipelines.telemetry.environment import Environment
from pipelines.telemetry.source import Telemetry


def overview_plots(telemetry: Telemetry, environment: Environment) -> list[Plot]:
    plots = []
    if (time := environment.orbit.track_time) is not None:
        caption = "Where the samples were taken, over the model field's magnitude at their mean height."
        plots.append(Plot("ground_track", "Ground track", caption, 5.2, lambda f: _ground_track(f, environment, time)))
    if telemetry.channels:
        caption = (
            "When each channel has data. A black tick marks the end of each gap, which is a step over four times the "
            "usual one. Nothing is interpolated across it. Orange marks damaged rows, which are left out."
        )
        plots.append(
            Plot("gaps", "Data and gaps", caption, 1.5 + 0.36 * len(telemetry.channels), lambda f: _gaps(f, telemetry))
        )
    return plots


def _ground_track(figure: Figure, environment: Environment, time: Times) -> None:
    time = time[:: -(-len(time) // style.MAX_POINTS)]
    position_m = environment.at(time).position_m("itrs")
    time, position_m = time[complete(position_m)], position_m[complete(position_m)]
    axes = figure.subplots()
    axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30), aspect="equal")
    axes.set(xlabel="Longitude (deg east)", ylabel="Geocentric latitude (deg)")
    if len(time) == 0:
        return
    radius_m = length(position_m).mean()
    longitudes_deg, latitudes_deg = np.meshgrid(np.linspace(-180, 180, 91), np.linspace(-90, 90, 46))
    grid_m = geocentric_to_itrs_m(latitudes_deg.ravel(), longitudes_deg.ravel(), np.array(radius_m))
    field_uT = length(environment.field_model.itrs_nT(np.full(len(grid_m), time[0]), grid_m)) / 1e3
    contours = axes.contour(
        longitudes_deg, latitudes_deg, field_uT.reshape(46, 91), 7, colors=style.GREY, linewidths=0.6
    )
    axes.clabel(contours, fmt="%g µT", fontsize=8)
    axes.set_title(f"Mean height {(radius_m - EARTH_RADIUS_M) / 1e3:,.0f} km above the equatorial radius")

    latitude_deg, longitude_deg = latitude_longitude_deg(position_m)
    lit = environment.at(time).sunlit >= 0.5
    for rows, colour, label in ((lit, style.ORANGE, "sunlit"), (~lit, style.BLUE, "eclipse")):
        if rows.any():
            axes.plot(longitude_deg[rows], latitude_deg[rows], **style.dot_style(len(time)), color=colour, label=label)
    axes.plot(longitude_deg[0], latitude_deg[0], "o", color=style.INK, markerfacecolor="white", label="first sample")
    style.legend_below(figure)


def _gaps(figure: Figure, telemetry: Telemetry) -> None:
    axes, axis = figure.subplots(), TimeAxis.of(telemetry.span_ns, telemetry.dated)
    labels = []
    for row, (name, channel) in enumerate(telemetry.channels.items()):
        bars = axis.bars(channel.time_s, np.ones(len(channel.time_s), bool))
        axes.broken_barh(bars, (row - 0.3, 0.6), facecolor=style.BLUE, edgecolor=style.BLUE, linewidth=0.4)
        for damage in telemetry.damage[name]:
            spans = (damage.spans_ns - telemetry.span_ns[0]) / 1e9 / axis.unit_s
            bars = [(first, last - first) for first, last in spans[:: len(spans) // style.MAX_POINTS + 1]]
            axes.broken_barh(bars, (row - 0.3, 0.6), facecolor=style.ORANGE, edgecolor=style.ORANGE, linewidth=0.8)
        ends = channel.time_s[gap_starts(channel.time_s)] / axis.unit_s
        axes.plot(ends, np.full(len(ends), row), "|", color=style.INK, markersize=9, markeredgewidth=1)
        labels.append(f"{style.shortened(name)}  ({counted(len(ends), 'gap')})")
    axes.set_yticks(range(len(labels)), labels)
    span = max((telemetry.span_ns[1] - telemetry.span_ns[0]) / 1e9, 1.0) / axis.unit_s
    axes.set(xlabel=axis.label, xlim=(-0.01 * span, 1.01 * span), ylim=(len(labels) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
