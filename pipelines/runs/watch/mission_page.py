"""The mission page: the present state, the trends, and a row for each pass."""

import base64
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.outcome import Plot
from pipelines.reporting import plot_style as style
from pipelines.reporting.export import write_export
from pipelines.reporting.templates import template
from pipelines.reporting.utc_axis import in_utc
from pipelines.runs.watch.logbook import HISTORY, RATE, Logbook, Pass
from pipelines.steps.plots.operations import RPM_PER_RAD_S
from pipelines.uplink.ledger import read_ledger

INDEX = "index.html"
MAX_PANELS = 12
TRENDED = ("bias", "gyro_bias", "constant", "median_error", "largest_speed", "momentum", "mean")
"""The last parts of the names of the parameters that the page follows beside the rate. `postpass trend` has all."""


def write_page(site: Path, mission: str, logbook: Logbook, archive: Path, month: str = "") -> None:
    """Write the mission page, or with `month` the page of that month's older passes."""
    rows = [each for each in logbook.passes if not each.is_pending and (each.alerts or not each.is_between)]
    passes = [each for each in rows if not each.is_between]
    uploads_ns = [sending.at_ns for sending, _ in read_ledger(archive).of_mission(mission).sent]
    if month:
        uploads_ns = [at_ns for at_ns in uploads_ns if show_time(at_ns).startswith(month)]
    known = list(dict.fromkeys(name for each in passes for name in each.values))
    others = [name for name in known if name.rpartition(".")[2] in TRENDED and RATE not in name][:MAX_PANELS]

    def png(title: str, names: Sequence[str]) -> str:
        if not names:
            return ""
        return base64.b64encode(style.render(_trends(title, names, passes, uploads_ns), ["png"])["png"]).decode()

    page = template("mission.html.j2").render(
        name=mission,
        passes=passes,
        rows=rows,
        month=month,
        months=sorted(logbook.months, reverse=True),
        alerts=[] if month else logbook.open_alerts(),
        set_aside=logbook.set_aside,
        rate_png=png("Body rate, the mean of each pass", [RATE] * (RATE in known)),
        trends_png=png("Each pass's good values", others),
        created=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
    )
    write_export(site / (f"{HISTORY}/{month}.html" if month else INDEX), page.encode(errors="replace"))


def _trends(title: str, names: Sequence[str], passes: Sequence[Pass], uploads_ns: Sequence[int]) -> Plot:
    span_ns = (passes[0].span_ns[0], max(each.span_ns[1] for each in passes))
    axis = style.TimeAxis.of(span_ns, dated=True)

    def place(time_ns: Sequence[int]) -> list[float]:
        return [(each - span_ns[0]) / SECOND_NS / axis.unit_s for each in time_ns]

    def draw(figure: Figure) -> None:
        panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(panels, names, strict=True):
            own = [each for each in passes if name in each.values]
            latest = own[-1].values[name]
            own = [each for each in own if each.values[name].unit == latest.unit]
            values, unit = np.array([each.values[name].entries for each in own]), latest.unit
            if name.startswith("wheels.") and unit == "rad/s":
                values, unit = values * RPM_PER_RAD_S, "rpm"
            elif unit == "rad/s":
                values, unit = np.degrees(values), "deg/s"
            at = place([sum(each.span_ns) // 2 for each in own])
            for entry, label, marker in zip(values.T, "xyz", "os^", strict=False):
                axes.plot(at, entry, marker, markersize=4, label=label if values.shape[1] == 3 else None)
            for upload in place([at_ns for at_ns in uploads_ns if at_ns >= span_ns[0]]):
                axes.axvline(upload, color=style.PURPLE, linestyle="--", label="upload")
            axes.set_title(style.shortened(name, 80) + f" ({unit})" * bool(unit))
        # Both pictures then have the same time axis, whichever passes gave values.
        first, last = place([span_ns[0], max([span_ns[1], *uploads_ns])])
        margin = 0.03 * max(last - first, 1 / axis.unit_s)
        panels[-1].set_xlim(first - margin, last + margin)
        panels[-1].set_xlabel(axis.label)
        if any(axes.get_legend_handles_labels()[0] for axes in panels):
            style.legend_below(figure)

    return in_utc(Plot("trends", title, "", 1.3 + 1.5 * len(names), draw), span_ns, [span_ns])
