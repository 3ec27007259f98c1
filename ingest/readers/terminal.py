"""What a serial terminal adds to a board's lines: the time of each, colours, and the noise of a start-up."""

import re
from collections.abc import Iterator
from itertools import islice

from ingest.files import filled_lines

RECEIVED = "time_received"
NOISE = "\ufffd"
MAX_NOISE_SHARE = 0.1
SNIFFED_LINES = 100

CLOCK = r"\d\d?:\d\d:\d\d(?:\.\d+)?"
STAMP = rf"(?:\d{{4}}-\d\d-\d\d[ T])?{CLOCK}"
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
PREFIX = re.compile(rf"({STAMP}) ?-?> ?|\[({STAMP})\] ?|\[ *(\d+\.\d+)\] (?=\S)|[IDV] \((\d+)\) ")
"""The Arduino monitor's or a terminal's time, a kernel's seconds, or ESP-IDF's milliseconds."""

SPELT_PREFIX = re.compile(rf"\[\w{{3}} ({'|'.join(MONTHS)}) +(\d\d?) ({CLOCK}) (\d{{4}})\] ?")
BARE_PREFIX = re.compile(rf"({STAMP})[ \t]+")
AFTER_BARE_PREFIX = re.compile(
    r"[A-Za-z][\w ]{0,40}[:=].*|(?![+-]?\d{1,3}(,\d{3})+(\.\d+)?$)[^\s,;]+(, ?[^\s,;]+){2,},?"
)
"""Labels, or three cells between commas. Anything else after a time and a space is the next column of a table."""

COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")


def stamped_lines(text: str) -> Iterator[tuple[int, str | None, str]]:
    """The number, the time prefix and the rest of each line that is not blank."""
    has_bare_prefixes = _has_bare_prefixes(text[: 2**16])
    for number, written in filled_lines(text):
        line = COLOUR.sub("", written).strip()
        if found := PREFIX.match(line) or (BARE_PREFIX.match(line) if has_bare_prefixes else None):
            yield number, next(filter(None, found.groups())), line[found.end() :].strip()
        elif found := SPELT_PREFIX.match(line):
            month, day, clock, year = found.groups()
            yield number, f"{year}-{MONTHS.index(month) + 1:02}-{day:0>2} {clock}", line[found.end() :].strip()
        else:
            yield number, None, line


def with_noise_marked(content: bytes) -> str | None:
    """ASCII text with each run of other bytes as one NOISE. None if those bytes are more than a few."""
    plain = bytes([*b"\t\n\r\x1b", *range(0x20, 0x7F)])
    if len(content.translate(None, plain)) > MAX_NOISE_SHARE * len(content):
        return None
    text = re.sub(rb"[^\t\n\r\x1b -~]+", NOISE.encode(), content).decode()
    return re.sub(r"\r+\n?", "\n", text)


def _has_bare_prefixes(head: str) -> bool:
    """A terminal stamps every line, so a first line with no time is a table's header."""
    lines = [line.strip() for _, line in islice(filled_lines(head), SNIFFED_LINES)]
    prefixes = list(map(BARE_PREFIX.match, lines))
    fitting = sum(bool(found and AFTER_BARE_PREFIX.fullmatch(found.string, found.end())) for found in prefixes)
    return 2 * fitting > len(lines) and prefixes[0] is not None
