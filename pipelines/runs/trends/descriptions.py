"""A trend in words, alike in the terminal and on the page."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.summary import rounded_like, with_sigma
from analysis.trend.estimate import Level
from ingest.errors import counted, listed
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.display import entry_names
from pipelines.runs.trends.selection import Use
from pipelines.runs.trends.series import ParameterTrend, UplinkEvent

DAY_S = 86400
CLEAR_SIGMAS = 2.0
FEW_PASSES = 10


def show_second(time_ns: int) -> str:
    return show_time(time_ns // SECOND_NS * SECOND_NS)


def span_of(history: ParameterTrend, level: Level) -> tuple[int, int]:
    return history.used[level.first].analysis.steady_from_ns, history.used[level.end - 1].analysis.span_ns[1]


def headline(history: ParameterTrend) -> str:
    """What the combined estimate is."""
    if history.trend is None:
        return "No result can be used, so there is no estimate."
    level = history.trend.latest
    count, (start, stop) = level.end - level.first, map(show_second, span_of(history, level))
    passes = f"{count:,} pass{'es' * (count > 1)}{' since the last step' * bool(history.trend.steps)}"
    if level.drifts.any():
        return f"The line through {passes}, at {show_second(round(level.at_s) * SECOND_NS)}."
    return f"{'The mean of' if count > 1 else 'From'} {passes}, {start} to {stop}."


def estimate_rows(history: ParameterTrend) -> list[list[str]]:
    """A table row for each entry: its name, value and sigma, the half-width of its 95 % interval, and the scatter."""
    if history.trend is None:
        return []
    level = history.trend.latest
    numbers = zip(_short_names(history), level.value, level.sigma, level.half_width_95, level.scatter, strict=True)
    return [
        [name, with_sigma(value, sigma), f"± {_size(half_width)}", _size(scatter) if scatter else ""]
        for name, value, sigma, half_width, scatter in numbers
    ]


def flags(history: ParameterTrend, uplinks: Sequence[UplinkEvent]) -> Iterator[str]:
    if history.trend is None:
        return
    for step in history.trend.steps:
        after_ns, before_ns = history.used[step.row - 1].time_ns, history.used[step.row].time_ns
        sizes = np.abs(step.change) / step.sigma
        text = f"Step between {show_second(after_ns)} and {show_second(before_ns)}: "
        text += _numbers(history, step.change, step.sigma, sizes >= min(CLEAR_SIGMAS, sizes.max()), "")
        if seen_ns := [at_ns for at_ns in history.seen_steps_ns if after_ns < at_ns <= before_ns]:
            text += f" A run found it in its own data, at {show_second(seen_ns[-1])}."
        if sent := [up.file for up in uplinks if after_ns <= up.at_ns <= before_ns]:
            text += f" {listed(sent)} went up then. Results are absolute, so check what is said to be on board."
        yield text
    if history.seen_steps_ns and (last_ns := history.seen_steps_ns[-1]) > history.used[-1].time_ns:
        yield (
            f"A run found a step at {show_second(last_ns)}, after every pass that is used, so the estimate is of the "
            "value before it."
        )
    for level in history.trend.levels:
        span = " to ".join(map(show_second, span_of(history, level)))
        if level.drifts.any():
            slopes = (level.slope_per_s * DAY_S, level.slope_sigma_per_s * DAY_S)
            yield f"Drift from {span}: {_numbers(history, *slopes, level.drifts, ' a day')}"
        if level.scatters.any():
            names = listed(name for name, it in zip(_short_names(history), level.scatters, strict=True) if it)
            yield f"Scatter beyond the error bars from {span}, in {names}. The estimate allows for it."


def cautions(history: ParameterTrend) -> Iterator[str]:
    if aside := Counter(str(each.use) for each in history.points if each.use != Use.USED):
        yield f"Not used: {', '.join(f'{count:,} {use}' for use, count in aside.items())}."
    if history.trend is None:
        return
    level, meaning = history.trend.latest, history.used[-1].meaning(history.parameter)
    if weak := sum(not each.is_good for each in history.used):
        yield f"It includes {counted(weak, 'weak result')}, each along the directions that it measured."
    if meaning.absorbs:
        yield f"It includes the mean effect of {listed(meaning.absorbs)}, which the fits dropped: do not add it again."
    if meaning.held_rotation:
        yield "Its rotation was not observable: it is that of the mounting, or that on board."
    if history.unseen_share:
        share = f"{100 * history.unseen_share:.0f} %"
        yield f"In {share} of the good passes the fit kept other terms. That can bias it, so its sigma is inflated."
    if level.end - level.first == 1:
        yield "One pass cannot show the scatter between passes."
    elif level.end - level.first < FEW_PASSES:
        yield "So few passes can hide a step or a drift of several error bars."
    if later := [p for p in history.points if p.use == Use.OTHER_MEANING and p.time_ns > history.used[-1].time_ns]:
        yield f"It leaves out {counted(len(later), 'later result')} with other terms or another rotation."


def _short_names(history: ParameterTrend) -> list[str]:
    return [name.removeprefix(".") or "value" for name in entry_names("", history.shape)]


def _size(number: float) -> str:
    return rounded_like(number, number) if 1e-5 <= number < 1e6 else f"{number:.1e}"


def _numbers(history: ParameterTrend, values: Floats, sigmas: Floats, shown: Mask, per: str) -> str:
    entries = zip(_short_names(history), values, sigmas, shown, strict=True)
    text = ", ".join(f"{name} {with_sigma(value, sigma)}" for name, value, sigma, is_shown in entries if is_shown)
    return f"{text} {history.unit}".strip() + f"{per}."
