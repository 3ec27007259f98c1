"""The draft as TOML text, in which a user's names can never become keys or end a comment."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from pipelines.mission.placeholders import MARK

WIDTH = 110
Value = str | float | Iterable["Value"] | Mapping[str, "Value"]


@dataclass(frozen=True)
class Entry:
    """A key and its value as TOML. With no value it is marked for the user, who is offered `likely`.

    `template` has lines that the user may complete and put in its place.
    """

    key: str
    value: str | None
    why: str = field(default="", compare=False)
    likely: str | None = None
    template: tuple[str, ...] = ()


@dataclass(frozen=True)
class Section:
    """A section of the draft. If it is not `active` it is commented out, so that its marks block nothing."""

    header: str
    entries: list[Entry]
    why: str = ""
    active: bool = True


def known(key: str, value: Value, why: str = "") -> Entry:
    return Entry(key, toml(value), why)


def marked(key: str, why: str, likely: Value | None = None) -> Entry:
    return Entry(key, None, why, None if likely is None else toml(likely))


def toml(value: Value) -> str:
    if isinstance(value, str):
        text = '"' + _printable(value.replace("\\", "\\\\").replace('"', '\\"')) + '"'
        return text.replace(" ", "\\u0020") if text == MARK else text
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, Mapping):
        keys = [key if re.fullmatch("[A-Za-z0-9_]+", key) else toml(key) for key in value]
        return "{ " + ", ".join(f"{key} = {toml(each)}" for key, each in zip(keys, value.values(), strict=True)) + " }"
    return f"[{', '.join(map(toml, value))}]"


def render(sections: Iterable[Section]) -> str:
    paragraphs = []
    for section in sections:
        lines = [section.header] if section.header else []
        for entry in section.entries:
            suggestion = f"  # likely: {entry.likely}" if entry.likely else ""
            lines += [*_comment(entry.why), *(f"# {line}" for line in entry.template)]
            lines.append(f"{entry.key} = {entry.value or MARK}{suggestion}")
        lines = lines if section.active else [f"# {line}" for line in lines]
        paragraphs.append("\n".join([*_comment(section.why), *lines]))
    return "\n\n".join(paragraphs) + "\n"


def _comment(text: str) -> list[str]:
    lines = textwrap.wrap(_printable(text), WIDTH, break_long_words=False, break_on_hyphens=False)
    return [f"# {line}" for line in lines]


def _printable(text: str) -> str:
    # A name that is not valid Unicode has lone surrogates, which TOML cannot spell.
    text = re.sub("[\ud800-\udfff]", "?", text)
    return "".join(c if c.isprintable() else f"\\u{ord(c):04X}" if ord(c) < 2**16 else f"\\U{ord(c):08X}" for c in text)
