"""What the text formats share: keeping a user's words harmless, and reading a file as an editor saved it."""

import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ingest.errors import InputError, quoted
from ingest.files import decode
from pipelines.mission.uplink_table import Field, Number
from pipelines.uplink.formats.table import Counts, Unreadable


def one_line(words: str) -> str:
    """Printable ASCII, with no backslash to join it to the next line."""
    plain = unicodedata.normalize("NFKD", " ".join(words.replace("\u00b5", "u").replace("\\", "/").split()))
    return re.sub(r"[^ -~]", "?", "".join(letter for letter in plain if not unicodedata.combining(letter)))


def identifier(name: str) -> str:
    word = re.sub(r"\W+", "_", one_line(name), flags=re.ASCII).strip("_")
    return word if word[:1].isalpha() else f"n{word}"


def require_distinct(names: Sequence[str], language: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"two fields would both be called {name} in {language}")
        seen.add(name)


def as_text(content: bytes) -> str:
    try:
        return decode(content, Path())[0]
    except InputError:
        raise Unreadable("it is not text") from None


def as_json(content: bytes) -> Any:
    try:
        return json.loads(as_text(content), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise Unreadable(f"it is not JSON, at line {error.lineno}: {error.msg}") from None
    except RecursionError:
        raise Unreadable("it is nested too deeply") from None


def json_value(field: Field, numbers: Sequence[Number]) -> Any:
    """A whole number past 2**53 goes as text, which no JSON reader rounds."""
    spelt = [
        bool(n)
        if field.type == "bool"
        else float(field.spell(n))
        if field.is_float
        else n
        if abs(n) <= 2**53
        else str(n)
        for n in numbers
    ]
    return spelt if len(spelt) > 1 else spelt[0]


def numbers_of(field: Field, given: object, counts: Counts) -> list[Number]:
    """`given` is what a file holds for this field: one thing, a list, or None."""
    if given is None:
        raise Unreadable(f"it has no {quoted(field.name)}")
    items: Iterable[object] = given if isinstance(given, list) else [given]
    if len(numbers := [_parse(field, item) for item in items]) != counts[field.name]:
        raise Unreadable(f"{quoted(field.name)} has {len(numbers)} numbers, and the table has {counts[field.name]}")
    return numbers


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise Unreadable("it gives one name twice")
    return table


def _parse(field: Field, given: object) -> Number:
    """A number from a text file, as its type would hold it."""
    try:
        if field.is_float:
            with np.errstate(over="ignore"):
                return float(field.dtype.type(float(str(given))))
        return {"true": 1, "false": 0}[text] if (text := str(given).lower()) in ("true", "false") else int(text)
    except ValueError:
        raise Unreadable(f"{quoted(field.name)} holds {quoted(given)}, which is no {field.type}") from None
