"""The one plot style, and what every plot needs: a time axis, thinning that keeps spikes, and saving."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.arrays import Floats, Indices, Mask
from analysis.sampling import gap_starts
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.outcome import Plot
from pipelines.reporting.plot_layout import lay_out

# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY, SHADE = "#222222", "#8a8a8a", "#e6e6e6"
AXIS_STYLES = [
    {"color": BLUE, "linestyle": "-"},
    {"color": VERMILION, "linestyle": "--"},
    {"color": GREEN, "linestyle": "-."},
]
CROSSES: dict[str, Any] = {"marker": "x", "markersize": 4, "markeredgewidth": 0.8}
FINE_DOTS: dict[str, Any] = {"linestyle": "none", "marker": ".", "markersize": 2, "markeredgewidth": 0}
MAX_SWEEPS = 250
WIDTH_INCHES = 9.5
MAX_POINTS = 8000
TIME_UNITS_S = {"d": 86400, "h": 3600, "min": 60}
FORMATS = ("png", "pdf", "svg")

STYLE: dict[Any, Any] = {
    "figure.dpi": 130,
    # Close to the final margins, since the ticks are chosen for the axes' size before the layout.
    "figure.subplot.left": 0.08,
    "figure.subplot.right": 0.99,
    "font.size": 9.5,
    "text.parse_math": False,  # users' column names stay text
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or its place is searched for at each drawing
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "figure.titlesize": 11,
    "figure.titleweight": "bold",
    "grid.color": "#dddddd",
    "grid.linewidth": 0.6,
    # The grid marks the same places as tick marks would.
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "svg.hashsalt": "postpass",
}


class StyledFigure(Figure):
    """A figure that keeps the plot style wherever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with _styled():  # ticks and their labels are made while drawing
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return _file(FigureCanvasAgg(self), "png")


def render(plot: Plot, formats: Sequence[str]) -> dict[str, bytes]:
    """The plot's file in each format. It does not depend on the user's own matplotlib settings."""
    with _styled():
        canvas = _filled(plot, Figure)
        return {suffix: _file(canvas, suffix) for suffix in formats}


def figure_of(plot: Plot) -> Figure:
    with _styled():
        return _filled(plot, StyledFigure).figure


@contextmanager
def _styled() -> Iterator[None]:
    """The backend is left alone: matplotlib would not restore it, and a notebook's own plots would stop showing."""
    defaults: dict[Any, Any] = {key: mpl.rcParamsDefault[key] for key in mpl.rcParamsDefault if key != "backend"}
    with mpl.rc_context(defaults | STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        yield


def _filled(plot: Plot, kind: type[Figure]) -> FigureCanvasAgg:
    canvas = FigureCanvasAgg(figure := kind(figsize=(WIDTH_INCHES, plot.height_inches)))
    figure.suptitle(plot.title, x=0.005, y=1 - 0.05 / plot.height_inches, ha="left")
    plot.draw(figure)
    lay_out(figure)
    return canvas


def _file(canvas: FigureCanvasAgg, suffix: str) -> bytes:
    if suffix == "png":
        canvas.draw()  # type: ignore[no-untyped-call]
        return _png(np.asarray(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
    canvas.figure.savefig(buffer := io.BytesIO(), format=suffix)
    return buffer.getvalue()


def _png(rgba: np.ndarray) -> bytes:
    """A PNG with unfiltered rows. Pillow tries each filter on each row, which is slow and leaves a plot no smaller."""
    height, width, _ = rgba.shape
    rows = np.pad(rgba.reshape(height, -1), ((0, 0), (1, 0)))  # each row starts with its filter's number
    header = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)  # 8 bits each of red, green, blue and alpha
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows.data, 3), b"IEND")
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


@dataclass(frozen=True)
class TimeAxis:
    """Seconds from the start of the run's span, shown in a unit that suits its length."""

    unit_s: float
    label: str

    @classmethod
    def of(cls, span_ns: Span, dated: bool) -> "TimeAxis":
        span_s = (span_ns[1] - span_ns[0]) / SECOND_NS
        name, unit_s = next(((name, size) for name, size in TIME_UNITS_S.items() if span_s > 6 * size), ("s", 1))
        origin = show_time(span_ns[0], dated)
        return cls(unit_s, f"Time since {origin if dated or span_ns[0] else 'the start'} ({name})")

    def dots(self, axes: Axes, time_s: Floats, values: Floats, **style: Any) -> None:
        rows = thinned(values)
        axes.plot(time_s[rows] / self.unit_s, values[rows], **dot_style(len(rows)) | style)

    def line(self, axes: Axes, time_s: Floats, values: Floats, **style: Any) -> None:
        """A line that breaks at each gap; or dots, where a line would fill the panel."""
        rows = thinned(values)
        if would_fill(values[rows]):
            axes.plot(time_s[rows] / self.unit_s, values[rows], **style | FINE_DOTS)
            return
        known = np.flatnonzero(np.isfinite(values))
        stretch = np.searchsorted(known[gap_starts(time_s[known])], rows)
        breaks = np.flatnonzero(np.diff(stretch)) + 1
        axes.plot(
            np.insert(time_s[rows] / self.unit_s, breaks, np.nan), np.insert(values[rows], breaks, np.nan), **style
        )

    def xyz(self, axes: Axes, time_s: Floats, vectors: Floats) -> None:
        for k, name in enumerate("xyz"):
            self.line(axes, time_s, vectors[:, k], label=name, **AXIS_STYLES[k])

    def bounds(self, axes: Axes, time_s: Floats, middle: Floats | float, half_width: Floats, label: str) -> None:
        for sign in (-1, 1):
            self.line(axes, time_s, middle + sign * half_width, color=INK, linestyle=":", linewidth=0.9, label=label)

    def shade(self, axes: Axes, time_s: Floats, where: Mask, **style: Any) -> None:
        """A band of the axes' full height over each stretch."""
        if where.any():
            bars = self.bars(time_s, where)
            axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), linewidth=0, zorder=0, **style)

    def bars(self, time_s: Floats, where: Mask) -> list[tuple[float, float]]:
        """Start and length of each unbroken stretch of `where`."""
        starts = np.r_[0, np.union1d(gap_starts(time_s), np.flatnonzero(np.diff(where))) + 1]
        ends = np.r_[starts[1:], len(time_s)] - 1
        spans = zip(time_s[starts] / self.unit_s, time_s[ends] / self.unit_s, where[starts], strict=True)
        return [(first, last - first) for first, last, wanted in spans if wanted]


def would_fill(values: Floats) -> bool:
    """Whether a line would cross its own range so often, as a spinner's does, that it becomes a solid block."""
    return len(values) > MAX_SWEEPS and bool(
        np.nansum(np.abs(np.diff(values))) > MAX_SWEEPS * np.ptp(values[np.isfinite(values)])
    )


def dot_style(count: int) -> dict[str, Any]:
    """The fewer the dots, the larger."""
    size = 3.0 if count > 1500 else 5.5
    return {"linestyle": "none", "marker": ".", "markersize": size, "markeredgewidth": 0, "rasterized": True}


def thinned(values: Floats) -> Indices:
    """The rows to draw: an even sample, with the least and the greatest of each short run so that no spike is lost."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) <= MAX_POINTS:
        return rows
    size = -(-len(rows) * 8 // MAX_POINTS)
    runs = np.resize(rows, (-(-len(rows) // size), size))
    extremes = [np.take_along_axis(runs, pick(values[runs], axis=1)[:, None], 1) for pick in (np.argmin, np.argmax)]
    count = MAX_POINTS * 3 // 4  # one at random from each equal share, since a fixed stride can alias a spin
    even = rows[((np.arange(count) + np.random.default_rng(0).random(count)) * len(rows) / count).astype(int)]
    return np.unique(np.r_[even, np.ravel(extremes), rows[[0, -1]]])


def legend_below(figure: Figure) -> None:
    """One legend for all the axes, outside them, so that it covers no data."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    columns = min(len(entries), 6 if sum(map(len, entries)) < 100 else 3)
    legend = figure.legend([*entries.values()], [*entries], loc="lower center", borderaxespad=0.1, ncols=columns)
    for handle in legend.legend_handles:
        if isinstance(handle, Line2D) and handle.get_marker() == ".":
            handle.set(markersize=11, alpha=1)


def shortened(name: str, most: int = 40) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"
