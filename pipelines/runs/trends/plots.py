"""A parameter over the mission."""

from collections.abc import Sequence
from datetime import UTC
from functools import partial
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.arrays import Floats
from analysis.trend.estimate import Trend
from analysis.trend.passes import UNMEASURED_RATIO
from ingest.times.stamps import SECOND_NS
from pipelines.core.display import entry_names
from pipelines.core.outcome import Plot
from pipelines.reporting.plot_style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, VERMILION, legend_below, shortened
from pipelines.runs.trends.descriptions import DAY_S, span_of
from pipelines.runs.trends.selection import PassResult, Use
from pipelines.runs.trends.series import ParameterTrend, UplinkEvent

CAPTION = (
    "Each pass that is used, with one sigma; a weak one only where it measured that entry. "
    "The band is the 95 % interval of the passes combined, with their scatter. "
    "A result that is not used may lie off the scale; one that was superseded or held is not drawn."
)
KINDS: dict[str, tuple[set[Use], dict[str, Any]]] = {
    "not good": ({Use.NOT_GOOD}, {"color": GREY, "marker": "x"}),
    "no error bar": ({Use.NO_ERROR_BAR}, {"color": BLUE, "marker": "."}),
    "outdated, or of other meaning": (
        {Use.OUTDATED, Use.OTHER_MEANING},
        {"color": GREY, "marker": "s", "mfc": "white"},
    ),
    "overlaps": ({Use.OVERLAPS}, {"color": GREY, "marker": "o", "mfc": "white"}),
    "used": ({Use.USED}, {"color": BLUE, "marker": "o"}),
}
MANY_POINTS = 150
DATES: Any = dates  # it has no types


def trend_plot(history: ParameterTrend, uplinks: Sequence[UplinkEvent]) -> Plot:
    rows = history.shape[0] if history.shape else 1
    title = shortened(history.name, 70) + f" ({shortened(history.unit)})" * bool(history.unit)
    return Plot(history.name, title, CAPTION, 1.3 + 1.5 * rows, partial(_draw, history, uplinks))


def _days(time_ns: Sequence[int]) -> Floats:
    return np.asarray(DATES.date2num(np.array(time_ns, "datetime64[ns]")), np.float64)


def _draw(history: ParameterTrend, uplinks: Sequence[UplinkEvent], figure: Figure) -> None:
    rows, columns = (*history.shape, 1, 1)[:2]
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False)
    alike = [each for each in history.points if each.parameter(history.parameter).value.shape == history.shape]
    for entry, (axes, name) in enumerate(zip(grid.flat, entry_names("", history.shape), strict=True)):
        axes.set_ylabel(name.removeprefix("."))
        for label, (uses, style) in KINDS.items():
            if points := [each for each in alike if each.use in uses and _is_measured(history, each, entry)]:
                time, values, sigmas = _numbers(history, points, entry)
                size = 4.0 if len(alike) < MANY_POINTS else 1.5
                bars = None if Use.NOT_GOOD in uses else sigmas  # they mean little, and would pass for a marker line
                axes.errorbar(time, values, bars, ls="none", ms=size, elinewidth=size / 4, label=label, **style)
        if history.trend:
            _draw_trend(axes, history, history.trend, entry)
        for up in uplinks:
            is_own = history.analysis in up.analyses
            label, color = ("uplink of these values", PURPLE) if is_own else ("other uplink", GREY)
            axes.axvline(_days([up.at_ns])[0], color=color, linestyle="-." if is_own else ":", label=label)
    locator = DATES.AutoDateLocator(UTC, minticks=3 if columns == 1 else 2, maxticks=9 if columns == 1 else 5)
    locator.intervald[DATES.DAILY] = [1, 2, 4, 7, 14]
    spans = _days([end for each in alike for end in each.analysis.span_ns])
    low, high = grid[0, 0].get_xlim() if uplinks else (spans.min(), spans.max())
    low, high = min(low, spans.min()), max(high, spans.max())
    margin = max(0.02 * (high - low), 10 / DAY_S)
    grid[0, 0].set_xlim(low - margin, high + margin)
    grid[0, 0].xaxis.set_major_locator(locator)
    grid[0, 0].xaxis.set_major_formatter(DATES.ConciseDateFormatter(locator, UTC))
    grid[-1, columns // 2].set_xlabel("UTC")
    legend_below(figure)


def _is_measured(history: ParameterTrend, each: PassResult, entry: int) -> bool:
    """A weak pass that is used has an error bar far off the scale in each entry that it did not see."""
    if each.use != Use.USED or each.is_good or history.trend is None:
        return True
    return bool(
        each.parameter(history.parameter).sigma.flat[entry] < UNMEASURED_RATIO * history.trend.latest.sigma[entry]
    )


def _numbers(history: ParameterTrend, points: Sequence[PassResult], entry: int) -> tuple[Floats, Floats, Floats]:
    found = [each.parameter(history.parameter) for each in points]
    values, sigmas = np.array([(each.value.flat[entry], each.sigma.flat[entry]) for each in found]).T
    return _days([each.time_ns for each in points]), values, sigmas


def _draw_trend(axes: Axes, history: ParameterTrend, trend: Trend, entry: int) -> None:
    shown = [each for each in history.used if _is_measured(history, each, entry)]
    _, values, sigmas = _numbers(history, shown or history.used, entry)
    reach = np.minimum(sigmas, 5 * np.median(sigmas))  # one vague pass must not flatten the rest
    extremes = [*(values - reach), *(values + reach)]
    for level in trend.levels:
        ends_ns = span_of(history, level)
        line = level.value[entry] + level.slope_per_s[entry] * (np.array(ends_ns) / SECOND_NS - level.at_s)
        color, label, style = (ORANGE, "drift", "--") if level.drifts[entry] else (INK, "combined", "-")
        axes.plot(_days(ends_ns), line, color=color, linestyle=style, label=label, zorder=3)
        band = [line + sign * level.half_width_95[entry] for sign in (-1, 1)]
        axes.fill_between(_days(ends_ns), band[0], band[1], color=GREEN, alpha=0.18, linewidth=0, label="95 %")
        extremes += list(np.ravel(band))
    for step in trend.steps:
        between = _days([each.time_ns for each in history.used[step.row - 1 : step.row + 1]]).mean()
        axes.axvline(between, color=VERMILION, label="step")
    margin = 0.15 * np.ptp(extremes)
    axes.set_ylim(min(extremes) - margin, max(extremes) + margin)
