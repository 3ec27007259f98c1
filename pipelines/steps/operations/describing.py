"""What the steps that describe a pass share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analysis.arrays import Floats, complete
from analysis.results import Parameter, Verdict
from ingest.errors import InputError
from ingest.times.stamps import show_time
from pipelines.core.outcome import Outcome, skipped
from pipelines.steps.context import Context, Step
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.source import Telemetry


def describing_step(name: str, title: str, describe: Callable[[Context], Outcome], *needs: str) -> Step:
    """A step whose unreadable channel skips it, and stops the run only if nothing else can be done."""

    def run(context: Context) -> dict[str, Outcome]:
        try:
            outcome = describe(context)
        except InputError as error:
            outcome = skipped(title, error)
        return {name: replace(outcome, describes_pass=True)}

    return Step(name, run, needs, describes_pass=True)


def stamp(telemetry: Telemetry, time_s: float) -> str:
    """A time from the span's start, to the millisecond."""
    return show_time(telemetry.span_ns[0] + 10**6 * round(time_s * 1e3), telemetry.dated)


def observed(value: float, unit: str) -> Parameter:
    """A statistic of the rows themselves, which estimates nothing and so has no sigma."""
    return Parameter(np.array(value), np.array(np.nan), unit)


def duration(time_s: float) -> str:
    name, size_s = next(
        (pair for pair in (("days", 86400), ("h", 3600), ("min", 60)) if time_s > 2 * pair[1]), ("s", 1)
    )
    return f"{float(f'{time_s / size_s:.2g}'):g} {name}"


def solved(context: Context, *columns: str) -> Channel | None:
    """Columns of the attitude's series at the rows that have them, if this run found a good attitude."""
    outcome = context.earlier.get("attitude")
    if outcome is None or outcome.series is None or outcome.result.verdict != Verdict.GOOD:
        return None
    time_ns = outcome.series.time_ns
    values: Floats = np.column_stack([outcome.series.columns[name] for name in columns])
    channel = Channel("attitude", columns, time_ns, (time_ns - context.telemetry.span_ns[0]) / 1e9, values, "", ())
    return channel.take(complete(values))
