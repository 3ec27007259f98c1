"""Plots of what the spacecraft did: its rates, its pointing error and its wheels' speeds."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from analysis.operations.wheel_events import WheelEvent
from pipelines.core.outcome import Plot, Signal
from pipelines.reporting import plot_style as style
from pipelines.reporting.plot_style import TimeAxis
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.source import Telemetry

RPM_PER_RAD_S = 30 / np.pi
MARKERS = {"spike": "x", "stall": "s", "saturation": "^"}


def rate_plot(telemetry: Telemetry, rate: Channel, size: Signal, source: str) -> Plot:
    def draw(figure: Figure) -> None:
        axis, (top, bottom) = TimeAxis.of(telemetry.span_ns, telemetry.dated), figure.subplots(2, sharex=True)
        axis.dots(top, size.time_s, np.degrees(size.values), color=style.INK)
        for k, name in enumerate("xyz"):
            axis.dots(
                bottom, rate.time_s, np.degrees(rate.values[:, k]), label=name, color=style.AXIS_STYLES[k]["color"]
            )
        top.set(ylabel="Size (deg/s)")
        bottom.set(ylabel="Body axes (deg/s)", xlabel=axis.label)
        style.legend_below(figure)

    return Plot("rate", "Body rate", f"The body rate from {source}.", 4.4, draw)


def error_plot(telemetry: Telemetry, error: Signal, slews_s: Sequence[float], tolerance_deg: float) -> Plot:
    def draw(figure: Figure) -> None:
        axis, axes = TimeAxis.of(telemetry.span_ns, telemetry.dated), figure.subplots()
        axis.line(axes, error.time_s, np.degrees(error.values), label="error")
        axes.axhline(tolerance_deg, color=style.INK, linestyle=":", label="tolerance")
        for time_s in slews_s:
            axes.axvline(time_s / axis.unit_s, color=style.ORANGE, linewidth=0.8, zorder=1, label="command")
        axes.set_yscale("symlog", linthresh=tolerance_deg)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set(ylabel="Pointing error (deg)", xlabel=axis.label, ylim=(0, None))
        style.legend_below(figure)

    caption = "The angle from the target. The scale is linear up to the tolerance, and logarithmic above it."
    return Plot("error", "Pointing error", caption, 3.4, draw)


def speed_plot(telemetry: Telemetry, speeds: Channel, events: Sequence[tuple[str, WheelEvent]]) -> Plot:
    def draw(figure: Figure) -> None:
        axis, axes = TimeAxis.of(telemetry.span_ns, telemetry.dated), figure.subplots()
        for column, speed_rpm in zip(speeds.columns, speeds.values.T * RPM_PER_RAD_S, strict=True):
            axis.line(axes, speeds.time_s, speed_rpm, label=style.shortened(column))
            for kind, marker in MARKERS.items():
                if len(at_s := np.array([e.time_s for name, e in events if (name, e.kind) == (column, kind)])):
                    marked_rpm = np.interp(at_s, speeds.time_s, speed_rpm)
                    axes.plot(at_s / axis.unit_s, marked_rpm, marker, color=style.INK, label=kind)
        axes.set(ylabel="Speed (rpm)", xlabel=axis.label)
        style.legend_below(figure)

    return Plot("speeds", "Wheel speeds", "Each wheel's speed as logged, with its events.", 3.4, draw)
