"""Printing what the spacecraft did, and the alerts."""

from collections.abc import Iterable, Mapping
from typing import Any

from pipelines.cli.terminal import as_text, say, show_table
from pipelines.core.display import cell

MAX_ROWS = 12


def show_alerts(alerts: Iterable[Mapping[str, str]]) -> None:
    for alert in alerts:
        say(as_text(f"{alert['level'].upper()} ", f"bold {alert['level']}"), f"{alert['about']}: {alert['message']}")


def show_description(document: Mapping[str, Any]) -> set[str]:
    """Print the alerts and the analyses that describe the pass, and give those analyses' names."""
    show_alerts(document.get("alerts", ()))
    described = {name: entry for name, entry in document["analyses"].items() if "summary" in entry}
    for name, entry in described.items():
        if entry["verdict"] == "skipped":
            continue
        verdict = [] if entry["verdict"] == "good" else [f"{entry['verdict']}."]
        say(as_text(f"{name}: ", "bold"), " ".join([*verdict, *entry["reasons"], *entry["summary"]]))
        if rows := entry.get("slews") or [row for row in entry.get("events", ()) if row["kind"] != "zero_crossing"]:
            show_table(list(rows[0]), [list(map(cell, row.values())) for row in rows[:MAX_ROWS]])
            if len(rows) > MAX_ROWS:
                say(as_text(f"and {len(rows) - MAX_ROWS:,} more in the report", "dim"))
    return set(described)
