"""What a run has to say about its inputs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """An `error` is where the mission file contradicts the data, at `key`. A `note` is worth knowing.

    A note's key is a mission key, `source` for a telemetry file, or the name of the analysis that made it.
    """

    severity: Literal["error", "note"]
    key: str
    message: str


Status = Literal["confirmed", "wrong", "doubtful", "untested"]


@dataclass(frozen=True)
class CheckResult:
    """The check's result for one declaration. A `doubtful` one is a note, and stops nothing."""

    key: str
    status: Status
    evidence: str


def findings_of(checked: Iterable[CheckResult]) -> list[Finding]:
    return [
        Finding("error" if each.status == "wrong" else "note", each.key, each.evidence)
        for each in checked
        if each.status in ("wrong", "doubtful")
    ]
