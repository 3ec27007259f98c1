"""Channels drawn as they were logged: as a picture, or as a page that zooms."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from matplotlib.figure import Figure

from analysis.arrays import Floats, Indices
from analysis.sampling import gap_starts
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.templates import template

PICTURE_POINTS, PAGE_POINTS = 4000, 200_000
LIMIT_COLOURS = {"red": "#c00000", "yellow": style.ORANGE}


@dataclass(frozen=True, eq=False)
class Trace:
    """One column. `time_s` counts from the span's start, and `bounds` has the keys of a limit, such as red_low."""

    name: str
    unit: str
    time_s: Floats
    values: Floats
    bounds: Mapping[str, float]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def drawn(self, max_points: int) -> tuple[Floats, Floats]:
        """Its times and values, thinned, with a NaN in each gap."""
        gaps = gap_starts(self.time_s)
        rows = np.unique(np.r_[extremes(self.values, max_points), gaps, gaps + 1])
        time_s, breaks = self.time_s[rows], np.searchsorted(rows, gaps) + 1
        return np.insert(time_s, breaks, time_s[breaks - 1]), np.insert(self.values[rows], breaks, np.nan)


@dataclass(frozen=True, eq=False)
class QuickLook:
    """`eclipses_s` has a start and a length for each."""

    title: str
    span_ns: Span
    dated: bool
    traces: Sequence[Trace]
    eclipses_s: Sequence[tuple[float, float]]


def extremes(values: Floats, max_points: int) -> Indices:
    """The first and last rows, and those of the least and the greatest value in each short run."""
    if len(values) <= max_points:
        return np.arange(len(values))
    size = -(-2 * len(values) // max_points)
    runs = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    starts = size * np.arange(len(runs))
    return np.unique(np.r_[0, starts + runs.argmin(axis=1), starts + runs.argmax(axis=1), len(values) - 1])


def picture(look: QuickLook) -> Plot:
    def draw(figure: Figure) -> None:
        axis = style.TimeAxis.of(look.span_ns, look.dated)
        panels = figure.subplots(len(look.traces), sharex=True, squeeze=False)[:, 0]
        for axes, trace in zip(panels, look.traces, strict=True):
            time_s, values = trace.drawn(PICTURE_POINTS)
            # The dots show a row that stands alone between two gaps.
            axes.plot(
                time_s / axis.unit_s,
                values,
                color=(style.BLUE, 0.3 if style.would_fill(values) else 1.0),
                linewidth=0.6,
                markerfacecolor=style.BLUE,
                marker=".",
                markersize=2.5,
                markeredgewidth=0,
            )
            axes.set_title(style.shortened(trace.label, 100))
            for key, bound in trace.bounds.items():
                level = key.partition("_")[0]
                axes.axhline(bound, color=LIMIT_COLOURS[level], linestyle="--", label=f"{level} limit")
            if bars := [(start_s / axis.unit_s, length_s / axis.unit_s) for start_s, length_s in look.eclipses_s]:
                across = axes.get_xaxis_transform()
                axes.broken_barh(bars, (0, 1), transform=across, color=style.SKY, alpha=0.15, lw=0, label="eclipse")
        panels[-1].set_xlabel(axis.label)
        if look.eclipses_s or any(trace.bounds for trace in look.traces):
            style.legend_below(figure)

    return Plot("quick_look", look.title, "", 1.3 + 1.6 * len(look.traces), draw)


def page(look: QuickLook) -> str:
    def packed(values: Floats) -> str:
        return base64.b64encode(values.astype("<f8").tobytes()).decode()

    traces = []
    for trace in look.traces:
        time_s, values = trace.drawn(PAGE_POINTS)
        traces.append({"time_s": packed(time_s), "values": packed(values), "bounds": dict(trace.bounds)})
    script = files(__package__).joinpath("quick_look.js").read_text(encoding="utf-8")
    return template("quick_look.html.j2").render(
        look=look,
        span=" to ".join(show_time(time_ns, look.dated) for time_ns in look.span_ns),
        max_points=PAGE_POINTS,
        script=script,
        script_sha256=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data={
            "origin_s": look.span_ns[0] / SECOND_NS,
            "span_s": max((look.span_ns[1] - look.span_ns[0]) / SECOND_NS, 1e-3),
            "dated": look.dated,
            "eclipses_s": look.eclipses_s,
            "colours": {"line": style.BLUE, "eclipse": f"{style.SKY}26", "ink": style.INK, **LIMIT_COLOURS},
            "traces": traces,
        },
    )
