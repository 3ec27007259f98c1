"""Running work wherever the user asked."""

import time
from collections.abc import Callable, Iterator, Sequence
from statistics import linear_regression
from typing import TypeVar

from ingest.errors import InputError
from pipelines.core.parallel.cluster import check_address, on_cluster
from pipelines.core.parallel.local import Lost, on_this_machine
from pipelines.core.progress import Counted, Level, Progress

Given = TypeVar("Given")
Found = TypeVar("Found")

MIN_TIMED_ITEMS = 4
MIN_TIMED_SHARE = 0.2
"""A pace is believed once it was measured over this share of the time so far, and not on one batch of workers."""


def check_place(jobs: int | None, scheduler: str | None) -> None:
    if scheduler is not None:
        if jobs is not None:
            raise InputError("--jobs", "it counts processes here, but --scheduler is given too.", "Leave one out.")
        check_address(scheduler)


def as_finished(
    work: Callable[[Given], Found], items: Sequence[Given], jobs: int | None, scheduler: str | None = None
) -> Iterator[tuple[int, Found | Lost]]:
    """Each item's place and result, as it ends. An item whose process dies is tried again before it is `Lost`."""
    check_place(jobs, scheduler)
    if items:
        yield from on_this_machine(work, items, jobs) if scheduler is None else on_cluster(work, items, scheduler)


def in_parallel(
    work: Callable[[Given], Found], items: Sequence[Given], jobs: int | None, scheduler: str | None = None
) -> Iterator[Found]:
    """Yield the results in the items' order. One lost item raises InputError, since the rest are then of no use."""
    early, due = dict[int, Found](), 0
    for index, found in as_finished(work, items, jobs, scheduler):
        if isinstance(found, Lost):
            raise InputError(f"run {index + 1} of {len(items)}", found.cause, found.remedy)
        early[index] = found
        while due in early:
            yield early.pop(due)
            due += 1


class Countdown:
    """A counter of items that take about equally long. It reports the time left some fifty times in all."""

    def __init__(self, total: int, noun: str, progress: Progress) -> None:
        self._total, self._noun, self._progress, self._times_s = total, noun, progress, [time.monotonic()]
        if total:
            progress(Counted(f"Starting {total:,} {noun} (the first ever also compiles)", 0, total, noun, Level.BATCH))

    def tick(self) -> None:
        self._times_s.append(time.monotonic())
        done = len(self._times_s) - 1
        if done % max(self._total // 50, 1) == 0 or done == self._total:
            left_s = self._left_s(done)
            about = "" if left_s is None else ", about {} min {:02} s to go".format(*divmod(round(left_s), 60))
            words = f"{done:,} of {self._total:,} {self._noun}{about}"
            self._progress(Counted(words, done, self._total, self._noun, Level.BATCH))

    def _left_s(self, done: int) -> float | None:
        """At the pace of the later half of the items so far, since the first also start the workers and compile."""
        first_s, halfway_s, now_s = self._times_s[0], self._times_s[done // 2], self._times_s[-1]
        if not MIN_TIMED_ITEMS <= done < self._total or now_s - halfway_s < MIN_TIMED_SHARE * (now_s - first_s):
            return None
        pace_s = linear_regression(range(done // 2, done + 1), self._times_s[done // 2 :]).slope
        return pace_s * (self._total - done)
