"""The archive's record of the tables that were built, and of those that went up. Nothing is ever taken out of it."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ingest.archive.catalog import CATALOG_NAME
from ingest.archive.journal import COMMIT, Change, changing, locked
from ingest.errors import InputError, listed
from ingest.times.span import Span, parse_time

FORMAT = 1
LEDGER = "uplink/ledger.json"
SEAL = "ledger.checksum"
"""The last ledger's checksum. It lies outside `uplink/`, so that it shows if that is lost or put back from a backup."""

RESTORE = "Restore it: it alone says what is on board."


class LedgerModel(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class UplinkedEntries(LedgerModel):
    """Entries of a parameter as a file holds them, decoded into the result's unit.

    `centres` holds the values from which an offset's mapped regressors count. With `is_one_of_several`, the table holds
    the offset for several conditions, and only the flight software knows which is in force.
    `column_range` is how far a coefficient's column varied in the data behind it.
    """

    analysis: str
    parameter: str
    entries: list[int]
    values: list[float]
    outside: bool = False
    centres: dict[str, float] = {}
    is_one_of_several: bool = False
    column_range: float = 0.0

    @model_validator(mode="after")
    def _a_value_each(self) -> "UplinkedEntries":
        if len(self.entries) != len(self.values) or not all(entry >= 0 for entry in self.entries):
            raise ValueError("the entries do not fit the values")
        return self

    @property
    def covered(self) -> set[tuple[str, str, int]]:
        return {(self.analysis, self.parameter, entry) for entry in self.entries}


class StoredField(LedgerModel):
    """`sigmas` are those of the numbers, in their unit. A constant has none, nor has a value from the mission file."""

    name: str
    type: str
    meaning: str
    numbers: list[int | float]
    sigmas: list[float] = []


class Build(LedgerModel):
    """One file. `table` is its table's own file name, and `declared` what the mission file then had on board.

    `layout` is a hash of all that gives its bytes their meaning, and `inputs` the hashes of the telemetry behind it.
    """

    id: int = 0
    built: str = ""
    file: str
    table: str
    kind: Literal["update", "rollback"]
    format: str
    sha256: str
    checksums: dict[str, str]
    forced: str | None
    span: dict[str, str | float]
    fields: list[StoredField]
    held: list[UplinkedEntries]
    declared: dict[str, dict[str, list[float] | list[list[float]]]]
    goes_with: list[str]
    mission: str | None = None
    layout: str | None = None
    inputs: list[str] = []

    @property
    def numbers(self) -> dict[str, list[int | float]]:
        return {field.name: field.numbers for field in self.fields}

    @property
    def covered(self) -> set[tuple[str, str, int]]:
        return {entry for held in self.held for entry in held.covered}

    @property
    def identity(self) -> dict[str, Any]:
        """All that makes it the same build as another."""
        return self.model_dump(exclude={"id": True, "built": True, "fields": {"__all__": {"sigmas"}}})

    @property
    def copy_name(self) -> str:
        return f"uplink/{self.id}/{self.file}"


class Sending(LedgerModel):
    """One upload of a build. `withdrawn` is when it was marked as a mistake."""

    build: int
    at: str
    recorded: str
    note: str = ""
    withdrawn: str | None = None

    @property
    def at_ns(self) -> int:
        return parse_time(self.at, "at")


class Ledger(LedgerModel):
    format: int = FORMAT
    builds: list[Build] = []
    sendings: list[Sending] = []

    @model_validator(mode="after")
    def _is_whole(self) -> "Ledger":
        if [build.id for build in self.builds] != list(range(1, len(self.builds) + 1)):
            raise ValueError("the builds do not count from 1")
        if not all(0 < sending.build <= len(self.builds) for sending in self.sendings):
            raise ValueError("a sending names no build")
        for time in (sending.at for sending in self.sendings):
            parse_time(time, "at")
        for build in self.builds:
            stop_ns_of(build.span)
        return self

    def of_mission(self, name: str) -> "Ledger":
        """A copy without the uploads to any other spacecraft that shares the archive."""
        own = [sending for sending in self.sendings if self.builds[sending.build - 1].mission in (None, name)]
        return self.model_copy(update={"sendings": own})

    @property
    def sent(self) -> list[tuple[Sending, Build]]:
        """The uploads that were not withdrawn, in the order in which they went up."""
        standing = sorted((s for s in self.sendings if not s.withdrawn), key=lambda sending: sending.at_ns)
        return [(sending, self.builds[sending.build - 1]) for sending in standing]

    def last_sent(self, table: str) -> Build | None:
        return next((build for _, build in reversed(self.sent) if build.table == table), None)

    def standing(self, table: str) -> Build | None:
        """A table's last upload, unless another table has since replaced any of its values."""
        last, builds = self.last_sent(table), [build for _, build in reversed(self.sent)]
        if last is None or any(held.is_one_of_several for held in last.held):
            return last
        return None if any(later.covered & last.covered for later in builds[: builds.index(last)]) else last


def stop_ns_of(span: Mapping[str, Any]) -> int | None:
    """When the data ended; None for an undated run."""
    return None if "stop_s" in span else parse_time(span["stop"], "span.stop")


def span_ns_of(span: Mapping[str, Any]) -> Span | None:
    """When the data began and ended; None for an undated run."""
    stop_ns = stop_ns_of(span)
    return None if stop_ns is None else (parse_time(span["start"], "span.start"), stop_ns)


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def require_archive(archive: Path, *, may_be_empty: bool = False) -> None:
    """Refuse a folder that is no archive, in which it would seem that nothing had ever gone up."""
    if any(os.path.lexists(archive / name) for name in (CATALOG_NAME, LEDGER, SEAL, COMMIT)) or _copies(archive):
        return
    if not (may_be_empty and archive.is_dir() and not any(archive.glob("[!.]*"))):
        cause = "there is no such archive, so what is on board would not be known."
        raise InputError(archive, cause, "Name the archive with --archive, or the mission file beside it with -m.")


def read_ledger(archive: Path) -> Ledger:
    """Empty if there never was one. One that is lost, damaged or edited raises InputError."""
    if not any((archive / name).exists() for name in (LEDGER, SEAL, COMMIT)) and not _copies(archive):
        return Ledger()
    with locked(archive):
        return _load(archive)


@contextmanager
def amending(archive: Path) -> Iterator[tuple[Ledger, Change]]:
    """The ledger under the archive's lock. It is saved, with any other files, if the block ends well."""
    try:
        archive.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(archive, f"the archive cannot be made: {error.strerror}.", "Choose another folder.") from None
    with locked(archive), changing(archive) as change:
        ledger = _load(archive)
        yield ledger, change
        checksum = _checksum(content := ledger.model_dump())
        change.path_for(LEDGER).write_text(json.dumps(content | {"checksum": checksum}, indent=1, allow_nan=False))
        change.path_for(SEAL).write_text(f"{checksum}\n")


def record_builds(
    archive: Path, builds: Sequence[tuple[Build, bytes]], judged_by: Sequence[Sending] | None = None
) -> None:
    """Enter builds in the ledger, with a copy of each file. Building the same again adds nothing.

    `judged_by` holds the spacecraft's uploads as they were when the builds were decided on, which must still stand.
    """
    if not builds:
        return
    with amending(archive) as (ledger, change):
        if judged_by is not None and ledger.of_mission(builds[0][0].mission or "").sendings != list(judged_by):
            cause = "an upload was marked or withdrawn just now, so the tables were judged against the wrong values."
            raise InputError(archive / LEDGER, cause, "Run this again.")
        for build, content in builds:
            if all(build.sha256 != known.sha256 or build.identity != known.identity for known in ledger.builds):
                ledger.builds.append(build.model_copy(update={"id": len(ledger.builds) + 1, "built": now()}))
                change.path_for(ledger.builds[-1].copy_name).write_bytes(content)


def _checksum(content: Mapping[str, Any]) -> str:
    """A hash of the content, which a change of spacing or line ends leaves alone."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _copies(archive: Path) -> list[int]:
    """The numbers of the builds whose files the archive holds."""
    return [int(path.name) for path in (archive / LEDGER).parent.glob("*") if path.name.isdecimal()]


def _load(archive: Path) -> Ledger:
    path, seal = archive / LEDGER, archive / SEAL
    ledger, checksum = _parse(path) if path.exists() else (Ledger(), None)
    # The next build would take the number of one of these, and overwrite what may be the table now flying.
    unlisted = sorted(number for number in _copies(archive) if number > len(ledger.builds))
    is_another = seal.exists() and seal.read_bytes().strip() != (checksum or "none").encode()
    if not unlisted and not is_another:
        return ledger
    cause = (
        "it is not the ledger last written: it is out of date, or was edited." if path.exists() else "it is missing."
    )
    traces = [SEAL] * is_another + [f"uplink/{number}" for number in unlisted]
    last_resort = f"If the newest is lost, move {listed(traces)} out of the archive, and state what has gone up since."
    raise InputError(path, cause, f"{RESTORE} {last_resort}")


def _parse(path: Path) -> tuple[Ledger, str | None]:
    """The ledger and its checksum. Early ledgers have none."""
    try:
        content = json.loads(path.read_bytes())
        if content["format"] <= FORMAT:
            if (checksum := content.pop("checksum", None)) not in (None, _checksum(content)):
                raise ValueError("checksum")
            return Ledger.model_validate({key: content[key] for key in Ledger.model_fields}), checksum
    except (InputError, ValueError, ValidationError, LookupError, TypeError, RecursionError):
        raise InputError(path, "it is damaged, or was edited.", RESTORE) from None
    cause = f"the ledger has format {content['format']}, and this postpass reads up to {FORMAT}."
    raise InputError(path, cause, "Upgrade postpass.")
