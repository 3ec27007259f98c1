"""From a path to bytes and from bytes to text: the one place that knows about gzip and encodings."""

import codecs
import gzip
import hashlib
import io
import os
import zlib
from pathlib import Path

from ingest.errors import InputError
from ingest.limits import MOST_LINE_BYTES, MOST_SMALL_FILE_BYTES

GZIP_MAGIC = b"\x1f\x8b"
CHUNK_BYTES = 2**22
ENDLESS_LINE_BYTES = 64 * MOST_LINE_BYTES
"""A line this long is refused before decoding copies it. A shorter one is left to the reader, which may allow it."""

MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    """The file's content, decompressed if it is gzipped."""
    try:
        with path.open("rb") as file:
            is_packed = file.peek(2)[:2] == GZIP_MAGIC
            stream: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if is_packed else file
            size = 0 if is_packed else os.fstat(file.fileno()).st_size
            if is_packed and file.seekable():
                size = _measure(stream, most_bytes)
            content = io.BytesIO()
            while size <= most_bytes and (chunk := stream.read(CHUNK_BYTES)):
                content.write(chunk)
                size = max(size, content.tell())
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(path, f"the gzip data are cut or damaged ({error}).", "Fetch the file again.") from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}.", "Check the path and its permissions.") from None
    if size > most_bytes:
        raise InputError(path, f"it holds more than the limit of {most_bytes >> 20:,} MiB.", "Split the file.")
    if size == 0:
        raise InputError(path, "the file is empty.", "Fetch or export it again, or leave it out.")
    return content.getvalue()


def _measure(stream: io.BufferedIOBase, most_bytes: int) -> int:
    """Unpacking twice costs little beside parsing, and a file past the limit is then refused with none of it kept."""
    size = 0
    while size <= most_bytes and (chunk := stream.read(CHUNK_BYTES)):
        size += len(chunk)
    stream.seek(0)
    return size


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def decode(content: bytes, path: Path) -> tuple[str, str | None]:
    """The text with plain newlines, and the encoding's name if it had to be guessed."""
    _refuse_endless_line(content, path)
    encoding = next((name for mark, name in MARKED_ENCODINGS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and 0 in head[:2] and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    guessed = None
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        guessed = None if encoding else _guess_encoding(content)
        if guessed is None:
            cause = f"it is not text, or is cut or damaged at byte {error.start:,}."
            raise InputError(path, cause, "Give a text file, a workbook or a Parquet file.") from None
        text = content.decode(guessed)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if "\0" in text:
        place = f"{path}, line {text.count(chr(10), 0, text.index(chr(0))) + 1}"
        raise InputError(place, "it holds zero bytes: it is binary, or damaged.", "Give a text file, whole.")
    return text.replace("\ufeff", ""), guessed  # files joined end to end have a mark in the middle


def _refuse_endless_line(content: bytes, path: Path) -> None:
    if content[:100].removeprefix(codecs.BOM_UTF8).lstrip().startswith((b"{", b"[")):  # JSON needs no line ends
        return
    for start in range(0, len(content) - ENDLESS_LINE_BYTES, ENDLESS_LINE_BYTES):
        if all(content.find(end, start, start + ENDLESS_LINE_BYTES) < 0 for end in b"\n\r"):
            line = max(content.count(end, 0, start) for end in b"\n\r") + 1
            cause = f"the line is longer than the limit of {MOST_LINE_BYTES:,} bytes."
            raise InputError(f"{path}, line {line}", cause, "Give a table with one row to a line.")


def read_small_text(path: Path) -> str:
    """A file that people edit or paste into, with the spaces that web pages and word processors bring made plain."""
    text, _ = decode(read_bytes(path, MOST_SMALL_FILE_BYTES), path)
    return text.replace("\u00a0", " ").replace("\u200b", "")


def _guess_encoding(content: bytes) -> str | None:
    """Telemetry is nearly all ASCII, which gives a detector little to go on: a few odd bytes are taken as Western."""
    from charset_normalizer import from_bytes

    odd_lines = b"\n".join(line for line in content[: 2**20].splitlines() if not line.isascii())
    in_runs = any(
        a > 127 and b > 127 and c > 127 for a, b, c in zip(odd_lines, odd_lines[1:], odd_lines[2:], strict=False)
    )
    best = from_bytes(odd_lines).best() if in_runs else None
    for encoding in [*([best.encoding] if best else []), "cp1252"]:
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return None
