"""Work on the workers of a Dask scheduler that the user runs."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any, TypeVar

from ingest.errors import InputError, quoted
from pipelines.core.parallel.local import Lost

Given = TypeVar("Given")
Found = TypeVar("Found")
ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>\d{1,5})")
CONNECT_WAIT_S, WORKER_WAIT_S = 10.0, 60.0
POLL_S, ROLL_CALL_S = 0.02, 1.0
SAME_RELEASE = "Install the same release of postpass for the scheduler and every worker."


def check_address(address: str) -> None:
    if not (found := ADDRESS.fullmatch(address)) or not 0 < int(found["port"]) < 2**16:
        raise InputError("--scheduler", f"{quoted(address)} is not an address.", "Write it like tcp://HOST:8786.")
    if find_spec("distributed") is None:
        raise InputError("--scheduler", "it needs Dask.", "Install postpass with its extra: pip install '.[cluster]'")


def on_cluster(
    work: Callable[[Given], Found], items: Sequence[Given], address: str
) -> Iterator[tuple[int, Found | Lost]]:
    """Run work on a Dask cluster, whose scheduler gives a dead worker's items to the others."""
    distributed = import_module("distributed")
    try:
        client = distributed.Client(address, timeout=CONNECT_WAIT_S, set_as_default=False)
    except (OSError, RuntimeError) as error:
        remedy = "Check the address, and that `dask scheduler` runs there."
        raise InputError(address, f"no scheduler answers: {error}.", remedy) from None
    try:
        # The item is bound to its call, since Dask would look inside an argument for work of its own.
        calls = [partial(_on_worker, version("postpass"), work, item) for item in items]
        places = {client.submit(call, pure=False, priority=-index): index for index, call in enumerate(calls)}
        for future in _ended(client, distributed.as_completed(places, loop=client.loop), address):
            yield places.pop(future), _result(future, distributed.KilledWorker, address)
    finally:
        client.close()


def _on_worker(release: str, work: Callable[[Given], Found], item: Given) -> Found:
    if (own := version("postpass")) != release:
        raise InputError("--scheduler", f"a worker has postpass {own}, and this is {release}.", SAME_RELEASE)
    return work(item)


def _ended(client: Any, futures: Any, address: str) -> Iterator[Any]:
    """Yield futures as they finish, and give up if there is no worker, for which Dask itself would wait for ever."""
    called = staffed = time.monotonic()
    while not futures.is_empty():
        if futures.has_ready():
            yield next(futures)
            continue
        time.sleep(POLL_S)
        if time.monotonic() - called > ROLL_CALL_S:
            try:
                if client.status != "running":
                    raise _scheduler_lost(address)
                has_workers = bool(client.nthreads())
            except (OSError, CancelledError):
                raise _scheduler_lost(address) from None
            called = time.monotonic()
            staffed = called if has_workers else staffed
            if called - staffed > WORKER_WAIT_S:
                cause = f"the scheduler has had no worker for {WORKER_WAIT_S:g} s."
                raise InputError(address, cause, f"Start some with `dask worker {address}`, and run this again.")


def _result(future: Any, killed: type[Exception], address: str) -> Any:
    try:
        return future.result()
    except killed:
        return Lost()
    except CancelledError:
        raise _scheduler_lost(address) from None
    except Exception as error:
        missing = next((e for e in (error, error.__cause__) if isinstance(e, ImportError)), None)
        if missing or "deserialization" in str(error):
            raise InputError(address, f"the cluster cannot load the work: {missing or error}", SAME_RELEASE) from None
        raise


def _scheduler_lost(address: str) -> InputError:
    return InputError(address, "the scheduler went away.", "Start it, and run this command again.")
