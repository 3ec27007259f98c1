"""What is odd about a table's times: rows with none, repeats, steps back, strays and unset clocks."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, counted, listed
from ingest.tables.pieces import ChunkedTable
from ingest.times.elapsed import MAX_NOTES
from ingest.times.order import repeats, rows_before_leaving_out, without
from ingest.times.resets import restarts, unset_stretches
from ingest.times.stamps import Nanoseconds, show_time
from ingest.times.strays import find_strays


@dataclass(frozen=True, eq=False)
class TimeAnomalies:
    """`stray` has an entry for each row with a time."""

    stray: NDArray[np.bool_]
    counts: dict[str, int]
    notes: list[str]


def find_anomalies(
    table: ChunkedTable, time_ns: Nanoseconds, untimed: NDArray[np.bool_], *, dated: bool, is_counted: bool
) -> TimeAnomalies:
    """`time_ns` leaves out the `untimed` rows. Stretches that would be sorted into one another are refused."""

    def numbers(rows: Iterable[int]) -> list[int]:
        return table.numbers_of(rows_before_leaving_out(rows, untimed))

    word, notes = table.row_word, []
    stretches = unset_stretches(time_ns) if dated else []
    stray = np.zeros(len(time_ns), bool)
    if stretches and sum(map(len, stretches)) < len(time_ns):
        for rows in stretches:
            stray[rows.start : rows.stop] = True
        for rows in stretches[:MAX_NOTES]:
            first, last = numbers([rows[0], rows[-1]])
            since = show_time(time_ns[rows[0]])
            notes.append(f"the clock was not set on {word}s {first} to {last} ({since}); they are set aside")
    elif (stretches or (is_counted and not dated)) and (again := numbers(restarts(time_ns))):
        raise InputError(
            f"{table.place}, {word} {again[0]}",
            f"the clock starts again (on {word} {listed(map(str, again))}), so its stretches would be mixed.",
            "Split the file there. For a counter that wraps, add its period to time under [[source]], as in "
            "wraps = { COLUMN = 65536 }.",
        )
    notes += [f"the clock was not set in {len(stretches):,} stretches in all"] * (len(stretches) > MAX_NOTES)
    stray[~stray] = find_strays(without(time_ns, stray))
    repeated, first_repeated = repeats(time_ns)

    sound_ns = without(time_ns, stray)
    if is_counted and dated:
        notes += [
            f"the count falls back on {word} {number}; if it wraps, set wraps in [[source]]'s time"
            for number in numbers(rows_before_leaving_out(restarts(sound_ns)[:MAX_NOTES], stray))
        ]
    back = np.r_[False, sound_ns[1:] < sound_ns[:-1]]
    first_back, first_stray = rows_before_leaving_out([int(back.argmax())], stray)[0], int(stray.argmax())
    far = f" far from the rest ({show_time(time_ns[first_stray], dated)}), set aside"
    found = {
        "without_time": (
            untimed.sum(),
            table.numbers_of(np.array([untimed.argmax()])),
            "row",
            " with no time, left out",
        ),
        "repeated": (repeated, numbers([first_repeated]), "repeated time", ", of which the first value is used"),
        "unordered": (back.sum(), numbers([first_back]), "step", " back in time, now sorted"),
        "stray": (stray.sum(), numbers([first_stray]), "stray stamp", far),
    }
    counts = {"rows": len(time_ns), "empty": table.empty_rows}
    notes += [counted(table.empty_rows, "empty row")] * bool(table.empty_rows)
    for kind, (count, (number,), noun, what) in found.items():
        counts[kind] = int(count)
        if count:
            notes.append(f"{counted(count, noun)}{what} ({'' if count == 1 else 'first '}on {word} {number})")
    return TimeAnomalies(stray, counts, notes)
