"""Changing several files of the archive as one.

New files are written under `.staging`. Renaming that folder to `.commit` is the moment of change; its files are then
moved into place. Whoever next takes the lock finishes a `.commit` that was interrupted, and discards a `.staging`.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ingest.archive.damage import Damage
from ingest.errors import InputError

STAGING, COMMIT, LOCK, DELETIONS = ".staging", ".commit", ".lock", "deletions.json"
LOCK_WAIT_S = 600


@contextmanager
def locked(root: Path) -> Iterator[None]:
    """Lock the archive and finish any interrupted change. A read-only archive is read without the lock."""
    writable = os.access(root, os.W_OK)
    try:
        with FileLock(root / LOCK, timeout=LOCK_WAIT_S) if writable else nullcontext():
            if (root / COMMIT).exists():
                _finish(root)
            if writable:
                shutil.rmtree(root / STAGING, ignore_errors=True)
            yield
    except Timeout:
        cause = f"another postpass has held it for over {LOCK_WAIT_S // 60} minutes."
        raise InputError(root, cause, "Wait for that command to end, or stop it.") from None
    except OSError as error:
        cause = f"the archive cannot be used: {os.strerror(error.errno) if error.errno else error}."
        state = (
            "The last change is saved, and the next command will finish it."
            if os.path.isdir(root / COMMIT)  # noqa: PTH112  Path.is_dir can raise
            else "Nothing in the archive was changed."
        )
        remedy = f"Check the free space and the permissions, and try again. {state}"
        raise InputError(error.filename or root, cause, remedy) from None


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
    """A transaction: all that is written through the Change takes effect, or none of it. Hold the lock first."""
    staging = root / STAGING
    staging.mkdir()
    try:
        change = Change(root)
        yield change
        (staging / DELETIONS).write_text(json.dumps(change.deletions))
        for path in _files_under(staging):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        _sync_folders([staging, *(path for path in staging.rglob("*") if path.is_dir())])
        staging.replace(root / COMMIT)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    _finish(root)


def _finish(root: Path) -> None:
    commit = root / COMMIT
    deletions, names = (
        _deletions(commit),
        [path.relative_to(commit / "files") for path in _files_under(commit / "files")],
    )
    _sync_folders([root])
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (commit / "files" / name).replace(root / name)
    for name in deletions:
        (root / name).unlink(missing_ok=True)
        for parent in name.parents[:-1]:
            with suppress(OSError):  # not empty
                (root / parent).rmdir()
    _sync_folders({root / parent for name in (*names, *deletions) for parent in name.parents})
    shutil.rmtree(commit)


def _deletions(commit: Path) -> list[Path]:
    path = commit / DELETIONS
    with suppress(ValueError, TypeError, RecursionError):
        names = [Path(name) for name in json.loads(path.read_bytes())] if path.exists() else []
        if not any(name.anchor or ".." in name.parts for name in names):
            return names
    remedy = "Delete it, then run `postpass status --verify`, which names any file that is left over."
    raise Damage(path, "this record of an interrupted change is damaged.", remedy)


def _sync_folders(folders: Iterable[Path]) -> None:
    """Flush folders to disk where the system allows, so that a power cut cannot reorder the renames."""
    for folder in folders:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _files_under(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]
