"""The catalog of a few days, at little cost however many files it lists: only their lines of it are parsed."""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from ingest.archive.catalog import (
    CATALOG_NAME,
    CHECKSUM_MARK,
    FILES_MARK,
    FORMAT,
    HASHES_MARK,
    SPARE_NAME,
    UNDATED,
    Catalog,
    day_name,
    load_catalog,
)
from ingest.times.span import Span
from ingest.times.stamps import DAY_NS

MAX_DAYS = 40
"""Each day takes a text search, so beyond this many it is quicker to parse the whole catalog."""

Days = tuple[str, str]


def days_of(span_ns: Span, run: str | None) -> Days:
    """The first and the last day of a span, as the catalog names them."""
    return (UNDATED, UNDATED) if run else (day_name(span_ns[0] // DAY_NS), day_name(span_ns[1] // DAY_NS))


class Excerpts:
    """A cache of the last catalog that passed its checks, which are repeated only when the file changes."""

    def __init__(self) -> None:
        self._sound: tuple[bytes, dict[Days, Catalog]] = (b"", {})

    def load(self, root: Path, days: Days) -> Catalog:
        """Load these days' catalog, with the lock held.

        A suspect or differently laid out file goes to `load_catalog`.
        """
        with suppress(OSError, ValueError):
            content, known = self._sound
            if not content or not _holds(root / CATALOG_NAME, content):
                content, known = (root / CATALOG_NAME).read_bytes(), {}
                if not (_holds(root / SPARE_NAME, content) and _fits_checksum(content)):
                    raise ValueError("in doubt")
            if days not in known:
                known = {days: _excerpt(content, days)}
            self._sound = content, known
            return known[days]
        return load_catalog(root).of_days(*days)


def _holds(path: Path, content: bytes) -> bool:
    size = 0
    with path.open("rb") as file:
        while chunk := file.read(2**16):
            if not content.startswith(chunk, size):
                return False
            size += len(chunk)
    return size == len(content)


def _fits_checksum(content: bytes) -> bool:
    """Whether the catalog's text matches its checksum, which was taken of that text without its line ends."""
    end = content.rindex(CHECKSUM_MARK.encode())
    digest = hashlib.sha256(memoryview(content.replace(b"\n", b""))[: end - len(content) + 2])
    digest.update(b"}}")
    return content[end:] == f'{CHECKSUM_MARK}"{digest.hexdigest()}"}}\n'.encode()


def _excerpt(content: bytes, days: Days) -> Catalog:
    files_at, hashes_at = content.index(FILES_MARK.encode()), content.rindex(HASHES_MARK.encode())
    if not content.startswith(f'{{"format":{FORMAT},'.encode()):
        raise ValueError("another format")
    in_files, in_hashes = ([UNDATED.encode()], [b"runs/"]) if days[0] == UNDATED else (_day_names(days),) * 2
    files = _lines_with(in_files, content, files_at + len(FILES_MARK), hashes_at)
    hashes = _lines_with(in_hashes, content, hashes_at + len(HASHES_MARK), content.rindex(CHECKSUM_MARK.encode()))
    text = b'%s,"files":[%s],"data_sha256":{%s}}' % (content[:files_at], files, hashes)
    return Catalog.model_validate_json(text).of_days(*days)


def _day_names(days: Days) -> list[bytes]:
    first, last = np.array(days, "datetime64[D]").astype(int)
    if last - first >= MAX_DAYS:
        raise ValueError("too many days")
    return [day_name(day).encode() for day in range(first, last + 1)]


def _lines_with(words: list[bytes], content: bytes, start: int, stop: int) -> bytes:
    """The lines that hold any of these words, in the file's order and joined by commas."""
    lines = {}
    for word in words:
        end = start
        while (found := content.find(word, end, stop)) >= 0:
            begin, end = content.rindex(b"\n", 0, found) + 1, content.index(b"\n", found)
            lines[begin] = content[begin:end].removesuffix(b",")
    return b",".join(lines[begin] for begin in sorted(lines))
