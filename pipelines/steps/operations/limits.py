"""The limits step: each channel's statistics, and the violations of `[limits]`."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.arrays import Mask
from analysis.operations.limits import violations
from analysis.results import Parameter, Result, Verdict
from ingest.errors import InputError, counted
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS
from pipelines.core.alerts import Alert, Level
from pipelines.core.outcome import Outcome, Row, Signal, skipped
from pipelines.core.units import factor
from pipelines.mission.operations import RESULT_UNITS, Limit
from pipelines.steps.context import Context
from pipelines.steps.operations.describing import describing_step, observed, stamp
from pipelines.telemetry.source import ARRAY_ENTRY, FILL_VALUE, Telemetry

TITLE = "Limits"


def describe_limits(context: Context) -> Outcome:
    channels, limits = _statistics(context.telemetry), context.mission.limits
    if not limits:
        return replace(skipped(TITLE, "It needs [limits]."), lists={"channels": channels})
    parameters: dict[str, Parameter] = {}
    rows: list[Row] = []
    alerts, reasons = [], []
    for name, limit in limits.items():
        try:
            signal, unit = _signal(context, name, limit)
            own_rows, own_alerts = _violations(context.telemetry, name, limit, signal, unit)
        except InputError as error:  # a limit that nobody tests must not pass for one that holds
            alerts.append(_unchecked(name, error))
            reasons.append(alerts[-1].message)
            continue
        for statistic, of in (("least", np.min), ("mean", np.mean), ("most", np.max)):
            parameters[f"{name}.{statistic}"] = observed(float(of(signal.values)), unit)
        rows, alerts = rows + own_rows, alerts + own_alerts
    broken, checked = len({row["name"] for row in rows}), len(limits) - len(reasons)
    return Outcome(
        title=TITLE,
        result=Result(verdict=Verdict.WEAK if reasons else Verdict.GOOD, reasons=tuple(reasons), parameters=parameters),
        summary=[f"{counted(checked, 'limit')} checked, and {broken or 'none'} violated."],
        alerts=alerts,
        lists={"violations": rows, "channels": channels},
    )


STEP = describing_step("limits", TITLE, describe_limits, "motion", "pointing", "wheels")


def alerts_outside(telemetry: Telemetry, passes_ns: Sequence[Span]) -> list[Alert]:
    """The alerts of the columns that have rows in this span, but for violations that lie wholly within a pass."""
    logged, alerts = {str(row["column"]).casefold() for row in _statistics(telemetry)}, []
    for name, limit in telemetry.mission_file.mission.limits.items():
        if name.casefold() in logged:
            try:
                alerts += _violations(telemetry, name, limit, *_column(telemetry, name, limit), passes_ns)[1]
            except InputError as error:
                alerts.append(_unchecked(name, error))
    return alerts


def _unchecked(name: str, error: InputError) -> Alert:
    return Alert("yellow", name, f"The limit on {name} was not checked: {error.cause}")


def _column(telemetry: Telemetry, name: str, limit: Limit) -> tuple[Signal, str]:
    logged = telemetry.in_span(telemetry.channel("limits", [name], limit.unit or "", limit.unit or ""))
    return Signal(logged.time_s, logged.values[:, 0]), logged.unit


def _signal(context: Context, name: str, limit: Limit) -> tuple[Signal, str]:
    if name not in RESULT_UNITS:
        return _column(context.telemetry, name, limit)
    outcome, unit = context.earlier[name.partition(".")[0]], limit.unit or ""
    if (signal := outcome.signals.get(name)) is None:
        raise InputError("limits", " ".join(["this run does not give it.", *outcome.result.reasons]), "")
    return Signal(signal.time_s, signal.values / factor(unit, RESULT_UNITS[name])), unit


def _applies(telemetry: Telemetry, limit: Limit, signal: Signal) -> Mask:
    """A mode holds until the next is logged. Before the first it is not known, and the limit applies."""
    if limit.when is None:
        return np.ones(len(signal.time_s), bool)
    mode = telemetry.channel("limits", [limit.when.column])
    rows = np.searchsorted(mode.time_s, signal.time_s, "right") - 1
    return np.asarray((rows < 0) | np.isin(mode.values[rows, 0], limit.when.equals))


def _violations(
    telemetry: Telemetry, name: str, limit: Limit, signal: Signal, unit: str, reported_ns: Sequence[Span] = ()
) -> tuple[list[Row], list[Alert]]:
    """Every violation, and one alert for each side, at the worst level reached there.

    Those that lie wholly within one of `reported_ns` are left out.
    """
    applies = _applies(telemetry, limit, signal)
    reported_s = [[(end_ns - telemetry.span_ns[0]) / SECOND_NS for end_ns in span] for span in reported_ns]
    rows: list[Row] = []
    alerts: dict[bool, Alert] = {}
    for key, bound in sorted(limit.bounds.items()):  # red sorts first
        level: Level = "red" if key.startswith("red") else "yellow"
        is_upper = key.endswith("high")
        found = violations(
            signal.time_s, signal.values, applies, bound, is_upper=is_upper, persistence_s=limit.persistence_s
        )
        found = [each for each in found if not any(a <= each.start_s and each.stop_s <= b for a, b in reported_s)]
        rows += [
            {
                "name": name,
                "level": level,
                "time": stamp(telemetry, each.start_s),
                "stop": stamp(telemetry, each.stop_s),
                "bound": bound,
                "worst": each.worst,
                "unit": unit,
            }
            for each in found
        ]
        if found:
            worst = f"{(max if is_upper else min)(each.worst for each in found):.6g} {unit}".strip()
            message = (
                f"It reached {worst}, {'above' if is_upper else 'below'} the {level} limit of {bound:g}: "
                f"{counted(len(found), 'time')}, first at {stamp(telemetry, found[0].start_s)}."
            )
            alerts.setdefault(is_upper, Alert(level, name, message))
    return rows, list(alerts.values())


def _statistics(telemetry: Telemetry) -> list[Row]:
    """The least, mean and most of each numeric column as logged. Files in different units are kept apart."""
    pieces: dict[tuple[str, str], list[pd.Series[float]]] = defaultdict(list)
    for block in telemetry.scalar_blocks():
        for name in block.columns:
            if (
                name not in block.text
                and not ARRAY_ENTRY.search(name)
                and pd.api.types.is_numeric_dtype(block.rows[name])
            ):
                values = block.rows[name].loc[telemetry.span_ns[0] : telemetry.span_ns[1]].astype(float)
                pieces[name, block.units.get(name, "")].append(values[values.abs() < FILL_VALUE])
    rows: list[Row] = []
    for (name, unit), own in pieces.items():
        values = own[0] if len(own) == 1 else pd.concat(own).groupby(level=0).first()
        if len(values):
            least, mean, most = float(values.min()), float(values.mean()), float(values.max())
            rows.append({"column": name, "unit": unit, "rows": len(values), "least": least, "mean": mean, "most": most})
    return rows
