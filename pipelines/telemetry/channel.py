"""A channel: the columns of one signal, at their own times."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.arrays import Floats, Mask, Times
from ingest.errors import InputError
from ingest.times.stamps import SECOND_NS, Nanoseconds


class MissingChannel(InputError):
    """None of a channel's columns is there. That skips an analysis, and is an error only if nothing else can run."""


@dataclass(frozen=True, eq=False)
class Channel:
    """The complete rows of some columns, at their own times. `time_s` counts from the start of the run's span."""

    key: str
    columns: tuple[str, ...]
    time_ns: Nanoseconds
    time_s: Floats
    values: Floats
    unit: str
    places: tuple[str, ...]

    @property
    def time(self) -> Times:
        return self.time_ns.view("datetime64[ns]")

    def shifted_time(self, offset_s: float) -> Times:
        """Its times, with a clock offset added."""
        return self.time + np.timedelta64(round(offset_s * SECOND_NS), "ns")

    def take(self, keep: Mask | slice) -> "Channel":
        return replace(self, time_ns=self.time_ns[keep], time_s=self.time_s[keep], values=self.values[keep])
