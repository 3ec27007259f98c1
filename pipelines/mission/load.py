"""Reading the mission file, and saying where and why it is wrong."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ingest.errors import InputError, did_you_mean, listed, quoted
from ingest.files import read_small_text, sha256_of
from pipelines.mission.placeholders import refuse_marks
from pipelines.mission.schema import Mission
from pipelines.mission.uplink_formats import keys_of_format

Model = TypeVar("Model", bound=BaseModel)
SECTION_PAGES = {"source": "inputs", "uplink": "uplink", "thrusters": "thrusters"}
"""The sections of the mission file whose keys have a page of the manual to themselves."""


@dataclass(frozen=True)
class SettingsFile:
    path: Path
    text: str

    def at(self, key: str | Sequence[str | int]) -> str:
        """A key with dots, or its parts with the places in lists between them."""
        return _place(self.path, self.text, key.split(".") if isinstance(key, str) else key)

    def document(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise _syntax_error(self.path, self.text, error) from None
        except RecursionError:
            cause = "its lists or tables are nested too deeply."
            raise InputError(self.path, cause, "No key needs more than four levels.") from None

    def validated(self, model: type[Model], document: dict[str, Any], page: str) -> Model:
        """`page` is the page of the manual that describes it."""
        try:
            return model.model_validate(document, context={"folder": self.path.parent})
        except ValidationError as error:
            # A misspelt key also leaves the right one missing: name the cause, not the effect.
            first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
            place = self.at(first["loc"]) if first["loc"] else self.path
            raise InputError(place, *_explain(first, model, document, page)) from None


@dataclass(frozen=True)
class MissionFile(SettingsFile):
    mission: Mission

    @property
    def provenance(self) -> dict[str, str | None]:
        """The `mission` entry of the results' provenance."""
        return {
            "name": self.mission.name,
            "object_id": self.mission.object_id,
            "file": self.path.name,
            "sha256": sha256_of(self.path),
            "text": self.text,
        }


def load_mission(path: Path) -> MissionFile:
    if not path.exists():
        raise InputError(
            path, "there is no such mission file.", "Name it with -m, or draft one with `postpass init FILE...`."
        )
    file = SettingsFile(path, read_small_text(path))
    refuse_marks(path, file.text)
    return MissionFile(path, file.text, file.validated(Mission, file.document(), "mission"))


def _syntax_error(path: Path, text: str, error: tomllib.TOMLDecodeError) -> InputError:
    cause, _, where = str(error).partition(" (at ")
    number = re.search(r"line (\d+)", where)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    remedy = "Text needs straight quotes, numbers a decimal point, and each bracket its partner."
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        remedy = 'Replace the curly quotes with straight ones (").'
    elif "\\" in line:
        remedy = "Write a path with forward slashes."
    place = f"{path}, line {number[1]}" if number else f"{path}, at its end"
    return InputError(place, f"this is not valid TOML: {cause}{f' in {quoted(line.strip())}' if line else ''}.", remedy)


def _explain(error: ErrorDetails, model: type[BaseModel], document: dict[str, Any], page: str) -> tuple[str, str]:
    keys = [part for part in error["loc"] if isinstance(part, str)]
    look_up = f"`postpass docs {SECTION_PAGES.get(keys[0], page) if keys else page}` describes each key."
    if error["type"] == "extra_forbidden":
        known = _keys_under(model, error["loc"][:-1], document)
        remedy = did_you_mean(keys[-1], known) + f"The keys here are {listed(known, 20)}."
        return f"{quoted(keys[-1])} is not a known key.", remedy
    if error["type"] == "missing":
        return f"{keys[-1]} is missing, and has no default.", f"Add it; {look_up}"
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if error["type"] in ("model_type", "dict_type", "tuple_type"):
        cause = f"it should be {'a list' if error['type'] == 'tuple_type' else 'one table of keys'}"
    found = (
        "" if isinstance(error["input"], dict) or error["type"] == "value_error" else f", not {quoted(error['input'])}"
    )
    return f"{cause}{found}.", f"Correct it; {look_up}"


def _keys_under(section: type[BaseModel], location: Sequence[str | int], document: dict[str, Any]) -> list[str]:
    if location[:1] == ("uplink",):
        tables = document["uplink"]
        section = keys_of_format(tables[int(location[1])] if isinstance(tables, list) else tables)
    for key in location:
        if isinstance(key, str) and key in (known := keys_of(section)):  # the others are names that the user chose
            section = next(sections_in(known[key]), section)
    return list(keys_of(section))


def keys_of(section: type[BaseModel]) -> dict[str, Any]:
    """The type of each key, by its name in the file."""
    return {field.alias or name: field.annotation for name, field in section.model_fields.items()}


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from sections_in(inner)


def _place(path: Path, text: str, location: Sequence[str | int]) -> str:
    """A key's place, such as "mission.toml, line 9, gyro.unit", found by search since tomllib keeps no lines."""
    keys = [part for part in location if isinstance(part, str)]
    lines = [line.partition("#")[0] for line in text.split("\n")]
    headers = {n: found[1] for n, line in enumerate(lines) if (found := re.match(r"\s*\[+\s*([A-Za-z_][\w.]*)", line))}
    inside = [n for n, name in headers.items() if name.partition(".")[0] == keys[0]]
    own = [n for n in inside if headers[n] == keys[0]] or inside
    number, end = None, min(headers, default=len(lines))
    if own:
        nth = location[1] if len(location) > 1 and isinstance(location[1], int) else 0
        number = own[min(nth, len(own) - 1)]
        end = min((n for n in headers if n > number and (n in own or n not in inside)), default=len(lines))
    for before, part in zip([None, *location], location, strict=False):
        rest = range(number or 0, end)
        if isinstance(part, str) and not (own and before is None):
            pattern = re.compile(rf"(?<![\w-]){re.escape(part)}\"?\s*[=\]]")
            number = next((n for n in rest if pattern.search(lines[n])), number)
        elif before == "fields":
            # A field starts at a brace that is no key's value, or at a header of its own.
            starts = [n for n in rest for _ in re.findall(r"(?:^|[\[,])\s*\{|\.fields\s*\]\]", lines[n])]
            number, end = [*starts[int(part) :], number][0], [*starts[int(part) + 1 :], end - 1][0] + 1
    return f"{path}{'' if number is None else f', line {number + 1}'}, {'.'.join(keys)}"
