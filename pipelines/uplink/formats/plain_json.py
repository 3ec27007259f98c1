"""A table as JSON."""

import json

from pipelines.uplink.formats.table import Contents, Counts, Table, Unreadable
from pipelines.uplink.formats.text import as_json, json_value, numbers_of


class Json(Table):
    TITLE = "JSON"

    def write(self, contents: Contents) -> bytes:
        document = {
            "description": self.description,
            "values": {field.name: json_value(field, contents[field.name]) for field in self.fields},
            "fields": {field.name: {"type": field.type, "meaning": field.meaning} for field in self.fields},
        }
        return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"

    def read(self, content: bytes, counts: Counts) -> Contents:
        document = as_json(content)
        if not isinstance(document, dict) or not isinstance(values := document.get("values"), dict):
            raise Unreadable('it has no "values"')
        return {field.name: numbers_of(field, values.get(field.name), counts) for field in self.fields}
