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
    """The complete rows of some columns, at their own times. `time_s` counts from the start of the run's span.

    `time_ns` has the stamps as logged. If they were cut to whole seconds, each row was read `late_s` after its stamp,
    to within `jitter_s`, and `time_s` and `time` include that.
    """

    key: str
    columns: tuple[str, ...]
    time_ns: Nanoseconds
    time_s: Floats
    values: Floats
    unit: str
    places: tuple[str, ...]
    late_s: Floats | None = None
    jitter_s: float = 0.0

    @property
    def time(self) -> Times:
        time_ns = self.time_ns if self.late_s is None else self.time_ns + (self.late_s * SECOND_NS).astype(np.int64)
        return time_ns.view("datetime64[ns]")

    def shifted_time(self, offset_s: float) -> Times:
        """Its times, with a clock offset added."""
        return self.time + np.timedelta64(round(offset_s * SECOND_NS), "ns")

    def take(self, keep: Mask | slice) -> "Channel":
        late_s = None if self.late_s is None else self.late_s[keep]
        return replace(
            self, time_ns=self.time_ns[keep], time_s=self.time_s[keep], values=self.values[keep], late_s=late_s
        )
