"""Replacing a folder's files as one change, while other people's files stay in it.

The new files are first written in a work folder, so a full disk changes nothing. Then only renames are left. The
manifest leaves first and comes back last, so a folder that has one is whole. If the renames fail they are undone, and
if they are killed, whoever next takes the lock undoes them.
"""

import json
import os
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

WORK, LOCK = ".postpass-change", ".postpass-lock"
NEW, OLD, INCOMING = "new", "old", "incoming.json"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands out of a folder that exists, and undo any change that was cut short."""
    with ExitStack() as stack:
        if not _lock_itself(folder, stack):
            stack.enter_context(FileLock(folder / LOCK))
        _settle(folder)
        yield


def replace_files(folder: Path, outgoing: Sequence[str], incoming: Mapping[str, bytes]) -> None:
    """Move files out and then in, in the order given. The last one in completes the change. Hold the lock first."""
    work = folder / WORK
    try:
        for name, content in incoming.items():
            _write(work / NEW / name, content)
        _write(work / NEW / f".{INCOMING}", json.dumps(list(incoming)).encode())
        _move(work / NEW / f".{INCOMING}", work / INCOMING)
        for name in (name for name in outgoing if os.path.lexists(folder / name) and not (folder / name).is_dir()):
            _move(folder / name, work / OLD / name)
        for name in incoming:
            _move(work / NEW / name, folder / name)
    finally:
        _settle(folder)


def _lock_itself(folder: Path, stack: ExitStack) -> bool:
    """Lock the folder with no lock file to leave behind. Windows and some network file systems cannot."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            return True
    return False


def _settle(folder: Path) -> None:
    """Undo an unfinished change, and clear away the work folder. This too may be cut short and repeated."""
    work = folder / WORK
    if not work.exists():
        return
    incoming = _incoming(work)
    if incoming and (work / NEW / incoming[-1]).exists():
        for name in reversed(incoming):
            if not (work / NEW / name).exists() and (folder / name).exists():
                _move(folder / name, work / NEW / name)
        old = [path.relative_to(work / OLD) for path in (work / OLD).rglob("*") if not path.is_dir()]
        for path in sorted(old, key=lambda path: path == Path(incoming[-1])):
            _move(work / OLD / path, folder / path)
    (work / INCOMING).unlink(missing_ok=True)
    shutil.rmtree(work, ignore_errors=True)


def _incoming(work: Path) -> list[str]:
    """The names being moved in; none if the renames had not begun."""
    with suppress(FileNotFoundError, ValueError, TypeError):
        names = json.loads((work / INCOMING).read_bytes())
        return [name for name in names if not Path(name).anchor and ".." not in Path(name).parts]
    return []


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # some file systems report a full disk only now


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(source, target)  # a subfolder may be a link to another disk
