"""Reading one file with no mission file, by trying the settings that it may need."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

from ingest.errors import InputError, listed
from ingest.files import read_bytes
from ingest.limits import MAX_FILE_BYTES
from ingest.readers import read_tables
from ingest.readers.capture import kinds_of_line
from ingest.readers.capture_line import parse_line, split_cells
from ingest.readers.grid import is_banner
from ingest.readers.terminal import RECEIVED, stamped_lines, with_noise_marked
from ingest.readers.text import alternating_tags
from ingest.settings import Source, TimeSettings
from ingest.tables.raw import RawTable
from pipelines.studies.init.files import relative
from pipelines.studies.init.frames import binary_frame_entry, hexadecimal_frame_entry
from pipelines.studies.init.toml_text import Entry, known, marked, toml

HEAD_BYTES = 2**18
BY_COUNT = TimeSettings(elapsed={"time": "s"})
NAME_LIST = re.compile(r"[A-Za-z]\w*( *[\t;|,] *[A-Za-z]\w*)+")


@dataclass(frozen=True, eq=False)
class Reading:
    """A file's tables, and the keys of `[[source]]` with which they were read. Undefined packets have no table."""

    tables: list[RawTable]
    entries: list[Entry] = field(default_factory=list)
    has_header: bool = True


def read_unaided(path: Path, dictionaries: list[Path], folder: Path) -> Reading:
    content = read_bytes(path, MAX_FILE_BYTES)
    try:
        tables = read_tables(content, path, Source())
    except InputError as error:
        if "xtce" in error.remedy:
            return _packets(content, path, dictionaries, folder, error)
        if "F Prime time base" in error.cause:
            tables = read_tables(content, path, Source(time=BY_COUNT))
            why = f"The on-board clock counts from an epoch of its own. {error.remedy} Without since it is a bench run."
            return Reading(tables, [marked("time", why, {"elapsed": {"time": "s"}})])
        if frame := hexadecimal_frame_entry(content, path) or binary_frame_entry(content, error):
            return Reading([], [frame])
        if found := _by_columns(content, path, error):
            return found
        raise
    if frame := hexadecimal_frame_entry(content, path):
        return Reading([], [frame])
    if len(tables) == 1 and _has_banner_for_header(content, names := list(tables[0].columns)):
        return Reading(read_tables(content, path, Source(columns=_numbered("column", len(names)))), has_header=False)
    is_unnamed = any(re.search(r"\.column_\d+$", name) for table in tables for name in table.columns)
    return (is_unnamed and _by_tags(content, path)) or Reading(tables)


def _has_banner_for_header(content: bytes, names: list[str]) -> bool:
    return is_banner(names) and " ".join(names).encode() in content[:HEAD_BYTES]


def _packets(content: bytes, path: Path, dictionaries: list[Path], folder: Path, error: InputError) -> Reading:
    if not dictionaries:
        other = " For a SatNOGS export, a decoder or a frame may replace this key." * ("decoder" in error.remedy)
        why = f"In {toml(path.name)}, {error.cause} Name their XTCE file.{other} With it beside them, `postpass init "
        return Reading([], [marked("xtce", f"{why}--overwrite` drafts the rest.")])
    names = [relative(each, folder) for each in dictionaries]
    try:
        tables = read_tables(content, path, Source.model_validate({"xtce": dictionaries}))
    except InputError:
        if len(names) == 1:
            raise
    else:
        if len(names) == 1:
            return Reading(tables, [known("xtce", names[0], "The only XTCE found with the files.")])
        return Reading(tables, [known("xtce", names, "The XTCE files found with the telemetry, read as one.")])
    why = f"The XTCE files {listed(map(toml, names))} do not make one definition of these packets. Choose among them."
    for dictionary, name in zip(dictionaries, names, strict=True):
        with suppress(InputError):
            tables = read_tables(content, path, Source.model_validate({"xtce": dictionary}))
            return Reading(tables, [marked("xtce", why, name)])
    return Reading([], [marked("xtce", why)])


def _by_columns(content: bytes, path: Path, error: InputError) -> Reading | None:
    """A table with no header, or a serial capture with lines that are no rows."""
    kinds = kinds_of_line(head := with_noise_marked(content[:HEAD_BYTES]) or "")
    if all(kind.tag for kind in kinds) and len({kind.width for kind in kinds}) > 1:
        return _by_tags(content, path)
    stated = re.search(r"Name its (\d+) columns", error.remedy)
    for width in dict.fromkeys([*([int(stated[1])] if stated else []), *(kind.width for kind in list(kinds)[:1])]):
        numbered = _numbered("column", width)
        try:
            tables = read_tables(content, path, Source(columns=_names_above_rows(head, width) or numbered))
        except InputError:
            if stated and not kinds:
                raise
            continue
        if (alternating_tags(tables[0]) or len(tables) > 1) and (tagged := _by_tags(content, path)):
            return tagged
        if (names := tuple(name for name in tables[0].columns if name != RECEIVED)) == numbered:
            return Reading(tables, has_header=False)
        why = f"If it is a damaged table, mend it. With these names it is a capture: {'; '.join(tables[0].notes)}."
        return Reading(tables, [marked("columns", why, names)])
    return None


def _names_above_rows(head: str, width: int) -> tuple[str, ...] | None:
    """A list of names among the messages with which a capture starts."""
    for _, _, line in takewhile(lambda each: not parse_line(each[2]), stamped_lines(head)):
        names = split_cells(line)
        if len(names) == width and NAME_LIST.fullmatch(line) and not is_banner(names):
            return tuple(names)
    return None


def _by_tags(content: bytes, path: Path) -> Reading | None:
    kinds = [kind for kind in kinds_of_line(with_noise_marked(content[:HEAD_BYTES]) or "") if kind.tag]
    tags = {kind.tag: kind.labels or _numbered(re.sub(r"\W+", "_", kind.tag).strip("_"), kind.width) for kind in kinds}
    if len(tags) < 2:
        return None
    tables = read_tables(content, path, Source(tags=tags))
    why = "Its kinds of line, by their tags. The columns are numbered: if you rename one, do so below too."
    # A first column that rises in every kind is their common clock, which one name must fit.
    if not any(kind.labels for kind in kinds) and all(map(_starts_with_counter, tables)):
        tags = {tag: ("time", *names[:-1]) for tag, names in tags.items()}
        tables = read_tables(content, path, Source(tags=tags, time=BY_COUNT))
    return Reading(tables, [known("tags", tags, why)])


def _starts_with_counter(table: RawTable) -> bool:
    cells = next(cells for name, cells in table.columns.items() if name != RECEIVED)
    try:
        counts = cells.cast("float64").to_numpy(zero_copy_only=False)
    except ValueError:
        return False
    return bool((counts[1:] > counts[:-1]).mean() > 0.98)


def _numbered(stem: str, width: int) -> tuple[str, ...]:
    return tuple(f"{stem}_{number}" for number in range(1, width + 1))
