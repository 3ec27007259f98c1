"""An OpenC3 COSMOS table: the bare bytes, and beside them the definition that Table Manager reads them with."""

import re
from pathlib import PurePath

from pipelines.mission.uplink_formats import CosmosKeys
from pipelines.mission.uplink_table import Field
from pipelines.uplink.formats.image import Image, counts_of
from pipelines.uplink.formats.table import Contents, Counts
from pipelines.uplink.formats.text import identifier, one_line, require_distinct


class Cosmos(CosmosKeys, Image):
    TITLE = "COSMOS table"

    def check(self, counts: Counts) -> None:
        self.require_stated_packing(counts)
        require_distinct([item for field in self.fields for item in _items(field, counts[field.name])], "COSMOS")

    def write(self, contents: Contents) -> bytes:
        return self.pack(contents)

    def read(self, content: bytes, counts: Counts) -> Contents:
        return self.unpack(content, counts)

    def beside(self, contents: Contents) -> dict[str, bytes]:
        """The defaults are the values, so COSMOS itself can make the same bytes."""
        name, order = identifier(self.table).upper(), f"{self.byte_order.upper()}_ENDIAN"
        lines = [f'TABLE "{name}" {order} KEY_VALUE {_quoted(self.description or self.table)}']
        (offsets, size), end = self.offsets(counts_of(contents)), 0
        for field, offset in zip(self.fields, offsets, strict=True):
            numbers, bits = contents[field.name], 8 * field.dtype.itemsize
            kind = {"f": "FLOAT", "i": "INT", "u": "UINT"}[field.dtype.kind]
            lines += _padding(end, offset)
            for item, number in zip(_items(field, len(numbers)), numbers, strict=True):
                value = f"MIN MAX {field.spell(number)} {_quoted(field.meaning)}"
                lines.append(f'  APPEND_PARAMETER "{item}" {bits} {kind} {value}')
            end = offset + len(numbers) * field.dtype.itemsize
        return {f"{PurePath(self.file).stem}_def.txt": "\n".join([*lines, *_padding(end, size), ""]).encode()}


def _items(field: Field, count: int) -> list[str]:
    name = identifier(field.name).upper()
    return [f"{name}_{index}" for index in range(count)] if count > 1 else [name]


def _padding(start: int, end: int) -> list[str]:
    """No field's name starts with an underscore."""
    return [f'  APPEND_PARAMETER "_PAD_{at}" 8 UINT 0 0 0 "Padding"\n    HIDDEN' for at in range(start, end)]


def _quoted(words: str) -> str:
    """COSMOS runs a definition through ERB, to which <% and #{ are code."""
    spaced = re.sub(r"(?<=<)(?=%)|(?<=%)(?=>)|(?<=#)(?=\{)", " ", one_line(words))
    return '"{}"'.format(spaced.replace('"', "'"))
