"""From a path to bytes and from bytes to text: the one place that knows about gzip and encodings."""

import codecs
import gzip
import hashlib
import io
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ingest.errors import InputError, line_too_long, too_large
from ingest.limits import MAX_LINE_BYTES, MAX_SMALL_FILE_BYTES

GZIP_MAGIC = b"\x1f\x8b"
END_OF_FILE = "\x1a"
CHUNK_BYTES = 2**22
ENCODING_HEAD_BYTES = 2**20
ENDLESS_LINE_BYTES = 64 * MAX_LINE_BYTES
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
    content = io.BytesIO()
    with _opened(path, most_bytes) as stream:
        # Unpacking twice costs little beside parsing, and a file past the limit is then refused with none of it kept.
        if isinstance(stream, gzip.GzipFile) and path.is_file():
            for _ in _chunks(stream, path, most_bytes):
                pass
            stream.seek(0)
        content.writelines(_chunks(stream, path, most_bytes))
    if content.tell() == 0:
        raise InputError(path, "the file is empty.", "Fetch or export it again, or leave it out.")
    return content.getvalue()


def read_head(path: Path, size: int, most_bytes: int) -> bytes:
    with _opened(path, most_bytes) as stream:
        return stream.read(size)


def read_chunks(path: Path, most_bytes: int) -> Iterator[bytes]:
    with _opened(path, most_bytes) as stream:
        yield from _chunks(stream, path, most_bytes)


@contextmanager
def _opened(path: Path, most_bytes: int) -> Iterator[io.BufferedIOBase]:
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] == GZIP_MAGIC:
                yield gzip.GzipFile(fileobj=file)
            elif os.fstat(file.fileno()).st_size > most_bytes:
                raise too_large(path, most_bytes)
            else:
                yield file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(path, f"the gzip data are cut or damaged ({error}).", "Fetch the file again.") from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}.", "Check the path and its permissions.") from None


def _chunks(stream: io.BufferedIOBase, path: Path, most_bytes: int) -> Iterator[bytes]:
    size = 0
    while chunk := stream.read(CHUNK_BYTES):
        if (size := size + len(chunk)) > most_bytes:
            raise too_large(path, most_bytes)
        yield chunk


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def decode(content: bytes, path: Path) -> tuple[str, str | None]:
    """The text with plain newlines, and the encoding's name if it had to be guessed."""
    _refuse_endless_line(content, path)
    encoding, is_guess = find_encoding(content[:ENCODING_HEAD_BYTES], lambda: [content], path)
    return _plain(content.decode(encoding).removesuffix(END_OF_FILE), path, 0), encoding if is_guess else None


def find_encoding(head: bytes, chunks: Callable[[], Iterable[bytes]], path: Path) -> tuple[str, bool]:
    """The first likely encoding that fits the whole file, and whether it is a guess."""
    stated = next((name for mark, name in MARKED_ENCODINGS if head.startswith(mark)), None)
    start = head[:2000]
    if stated is None and 0 in start[:2] and start.count(0) > len(start) // 3:
        stated = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if (fault := _first_fault(chunks(), stated or "utf-8")) is None:
        return stated or "utf-8", False
    for guess in () if stated else _likely_encodings(head):
        if _first_fault(chunks(), guess) is None:
            return guess, True
    cause = f"it is not text, or is cut or damaged at byte {fault:,}."
    raise InputError(path, cause, "Give a text file, a workbook or a Parquet file.")


def decode_pieces(chunks: Iterable[bytes], encoding: str, path: Path) -> Iterator[str]:
    """What `decode` gives, cut at line ends. Each piece but the last ends with its newline."""
    rest, lines_before = "", 0
    try:
        for text in codecs.iterdecode(chunks, encoding):
            # A carriage return at the very end may be half of a line end.
            if cut := rest.rfind("\n") + 1 or rest.rstrip("\r").rfind("\r") + 1:
                yield (piece := _plain(rest[:cut], path, lines_before))
                lines_before += piece.count("\n")
            elif len(rest) > MAX_LINE_BYTES:
                raise line_too_long(path, lines_before + 1)
            rest = rest[cut:] + text
    except UnicodeDecodeError:
        raise InputError(path, "it changed while it was being read.", "Try again when it is complete.") from None
    yield _plain(rest.removesuffix(END_OF_FILE), path, lines_before)


def _plain(text: str, path: Path, lines_before: int) -> str:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        place = f"{path}, line {lines_before + text.count(chr(10), 0, text.index(chr(0))) + 1}"
        raise InputError(place, "it holds zero bytes: it is binary, or damaged.", "Give a text file, whole.")
    return text.replace("\ufeff", "")  # files joined end to end have a mark in the middle


def _first_fault(chunks: Iterable[bytes], encoding: str) -> int | None:
    """The first byte that cannot be decoded."""
    decoder, size = codecs.getincrementaldecoder(encoding)(), 0
    try:
        for chunk in chunks:
            size += len(chunk)
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return size - len(error.object) + error.start
    return None


def _refuse_endless_line(content: bytes, path: Path) -> None:
    if content[:100].removeprefix(codecs.BOM_UTF8).lstrip().startswith((b"{", b"[")):  # JSON needs no line ends
        return
    for start in range(0, len(content) - ENDLESS_LINE_BYTES, ENDLESS_LINE_BYTES):
        if all(content.find(end, start, start + ENDLESS_LINE_BYTES) < 0 for end in b"\n\r"):
            raise line_too_long(path, max(content.count(end, 0, start) for end in b"\n\r") + 1)


def filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number and without its indent. Blank lines take no memory."""
    number, position = 1, 0
    for line in re.finditer(r"\S.*", text):
        number, position = number + text.count("\n", position, line.start()), line.start()
        yield number, line[0]


def read_small_text(path: Path) -> str:
    """A file that people edit or paste into, with the spaces that web pages and word processors bring made plain."""
    text, _ = decode(read_bytes(path, MAX_SMALL_FILE_BYTES), path)
    return text.replace("\u00a0", " ").replace("\u200b", "")


def _likely_encodings(head: bytes) -> list[str]:
    """Telemetry is nearly all ASCII, which gives a detector little to go on: a few odd bytes are taken as Western."""
    from charset_normalizer import from_bytes

    odd_lines = b"\n".join(line for line in head.splitlines() if not line.isascii())
    in_runs = any(
        a > 127 and b > 127 and c > 127 for a, b, c in zip(odd_lines, odd_lines[1:], odd_lines[2:], strict=False)
    )
    best = from_bytes(odd_lines).best() if in_runs else None
    return [*([best.encoding] if best else []), "cp1252"]
