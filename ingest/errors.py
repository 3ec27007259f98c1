"""The error that every fault in a user's input becomes."""

import difflib
from collections.abc import Iterable, Sequence

from ingest.limits import MAX_LINE_BYTES


class InputError(Exception):
    """Bad input: where it is, what is wrong with it, and what to do."""

    def __init__(self, place: object, cause: str, remedy: str) -> None:
        super().__init__(str(place), cause, remedy)
        self.place, self.cause, self.remedy = str(place), cause, remedy

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}\n{self.remedy}"


def no_rows(place: object) -> InputError:
    return InputError(place, "it holds no rows of data.", "Fetch or export it again, or leave it out.")


def line_too_long(path: object, line: int, remedy: str = "Give a table with one row to a line.") -> InputError:
    return InputError(f"{path}, line {line}", f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes.", remedy)


def too_large(path: object, most_bytes: int, remedy: str = "Split the file.") -> InputError:
    return InputError(path, f"its content is larger than the limit of {most_bytes >> 20:,} MiB.", remedy)


def quoted(text: object) -> str:
    """A user's text, short enough for a message and with control characters spelt out."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def on_lines(numbers: Sequence[int], word: str = "line") -> str:
    """Such as "on lines 3, 7 and 12 more"."""
    return f"on {word}{'s' * (len(numbers) > 1)} {listed(map(str, numbers), 8)}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest name, followed by a space; or nothing."""
    folded = {other.casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1)
    return f"Did you mean {quoted(folded[nearest[0]])}? " if nearest else ""


def match_name(name: str, known: Iterable[str]) -> str | None:
    """`name` itself, or else the only known name that differs from it in letter case alone."""
    alike = {other for other in known if other.casefold() == name.casefold()}
    return name if name in alike else alike.pop() if len(alike) == 1 else None
