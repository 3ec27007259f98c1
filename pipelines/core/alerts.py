"""What an operator must look at, and which of it `--fail-on` turns into an exit status."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ingest.errors import InputError, listed, quoted

FAIL_STATUS = 4
TRIGGERS = {"red": {"red"}, "yellow": {"red", "yellow"}, "failed": {"failed"}, "weak": {"failed", "weak"}}
"""Each condition of `--fail-on` is also met by what is worse."""

Level = Literal["red", "yellow"]


@dataclass(frozen=True)
class Alert:
    level: Level
    about: str
    message: str


def triggers_of(conditions: Collection[str]) -> set[str]:
    for condition in set(conditions) - set(TRIGGERS):
        raise InputError("--fail-on", f"{quoted(condition)} is no condition.", f"Choose from {listed(TRIGGERS)}.")
    return {trigger for condition in conditions for trigger in TRIGGERS[condition]}


def states_of(document: Mapping[str, Any]) -> set[str]:
    """The levels of alert and the verdicts in a `results.json`."""
    levels = {alert["level"] for alert in document["alerts"]}
    return levels | {analysis["verdict"] for analysis in document["analyses"].values()}
