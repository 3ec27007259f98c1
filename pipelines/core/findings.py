"""What a run has to say about its inputs."""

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
