"""A Yamcs command stack, in which each field is an argument of a command."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from ingest.errors import quoted
from pipelines.mission.uplink_formats import YamcsKeys
from pipelines.mission.uplink_table import Field
from pipelines.uplink.formats.table import Contents, Counts, Table, Unreadable
from pipelines.uplink.formats.text import as_json, json_value, numbers_of

SCHEMA = "https://yamcs.org/schema/stack.schema.json"


class Yamcs(YamcsKeys, Table):
    """A command stack. Without `command`, each field is named COMMAND/ARGUMENT.

    A member of an aggregate is ARGUMENT.MEMBER. Yamcs takes an aggregate only whole, as an object.
    """

    TITLE = "Yamcs command stack"

    def check(self, counts: Counts) -> None:
        for field in (field for field in self.fields if not all(self._address(field))):
            raise ValueError(f'give command, or name {quoted(field.name)} like "/SAT/ADCS/SET_BIAS/x"')
        addresses = {self._address(field) for field in self.fields}
        for command, argument in sorted(addresses):
            if not all(parts := argument.split(".")):
                raise ValueError(f'{quoted(argument)} lacks a name beside a dot: write a member like "bias.x"')
            for outer in (".".join(parts[:depth]) for depth in range(1, len(parts))):
                if (command, outer) in addresses:
                    raise ValueError(f"{quoted(outer)} is both a field and the aggregate of {quoted(argument)}")

    def write(self, contents: Contents) -> bytes:
        """Users' words go into comments, which are plain; a text step would be Markdown."""
        commands: dict[str, list[Field]] = {}
        for field in self.fields:
            commands.setdefault(self._address(field)[0], []).append(field)
        steps = [
            {
                "type": "command",
                "name": command,
                "arguments": _arguments({self._address(f)[1]: json_value(f, contents[f.name]) for f in fields}),
                "comment": "; ".join(filter(None, [self.description, *(f"{f.name}: {f.meaning}" for f in fields)])),
            }
            for command, fields in commands.items()
        ]
        stack = {"$schema": SCHEMA, "advancement": {"acknowledgment": "Acknowledge_Queued", "wait": 0}, "steps": steps}
        return json.dumps(stack, indent=2, allow_nan=False).encode() + b"\n"

    def read(self, content: bytes, counts: Counts) -> Contents:
        try:
            commands = (step for step in as_json(content)["steps"] if step["type"] == "command")
            given = {
                (step["name"], name): value
                for step in commands
                for argument in step.get("arguments", ())
                for name, value in _members(argument["name"], argument["value"])
            }
        except (LookupError, TypeError, RecursionError):
            raise Unreadable("it is not a command stack") from None
        return {field.name: numbers_of(field, given.get(self._address(field)), counts) for field in self.fields}

    def remarks(self) -> list[str]:
        return ["The names of commands and arguments were not checked against a mission database."]

    def _address(self, field: Field) -> tuple[str, str]:
        command, _, argument = field.name.rpartition("/")
        return (self.command, field.name) if self.command else (command, argument)


def _arguments(values: Mapping[str, Any]) -> list[dict[str, Any]]:
    nested: dict[str, Any] = {}
    for name, value in values.items():
        *outer, member = name.split(".")
        aggregate = nested
        for part in outer:
            aggregate = aggregate.setdefault(part, {})
        aggregate[member] = value
    return [{"name": name, "value": value} for name, value in nested.items()]


def _members(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for member, inner in value.items():
            yield from _members(f"{name}.{member}", inner)
    else:
        yield name, value
