"""Running work wherever the user asked."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from ingest.errors import InputError
from pipelines.core.parallel.cluster import check_address, on_cluster
from pipelines.core.parallel.local import Lost, on_this_machine

Given = TypeVar("Given")
Found = TypeVar("Found")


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
    """A progress counter, which reports the time left some fifty times in all."""

    def __init__(self, total: int, noun: str, progress: Callable[[str], None]) -> None:
        self._total, self._noun, self._progress, self._done, self._started = total, noun, progress, 0, time.monotonic()
        if total:
            progress(f"Starting {total:,} {noun} (the first ever also compiles)")

    def tick(self) -> None:
        self._done += 1
        if self._done % max(self._total // 50, 1) == 0:
            minutes, seconds = divmod(round((time.monotonic() - self._started) * (self._total / self._done - 1)), 60)
            self._progress(f"{self._done:,} of {self._total:,} {self._noun}, about {minutes} min {seconds:02} s to go")
