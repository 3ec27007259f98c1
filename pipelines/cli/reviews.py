"""Uplink tables in the terminal. A review comes as it stands in `results.json`."""

from collections.abc import Mapping
from typing import Any

from pipelines.cli.terminal import as_text, say, show_table
from pipelines.core import display

STATUS = {
    "written": ("written", "bold green"),
    "not needed": ("no update needed", "bold green"),
    "withheld": ("withheld", "bold red"),
}


def show_decision(review: Mapping[str, Any]) -> None:
    status = ("forced", "bold yellow") if review["forced"] else STATUS[review["status"]]
    say("\n", as_text(f"{review['file']}: ", "bold"), as_text(*status))
    for reason in (*review["reasons"], *review["overridden"]):
        say(reason)
    for score in (score for score in review["scores"] if score["after"] is not None):
        before = f" ({display.figure(score['before'])} {score['before_is']})" if score["before"] else ""
        after = f"{display.figure(score['after'])} {score['unit']}"
        say(f"{score['analysis']}: {score['title']}, on rows left out of the fit, {after}{before}")
    if passes := [each for each in review["passes"] if each["counted"]]:
        say(f"other passes: better on {sum(each['after'] < each['before'] for each in passes)} of {len(passes)}")


def show_numbers(review: Mapping[str, Any]) -> None:
    rows = [
        [
            *(("", "") if index else (field["name"], field["unit"])),
            *(row["entry"], row["old"] or "unknown", row["new"], display.sigmas(row["change_sigmas"])),
        ]
        for field in review["fields"]
        for index, row in enumerate(field["rows"])
    ]
    if rows:
        new = "new" if review["status"] == "written" else "NOT FOR USE"
        show_table(("field", "unit", "", "old", new, "change in sigmas"), rows, (3, 4, 5))
    for words in (*review["formulas"], *review["notes"]):
        say(words)
