"""A Yamcs command stack, in which each field is an argument of a command."""

import json

from ingest.errors import quoted
from pipelines.mission.uplink_formats import YamcsKeys
from pipelines.mission.uplink_table import Field
from pipelines.uplink.formats.table import Contents, Counts, Table, Unreadable
from pipelines.uplink.formats.text import as_json, json_value, numbers_of

SCHEMA = "https://yamcs.org/schema/stack.schema.json"


class Yamcs(YamcsKeys, Table):
    """A command stack. Without `command`, each field is named COMMAND/ARGUMENT."""

    TITLE = "Yamcs command stack"

    def check(self, counts: Counts) -> None:
        for field in (field for field in self.fields if not all(self._address(field))):
            raise ValueError(f'give command, or name {quoted(field.name)} like "/SAT/ADCS/SET_BIAS/x"')

    def write(self, contents: Contents) -> bytes:
        """Users' words go into comments, which are plain; a text step would be Markdown."""
        commands: dict[str, list[Field]] = {}
        for field in self.fields:
            commands.setdefault(self._address(field)[0], []).append(field)
        steps = [
            {
                "type": "command",
                "name": command,
                "arguments": [{"name": self._address(f)[1], "value": json_value(f, contents[f.name])} for f in fields],
                "comment": "; ".join(filter(None, [self.description, *(f"{f.name}: {f.meaning}" for f in fields)])),
            }
            for command, fields in commands.items()
        ]
        stack = {"$schema": SCHEMA, "advancement": {"acknowledgment": "Acknowledge_Queued", "wait": 0}, "steps": steps}
        return json.dumps(stack, indent=2, allow_nan=False).encode() + b"\n"

    def read(self, content: bytes, counts: Counts) -> Contents:
        try:
            commands = (step for step in as_json(content)["steps"] if step["type"] == "command")
            given = {(step["name"], a["name"]): a["value"] for step in commands for a in step.get("arguments", ())}
        except (LookupError, TypeError):
            raise Unreadable("it is not a command stack") from None
        return {field.name: numbers_of(field, given.get(self._address(field)), counts) for field in self.fields}

    def remarks(self) -> list[str]:
        return ["The names of commands and arguments were not checked against a mission database."]

    def _address(self, field: Field) -> tuple[str, str]:
        command, _, argument = field.name.rpartition("/")
        return (self.command, field.name) if self.command else (command, argument)
