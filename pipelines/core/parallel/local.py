"""Work on this machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

Given = TypeVar("Given")
Found = TypeVar("Found")
THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@dataclass(frozen=True)
class Lost:
    """The placeholder for the result of an item that killed every process which tried it."""

    cause: str = "each process that tried it died, most likely for want of memory."
    remedy: str = "Use shorter spans, or fewer processes on each machine."


def on_this_machine(
    work: Callable[[Given], Found], items: Sequence[Given], jobs: int | None
) -> Iterator[tuple[int, Found | Lost]]:
    """On `jobs` processes; by default one for each core that we may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (jobs := min(jobs or cores, len(items))) == 1:
        yield from enumerate(map(work, items))
        return
    waiting = deque(range(len(items)))
    while waiting:
        # One death breaks the whole pool, so only a try alone shows which item is to blame.
        for suspect in (yield from _until_broken(work, items, waiting, jobs)):
            if (yield from _until_broken(work, items, deque([suspect]), 1)):
                yield suspect, Lost()


def _until_broken(
    work: Callable[[Given], Found], items: Sequence[Given], waiting: deque[int], jobs: int
) -> Generator[tuple[int, Found], None, list[int]]:
    """Work through `waiting` until a process dies, and return the items that were then under way."""
    running: dict[Future[Found], int] = {}
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _end_with_parent) as pool:
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    with _one_thread_each():
                        future = pool.submit(work, items[waiting[0]])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    found = future.result()
                    yield running.pop(future), found
        except BrokenProcessPool:
            return sorted(running.values())
    return []


def _end_with_parent() -> None:
    """Ctrl-C ends a worker with no traceback, and none outlives a command that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Limit the processes that start meanwhile to one thread, since each would otherwise take every core."""
    ours = [name for name in THREAD_COUNTS if name not in os.environ]
    os.environ.update(dict.fromkeys(ours, "1"))
    try:
        yield
    finally:
        for name in ours:
            del os.environ[name]
