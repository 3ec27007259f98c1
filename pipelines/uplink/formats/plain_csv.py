"""A table as CSV, with a row for each number."""

import csv
import io

from pipelines.core.display import as_cell_text
from pipelines.uplink.formats.table import Contents, Counts, Table, Unreadable
from pipelines.uplink.formats.text import as_text, numbers_of, require_distinct

HEADER = ["field", "index", "value", "type", "meaning"]


class Csv(Table):
    TITLE = "CSV"

    def check(self, counts: Counts) -> None:
        require_distinct([_key(field.name) for field in self.fields], "CSV")

    def write(self, contents: Contents) -> bytes:
        writer = csv.writer(text := io.StringIO())
        writer.writerow(HEADER)
        for field in self.fields:
            for index, number in enumerate(contents[field.name]):
                name, meaning = as_cell_text(field.name), as_cell_text(field.meaning)
                writer.writerow([name, index, field.spell(number), field.type, meaning])
        return text.getvalue().encode()

    def read(self, content: bytes, counts: Counts) -> Contents:
        """Read the table, even if a spreadsheet has sorted its rows and changed the separator and the decimal mark."""
        text = as_text(content).lstrip("\n")
        separator = next((mark for mark in ",;\t" if mark in text.partition("\n")[0]), ",")
        try:
            header, *rows = (row for row in csv.reader(io.StringIO(text), delimiter=separator) if any(row))
            name, index, value = map([title.strip().lower() for title in header].index, HEADER[:3])
            cells = sorted((_key(row[name]), int(row[index]), row[value].replace(",", ".")) for row in rows)
        except (csv.Error, ValueError, IndexError):
            raise Unreadable("it does not have the columns field, index and value in every row") from None
        contents = {}
        for field in self.fields:
            own = [cell for cell in cells if cell[0] == _key(field.name)]
            contents[field.name] = numbers_of(field, [cell[2] for cell in own] or None, counts)
            if [cell[1] for cell in own] != list(range(len(own))):
                raise Unreadable(f"the rows of {field.name!r} do not count up from 0")
        return contents


def _key(name: str) -> str:
    """What is left of a name once a spreadsheet has had it."""
    return " ".join(name.replace("\ufeff", "").split()).lstrip("' ")
