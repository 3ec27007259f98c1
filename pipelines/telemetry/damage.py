"""The screen that every channel passes once, as it is read: which tests suit it, and what they found."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, Indices, Mask
from analysis.filtering import damage
from analysis.filtering.signal import saturated
from ingest.errors import counted, listed
from ingest.times.stamps import SECOND_NS, Nanoseconds, show_time
from pipelines.mission.columns import Column

TRIADS = ("gyro.columns", "magnetometer.columns")
"""Three noisy axes, which move smoothly and never rest on one value."""
POINTERS = ("attitude_sensor.columns", "horizon_sensor.columns")
COMMANDS = ("torquers.columns", "torque_command.columns")
MAX_STRETCHES_SHOWN = 3

KINDS = {
    "stated": "a value that the mission file rules out",
    "fill": "a fill or error code",
    "zero": "all zeros, as from a sensor that is off",
    "overflow": "counts that overflow and wrap",
    "clipped": "a saturated reading, clipped at its limit",
    "frozen": "a frozen reading",
    "spike": "a spike",
    "copy": "a second copy of a sample, under a later stamp",
}


@dataclass(frozen=True, eq=False)
class Damage:
    """Rows of one of the `KINDS`. `spans_ns` is (n, 2): the first and the last time of each stretch."""

    kind: str
    columns: tuple[str, ...]
    time_ns: Nanoseconds
    spans_ns: Nanoseconds

    def describe(self, dated: bool) -> str:
        shown = [
            " to ".join(show_time(int(end), dated) for end in dict.fromkeys(span))
            for span in self.spans_ns[:MAX_STRETCHES_SHOWN]
        ]
        more = f" and {len(self.spans_ns) - len(shown):,} more" * (len(self.spans_ns) > len(shown))
        where = f"{listed(self.columns)}: {counted(len(self.time_ns), 'row')}, at {', '.join(shown)}{more}"
        return f"Left out for {KINDS[self.kind]}, in {where}."


class Screen:
    """Screens the complete rows of the channel at the mission key `key`, whose numbers are `logged` as in the file.

    damaged: the rows that hold no measurement. is_copy: those of them that are no samples of their own.
    added: what gives each cell its lost sign back, if `modulus` is not None.
    """

    def __init__(
        self, key: str, columns: Sequence[str], time_ns: Nanoseconds, logged: Floats, stated: Mapping[str, Column]
    ) -> None:
        self._key, self._columns, self._time_ns, self._values = key, tuple(columns), time_ns, logged
        self.damaged, self.is_copy = np.zeros(len(logged), bool), np.zeros(len(logged), bool)
        self.found: list[Damage] = []
        self.modulus: float | None = None
        self.added: Floats | float = 0.0
        by_name = {name.casefold(): column for name, column in stated.items()}
        self._stated = [by_name.get(name.casefold(), Column()) for name in columns]
        self._leave_out("stated", self._ruled_out)
        if all(column.screen for column in self._stated):
            self._search()

    def notes(self, dated: bool) -> list[str]:
        notes = [each.describe(dated) for each in self.found]
        if self.modulus:
            cells = np.asarray(self.added) != 0
            first, last = (show_time(int(end), dated) for end in self._time_ns[cells.any(axis=1)][[0, -1]])
            notes.append(
                f"Signed {np.log2(self.modulus):.0f}-bit counts are logged as unsigned in {listed(self._named(cells))},"
                f" so {self.modulus:,.0f} is taken off those in the upper half: "
                f"{counted(int(cells.any(axis=1).sum()), 'row')}, from {first} to {last}. Correct the export."
            )
        return notes

    def _search(self) -> None:
        key = self._key
        is_triad, is_pointer, is_wheel = key in TRIADS, key in POINTERS, key == "wheels.columns"
        is_level = key.endswith((".regressors", ".onboard")) or key == "sun_sensors.columns"
        is_command, is_flag = key in COMMANDS, key.endswith(".exclude_when")
        if not (is_triad or is_pointer or is_wheel or is_level or is_command or is_flag or key == "field.columns"):
            return  # positions, guidance and star images have rules of their own

        before = self.damaged.copy()
        self._leave_out("copy", lambda values: damage.copies(self._sound_s(), values))
        self.is_copy = self.damaged & ~before
        if is_flag:
            return  # a code in a flag counts as raised, which is the safe reading
        if is_triad or is_wheel or is_level:
            self._unwrap()
        self._leave_out("fill", lambda values: damage.fill_codes(values, is_smooth=is_triad or is_wheel))
        if key.endswith(".regressors"):
            self._leave_out("fill", damage.own_codes)
        if key == "magnetometer.columns":
            self._leave_out("zero", lambda values: np.asarray(~values.any(axis=1)))
        elif is_triad or (is_wheel and len(self._columns) > 1):
            self._leave_out("zero", damage.zero_dropouts)
        if is_triad:
            self._leave_out("clipped", _clipped)
            self._leave_out("frozen", _frozen_axes)
        elif is_pointer or is_wheel or is_level:
            self._leave_out("frozen", lambda values: damage.frozen(values, may_rest=not is_pointer))
        if key != "attitude_sensor.columns":  # a quaternion may change sign at any row
            self._leave_out("spike", lambda values: damage.gross_spikes(values, may_pulse=not (is_triad or is_wheel)))

    def _sound_s(self) -> Floats:
        return np.asarray((self._time_ns[~self.damaged] - self._time_ns[0]) / SECOND_NS)

    def _ruled_out(self, values: Floats) -> Mask:
        cells = np.zeros(values.shape, bool)
        for column, said, out in zip(values.T, self._stated, cells.T, strict=True):
            for fill in said.fill_values:
                out |= np.isclose(column, fill, rtol=1e-7, atol=0)  # it may have been stored in single precision
            if said.valid_range:
                out |= (column < said.valid_range[0]) | (column > said.valid_range[1])
        return cells

    def _unwrap(self) -> None:
        values = self._values[~self.damaged]
        if (modulus := damage.wrap_modulus(values)) is None:
            return
        if values.min() >= 0 and values.max() < modulus:
            self.modulus, self.added = modulus, np.where(self._values >= modulus / 2, -modulus, 0.0)
            self._values = self._values + self.added
        if damage.wrap_modulus(self._values[~self.damaged]) == modulus:
            self._leave_out("overflow", lambda sound: damage.overflowed(sound, modulus))

    def _leave_out(self, kind: str, test: Callable[[Floats], np.ndarray]) -> None:
        """`test` is given the rows that are still sound, and marks some of them, or their cells."""
        rows = np.flatnonzero(~self.damaged)
        if len(rows) == 0:
            return
        cells = test(self._values[rows] if self.damaged.any() else self._values).reshape(len(rows), -1)
        if len(hit := np.flatnonzero(cells.any(axis=1))) == 0:
            return
        self.damaged[rows[hit]] = True
        spans_ns = self._time_ns[rows[_stretches(hit, 2 if kind == "copy" else 1)]]
        self.found.append(Damage(kind, self._named(cells), self._time_ns[rows[hit]], spans_ns))

    def _named(self, cells: Mask) -> tuple[str, ...]:
        is_hit = np.broadcast_to(cells.any(axis=0), len(self._columns))
        return tuple(name for name, hit in zip(self._columns, is_hit, strict=True) if hit)


def _stretches(rows: Indices, max_step: int) -> Indices:
    """The first and the last of each stretch of these rising rows."""
    breaks = np.diff(rows) > max_step
    return np.column_stack([rows[np.r_[True, breaks]], rows[np.r_[breaks, True]]])


def _clipped(values: Floats) -> Mask:
    at_limit = (values == values.min(axis=0)) | (values == values.max(axis=0))
    return np.asarray(at_limit & saturated(values)[:, None] & (at_limit.sum(axis=0) > 2))


def _frozen_axes(values: Floats) -> Mask:
    cells = np.column_stack([damage.frozen(axis[:, None], may_rest=False) for axis in values.T])
    return np.asarray(cells | damage.frozen(values, may_rest=False)[:, None])
