"""Telling a damaged file of the archive from a sound one."""

from collections.abc import Iterable
from pathlib import Path

from ingest.errors import InputError
from ingest.files import sha256_of


class Damage(InputError):
    """A file of the archive is not as it was written."""


def fault_in(path: Path, sha256: str) -> str | None:
    """What is wrong with a file that should have this hash, if anything."""
    try:
        return None if sha256_of(path) == sha256 else "is damaged: its SHA-256 is not the one recorded"
    except FileNotFoundError:
        return "is missing"
    except OSError as error:
        return f"cannot be read ({error.strerror})"


def restore_or_ingest(names: Iterable[str]) -> str:
    """The remedy for a damaged day. It lists every source file, since the day can only be rebuilt from all of them."""
    return (
        f"Restore it from a backup, or ingest its source files again, in one command: {', '.join(names)}. "
        "If they are lost too, take each out with `postpass ingest --remove NAME`, which drops all its rows."
    )


def unlisted(path: Path) -> Damage:
    remedy = "Move it out of the archive. If its rows are wanted, ingest their source files again."
    return Damage(path, "the catalog does not list this data file, so postpass leaves its rows out.", remedy)
