"""Checking the data files against the catalog."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from ingest.archive.catalog import CATALOG_NAME, SPARE_NAME, Catalog, StoredFile, load_catalog, unlisted_files
from ingest.archive.damage import Damage, restore_or_ingest, unlisted
from ingest.archive.partition import Partition, partitions_of
from ingest.errors import counted
from ingest.tables.blocks import SOURCE


@dataclass(frozen=True)
class Verified:
    """`days` counts each stream's days apart. `notes` says what could not be checked."""

    source_files: int
    days: int
    damage: list[Damage]
    notes: list[str]


class Inspection:
    """A search for damage that reads each day once.

    Unless it is `thorough`, a day with correct hashes is not decoded.
    """

    def __init__(self, root: Path, catalog: Catalog, *, thorough: bool) -> None:
        self._root, self._catalog, self._thorough = root, catalog, thorough
        self.partitions = partitions_of(root, catalog)
        self._found: dict[Partition, Counter[int] | Damage | None] = {}

    def damage_to(self, file: StoredFile) -> list[Damage]:
        days = dict.fromkeys(self.partitions[part.stream, day] for part in file.parts for day in part.days)
        found = [self._look_at(day) for day in days]
        if damage := [each for each in found if isinstance(each, Damage)]:
            return damage
        if all(day.hashes for day in days):
            return []
        # Without hashes, only the count shows that a file under aside/ has gone.
        rows = sum(self._count(day)[file.id] for day in days)
        if rows == file.counts.get("rows", rows):
            return []
        cause = (
            f"it holds {counted(rows, 'row')} of {file.name}, and the catalog counts {file.counts['rows']:,}: "
            "a data file here or under aside/ is missing or damaged."
        )
        return [Damage(self._root / file.parts[0].stream, cause, restore_or_ingest([file.name]))]

    def _look_at(self, day: Partition) -> Counter[int] | Damage | None:
        if day not in self._found:
            try:
                if self._thorough or not day.hashes:
                    self._found[day] = self._count(day)
                else:
                    day.check_hashes()
                    self._found[day] = None
            except Damage as damage:
                self._found[day] = damage.with_traceback(None)
        return self._found[day]

    def _count(self, day: Partition) -> Counter[int]:
        if isinstance(known := self._found.get(day), Counter):
            return known
        sizes = day.read(list(self._catalog.streams[day.folder].columns))[SOURCE].value_counts()
        return Counter(dict(zip(sizes.index, sizes.tolist(), strict=True)))


def verify(root: Path) -> Verified:
    """Check every data file against the catalog. The caller holds the archive's lock."""
    catalog = load_catalog(root)
    inspection = Inspection(root, catalog, thorough=True)
    damage = list(dict.fromkeys(each for file in catalog.files for each in inspection.damage_to(file)))
    damage += map(unlisted, unlisted_files(root, catalog))
    notes = []
    if bare := sum(not day.hashes for day in inspection.partitions.values()):
        notes.append(
            f"An earlier release wrote {bare:,} of the days with no hashes, so only their page checksums, times and "
            "row counts were checked. A day gains hashes when it is next written."
        )
    if catalog.data_sha256:
        spare = root / SPARE_NAME
        # With other damage, it is not known which of the two is right.
        if not damage and (not spare.is_file() or spare.read_bytes() != (root / CATALOG_NAME).read_bytes()):
            damage.append(Damage(spare, "the catalog's spare is missing or differs.", f"Copy {CATALOG_NAME} over it."))
    elif catalog.files:
        notes.append("Its catalog has no checksum either, so a unit or a name altered there would not be seen.")
    return Verified(len(catalog.files), len(inspection.partitions), damage, notes)
