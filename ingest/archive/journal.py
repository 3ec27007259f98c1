"""Changing several files of the archive as one.

New files are written under `.staging`. Renaming that folder to `.commit` is the moment of change; its files are then
moved into place. Whoever next takes the lock finishes a `.commit` that was interrupted, and discards a `.staging`.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ingest.errors import InputError

STAGING, COMMIT, LOCK, DELETIONS = ".staging", ".commit", ".lock", "deletions.json"
LOCK_WAIT_S = 600


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Hold the archive, in a whole state. One that cannot be written is read without the lock."""
    writable = os.access(root, os.W_OK)
    try:
        with FileLock(root / LOCK, timeout=LOCK_WAIT_S) if writable else nullcontext():
            if (root / COMMIT).exists():
                _finish(root)
            yield
    except Timeout:
        cause = f"another postpass has held it for over {LOCK_WAIT_S // 60} minutes."
        raise InputError(root, cause, "Wait for that command to end, or stop it.") from None
    except OSError as error:
        cause = f"the archive cannot be used: {error.strerror or error}."
        raise InputError(error.filename or root, cause, "Check the free space and the permissions.") from None


class Change:
    """Files to put in place and to delete, named relative to the archive."""

    def __init__(self, root: Path) -> None:
        self._staging = root / STAGING
        self.deletions: list[str] = []

    def path_for(self, name: str) -> Path:
        path = self._staging / "files" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


@contextmanager
def changing(root: Path) -> Iterator[Change]:
    """Under the lock: all that is written through the Change takes effect, or none of it."""
    staging = root / STAGING
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        change = Change(root)
        yield change
        (staging / DELETIONS).write_text(json.dumps(change.deletions))
        for path in _files_under(staging):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        staging.replace(root / COMMIT)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    _finish(root)


def _finish(root: Path) -> None:
    commit = root / COMMIT
    for path in _files_under(commit / "files"):
        target = root / path.relative_to(commit / "files")
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    if (commit / DELETIONS).exists():
        for name in json.loads((commit / DELETIONS).read_text()):
            (root / name).unlink(missing_ok=True)
            for parent in Path(name).parents[:-1]:
                with suppress(OSError):  # not empty
                    (root / parent).rmdir()
    shutil.rmtree(commit)


def _files_under(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]
