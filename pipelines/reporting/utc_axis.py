"""Time axes in UTC, with several passes side by side and the time between them cut out."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from analysis.arrays import Floats
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS
from pipelines.core.outcome import Plot
from pipelines.reporting.plot_style import GREY, TimeAxis

TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200)
DAY_S, MAX_TICKS = 86400, 8
CUT_SHARE = 0.1
"""The share of the axis that all the cuts take together, at most."""

MAX_COVERED_SHARE = 0.5
"""Gaps are cut out only if the data cover less of the span than this."""


def in_utc(plot: Plot, span_ns: Span, passes_ns: Sequence[Span]) -> Plot:
    """The same plot, with each of its `TimeAxis` axes labelled in UTC. `passes_ns` are apart and in order."""
    axis = TimeAxis.of(span_ns, dated=True)
    passes_s = (np.array(passes_ns, np.int64).reshape(-1, 2) - span_ns[0]) / SECOND_NS
    is_sparse = len(passes_s) > 1 and np.diff(passes_s).sum() < MAX_COVERED_SHARE * np.ptp(passes_s)

    def draw(figure: Figure) -> None:
        plot.draw(figure)
        for axes in [axes for axes in figure.axes if axes.get_xlabel() == axis.label]:
            if is_sparse:
                _side_by_side(axes, axis.unit_s, span_ns[0] / SECOND_NS, passes_s)
            else:
                _continuous(axes, axis.unit_s, span_ns[0] / SECOND_NS)

    return replace(plot, draw=draw)


def _text(unix_s: float, spelling: str) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime(spelling)


def _max_ticks(axes: Axes) -> float:
    """Fewer labels fit under a narrow panel."""
    return max(3, MAX_TICKS * min(1, axes.get_position().width / 0.8))


def _continuous(axes: Axes, unit_s: float, origin_s: float) -> None:
    first_s, last_s = origin_s + unit_s * np.array(axes.get_xlim())
    least_s = (last_s - first_s) / _max_ticks(axes)
    step_s = next((step for step in TICK_STEPS_S if step >= least_s), DAY_S * np.ceil(least_s / DAY_S))
    ticks_s = np.arange(np.ceil(first_s / step_s), np.floor(last_s / step_s) + 1) * step_s
    days = {_text(tick_s, "%Y-%m-%d") for tick_s in [*ticks_s, origin_s]}
    clock = "%H:%M:%S" if step_s < 60 else "%H:%M"
    spelling = "%Y-%m-%d" if step_s >= DAY_S else clock if len(days) == 1 else f"{clock}\n%Y-%m-%d"
    axes.set_xticks((ticks_s - origin_s) / unit_s, [_text(tick_s, spelling) for tick_s in ticks_s])
    axes.set_xlabel(f"UTC on {days.pop()}" if len(days) == 1 else "UTC")


def _side_by_side(axes: Axes, unit_s: float, origin_s: float, passes_s: Floats) -> None:
    edges, total_s = passes_s.ravel() / unit_s, max(float(np.diff(passes_s).sum()), 1.0)
    widths = np.maximum(np.diff(edges), total_s / unit_s / len(passes_s) / 20)
    widths[1::2] = cut = total_s / unit_s * min(0.02, CUT_SHARE / len(passes_s))
    # Beyond the data the scale goes straight on, so that it can be inverted everywhere.
    far = 1e3 * np.ptp(edges)
    real = np.r_[edges[0] - far, edges, edges[-1] + far]
    shown = np.r_[-far, 0, np.cumsum(widths), widths.sum() + far]

    def forward(values: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(values, float), real, shown))

    def inverse(values: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(values, float), shown, real))

    axes.set_xscale("function", functions=(forward, inverse))
    axes.set_xlim(edges[0] - cut / 2, edges[-1] + cut / 2)
    labelled = [0]
    for k in range(1, len(passes_s)):
        if shown[1 + 2 * k] - shown[1 + 2 * labelled[-1]] > widths.sum() / _max_ticks(axes):
            labelled.append(k)
    starts_s = passes_s[labelled, 0]
    axes.set_xticks(starts_s / unit_s, [_text(origin_s + start_s, "%H:%M\n%Y-%m-%d") for start_s in starts_s])
    axes.set_xlabel(f"UTC. {len(passes_s):,} passes side by side; the grey bars are the gaps, cut out")
    for sibling in axes.get_shared_x_axes().get_siblings(axes):
        bars = list(zip(edges[1:-1:2], np.diff(edges)[1::2], strict=True))
        sibling.broken_barh(bars, (0, 1), transform=sibling.get_xaxis_transform(), color=GREY, alpha=0.35, linewidth=0)
