"""Reading a table's file, or a dump of it, and comparing it with another or with results."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ingest.errors import InputError, did_you_mean, listed, quoted
from ingest.files import read_bytes
from ingest.limits import MAX_SMALL_FILE_BYTES
from pipelines.uplink.decide import UplinkPlan
from pipelines.uplink.draft import draft_of
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.formats.table import Contents, Unreadable
from pipelines.uplink.formats.text import as_text
from pipelines.uplink.layout import Layout
from pipelines.uplink.review import entries_of, unit_of


@dataclass(frozen=True, eq=False)
class Decoded:
    layout: Layout
    content: bytes
    numbers: Contents

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


@dataclass(frozen=True)
class Difference:
    field: str
    entry: str
    unit: str
    first: str
    second: str


@dataclass(frozen=True)
class Verification:
    """`differences` are from the file to the results; `reasons` say why those results give no table to send."""

    differences: list[Difference]
    reasons: list[str]
    forced: str | None

    @property
    def agrees(self) -> bool:
        return not self.differences and not self.reasons


def decode_file(path: Path, plan: UplinkPlan, table: str | None) -> Decoded:
    """Decode a file as the table named, or the one that its name or the ledger points to, or the only one that fits."""
    content, layouts = read_bytes(path, MAX_SMALL_FILE_BYTES), {each.table.file: each for each in plan.layouts}
    if table is not None and table not in layouts:
        remedy = f"{did_you_mean(table, layouts)}The tables are {listed(layouts)}."
        raise InputError("--table", f"the mission file has no table with the file {quoted(table)}.", remedy)
    sha256 = hashlib.sha256(content).hexdigest()
    named = [name for name, layout in layouts.items() if path.name in layout.table.own_files]
    built = [build.table for build in plan.ledger.builds if build.sha256 == sha256 and build.table in layouts]
    fitting, causes = [], []
    for name in dict.fromkeys([table] if table else named or built or layouts):
        try:
            fitting.append(_decode(content, layouts[name]))
        except Unreadable as error:
            causes.append(f"as {name}, {error}")
    if not fitting:
        remedy = "If it is not damaged, give the mission file that it was built with."
        raise InputError(path, f"it cannot be read: {'; '.join(causes)}.", remedy)
    if len(fitting) > 1:
        cause = f"it fits several tables: {listed(each.layout.table.file for each in fitting)}."
        raise InputError(path, cause, "Name one with --table.")
    return fitting[0]


def differences(plan: UplinkPlan, layout: Layout, first: Contents, second: Contents) -> Iterator[Difference]:
    for spec in layout.table.fields:
        entries = entries_of(layout, spec, plan.uplinkables)
        for entry, one, other in zip(entries, first[spec.name], second[spec.name], strict=True):
            if one != other:
                yield Difference(spec.name, entry, unit_of(layout, spec), spec.spell(one), spec.spell(other))


def require_alike(first: Decoded, second: Decoded) -> None:
    """Refuse two files whose fields differ. They may be in different formats."""
    shapes = [
        {(f.name, f.type, each.layout.counts[f.name]) for f in each.layout.table.fields} for each in (first, second)
    ]
    if odd := sorted({name for name, _, _ in shapes[0] ^ shapes[1]}):
        place = f"{first.layout.table.file} and {second.layout.table.file}"
        raise InputError(place, f"these tables differ in the fields {listed(odd)}.", "Compare two files of one table.")


def verify(decoded: Decoded, plan: UplinkPlan, estimates: Estimates) -> Verification:
    """The numbers must be exactly those that the results give. What is on board by now plays no part."""
    draft = draft_of(decoded.layout, plan.layouts, estimates, plan.uplinkables)
    same = (b for b in plan.ledger.builds if b.numbers == decoded.numbers)
    forced = next((build.forced for build in same if build.forced), None) if draft.verdict_objections else None
    found = list(differences(plan, decoded.layout, decoded.numbers, draft.numbers)) if draft.content else []
    return Verification(found, [*([] if forced else draft.verdict_objections), *draft.objections], forced)


def _decode(content: bytes, layout: Layout) -> Decoded:
    """Decode a file's bytes, or else its hexadecimal text, as which ground systems often show a dump."""
    try:
        return Decoded(layout, content, layout.table.read(content, layout.counts))
    except Unreadable:
        with suppress(ValueError):
            if not layout.table.IS_TEXT and (spelt := bytes.fromhex(re.sub("0x|,", " ", as_text(content)))):
                return Decoded(layout, spelt, layout.table.read(spelt, layout.counts))
        raise
