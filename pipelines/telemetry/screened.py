"""A channel with what the screen found in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.arrays import Floats, Mask
from pipelines.mission.columns import Column
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.damage import Damage, Screen


@dataclass(frozen=True, eq=False)
class Screened:
    """`rows` holds every sample once, and `damaged` marks those that are no measurement."""

    rows: Channel
    damaged: Mask
    found: Sequence[Damage]
    notes: Sequence[str]

    @classmethod
    def of(cls, channel: Channel, factors: Floats, stated: Mapping[str, Column], dated: bool) -> "Screened":
        """`factors` brought each column from the numbers in its file to the channel's unit."""
        logged = channel.values / factors
        # Undoing a unit leaves a count a rounding error away from its whole number.
        logged = np.where(np.abs(logged - (short := logged.round(2))) <= 1e-14 * np.abs(logged), short, logged)
        screen = Screen(channel.key, channel.columns, channel.time_ns, logged, stated)
        if screen.modulus:
            channel = replace(channel, values=(logged + screen.added) * factors)
        rows = channel.take(~screen.is_copy) if screen.is_copy.any() else channel
        return cls(rows, screen.damaged[~screen.is_copy], screen.found, screen.notes(dated))

    @cached_property
    def sound(self) -> Channel:
        return self.rows.take(~self.damaged) if self.damaged.any() else self.rows

    def keeping(self, kind: str) -> Channel:
        """The sound rows and those of one kind of damage, for an analysis that reports that kind itself."""
        kept_ns = next((each.time_ns for each in self.found if each.kind == kind), ())
        return self.rows.take(~self.damaged | np.isin(self.rows.time_ns, kept_ns))

    def damaged_at(self, part: Channel) -> Mask:
        """`damaged` for a part of `rows`."""
        return np.asarray(self.damaged[np.searchsorted(self.rows.time_ns, part.time_ns)])
