"""The mark that `init` leaves for what it cannot know, and the refusal of a mission file that still has one."""

import re
from pathlib import Path

from ingest.errors import InputError, counted

MARK = '"FILL IN"'
STRING_OR_COMMENT = re.compile(r"""(?:"(?:[^"\\]|\\.)*"|'[^']*'|#.*)""")


def marked_lines(text: str) -> list[tuple[int, str]]:
    """The numbers and text of the lines that hold a mark outside comments and longer strings."""
    lines = enumerate(text.split("\n"), 1)
    return [(number, line.strip()) for number, line in lines if MARK in STRING_OR_COMMENT.findall(line)]


def refuse_marks(path: Path, text: str) -> None:
    if marked := marked_lines(text):
        lines = "".join(f"\n  line {number}: {line}" for number, line in marked)
        raise InputError(
            path,
            f"it has {counted(len(marked), 'line')} still to fill in:{lines}",
            f"Replace each {MARK}. The comment above it gives the evidence; confirm a likely value before using it.",
        )
