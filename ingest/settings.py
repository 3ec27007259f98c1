"""What a telemetry file does not say about itself: the `[[source]]` table of the mission file."""

import datetime as dt
import hashlib
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from ingest.files import read_bytes
from ingest.limits import MAX_XML_BYTES

UNIT_NS = {"ns": 1, "us": 10**3, "µs": 10**3, "ms": 10**6, "s": 10**9, "min": 60 * 10**9, "h": 3600 * 10**9}
UNIT_NS |= {"d": 24 * UNIT_NS["h"], "week": 168 * UNIT_NS["h"]}

Epoch = Literal["unix", "gps", "j2000", "jd", "mjd", "spreadsheet", "datenum"]
ByteOrder = Literal["big", "little"]
Scale = Literal["utc", "tai", "gps", "tt"]


class Settings(BaseModel):
    """A table of the mission file: frozen, with no unknown keys and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TimeSettings(Settings):
    """One of three kinds: text (`column`, `format`, `zone`, `date`), `elapsed` columns, or `rate_hz`.

    The last two count from `since` in the time scale `scale`. Without `since` the file is an undated run.
    """

    column: str | None = None
    format: str | None = None
    zone: str | None = None
    date: dt.date | None = None
    elapsed: Annotated[dict[str, str], Field(min_length=1)] | None = None
    rate_hz: Annotated[float, Field(gt=0, le=1e6)] | None = None
    since: Epoch | dt.datetime | None = None
    scale: Scale | None = None
    wraps: dict[str, Annotated[int, Field(gt=1, le=2**53)]] | None = None

    @field_validator("since", mode="before")
    @classmethod
    def _date_or_epoch(cls, since: Any) -> Any:
        if since is None or since in get_args(Epoch):
            return since
        try:
            moment = dt.datetime.fromisoformat(str(since))
        except ValueError:
            moment = None
        if moment is None or not isinstance(since, str | dt.date) or not 1700 < moment.year < 2200:
            raise ValueError(f"give a date such as 2025-03-01T12:00:00Z, or one of {', '.join(get_args(Epoch))}")
        return moment

    @field_validator("date")
    @classmethod
    def _in_range(cls, date: dt.date | None) -> dt.date | None:
        if date is not None and not 1720 < date.year < 2200:
            raise ValueError("give the date of the first row, such as 2025-03-01")
        return date

    @field_validator("elapsed")
    @classmethod
    def _known_units(cls, elapsed: dict[str, str] | None) -> dict[str, str] | None:
        for unit in (elapsed or {}).values():
            unit_ns(unit)
        return elapsed

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        if zone is not None:
            time_zone(zone)
        return zone

    @field_validator("format")
    @classmethod
    def _has_year(cls, spelling: str | None) -> str | None:
        if spelling is not None and not re.search("%[Yy]", spelling):
            raise ValueError('a format needs a year, as in "%d/%m/%Y %H:%M:%S"')
        return spelling

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        is_text = any((self.column, self.format, self.zone, self.date))
        if is_text + (self.elapsed is not None) + (self.rate_hz is not None) > 1:
            raise ValueError(
                "give one kind of time: { column, format, zone }, { elapsed, since } or { rate_hz, since }"
            )
        if self.date and self.format:
            raise ValueError("date goes with times of day such as 10:00:00.5, which need no format")
        if self.since is not None and self.elapsed is None and self.rate_hz is None:
            raise ValueError("since goes with elapsed or rate_hz")
        if unknown := set(self.wraps or ()) - set(self.elapsed or ()):
            raise ValueError(f"wraps names {min(unknown)}, which is not among the elapsed columns")
        if self.scale is not None and self.since is None and (self.elapsed or self.rate_hz):
            raise ValueError("scale needs since")
        if isinstance(self.since, dt.datetime) and self.since.tzinfo is None and self.scale is None:
            raise ValueError(f"since has no zone; for UTC write {self.since.isoformat()}Z")
        return self

    @property
    def time_scale(self) -> Scale:
        return self.scale or ("gps" if self.since == "gps" else "utc")


class FrameField(Settings):
    """One value in a frame: `scale` times the number at byte `offset`, plus `add`."""

    offset: Annotated[int, Field(ge=0)]
    type: Literal["u8", "u16", "u24", "u32", "u64", "i8", "i16", "i24", "i32", "i64", "f16", "f32", "f64"]
    byte_order: ByteOrder | None = None
    scale: float = 1.0
    add: float = 0.0
    unit: str = ""


class FrameLayout(Settings):
    """A frame of fixed length. `match` has the value that the byte at each of some offsets must have."""

    bytes: Annotated[int, Field(gt=0, le=2**16)]
    byte_order: ByteOrder
    match: dict[Annotated[int, Field(ge=0)], Annotated[int, Field(ge=0, le=255)]] = {}
    fields: Annotated[dict[str, FrameField], Field(min_length=1)]

    @model_validator(mode="after")
    def _within_frame(self) -> Self:
        ends = {name: place.offset + int(place.type[1:]) // 8 for name, place in self.fields.items()}
        for name, end in (ends | {"match": max(self.match, default=0) + 1}).items():
            if end > self.bytes:
                raise ValueError(f"{name} needs {end} bytes, and the frame has {self.bytes}")
        return self


class Source(Settings):
    """How to read the files whose names fit the pattern `files`."""

    files: str = "*"
    columns: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    tags: Annotated[dict[str, tuple[str, ...]], Field(min_length=1)] | None = None
    header_line: Annotated[int, Field(gt=0, lt=2**31)] | None = None
    prefix: str = ""
    time: TimeSettings = TimeSettings()
    offset_s: Annotated[float, Field(gt=-4e9, lt=4e9)] = 0.0
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    join: Annotated[str, Field(pattern=r"^\w[\w .-]{0,99}$")] | None = None
    frame: FrameLayout | None = None
    xtce: Path | None = None
    more_xtce: tuple[Path, ...] = ()
    decoder: Annotated[str, Field(min_length=1)] | None = None

    @field_validator("files")
    @classmethod
    def _names_no_folder(cls, pattern: str) -> str:
        if re.search(r"[/\\]", pattern):
            raise ValueError("the pattern is matched with a file's name alone, so it cannot hold a folder")
        return pattern

    @field_validator("xtce")
    @classmethod
    def _beside_mission(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        return path and Path((info.context or {}).get("folder", "")) / path.expanduser()

    @field_validator("more_xtce")
    @classmethod
    def _all_beside_mission(cls, paths: tuple[Path, ...], info: ValidationInfo) -> tuple[Path, ...]:
        return tuple(Path((info.context or {}).get("folder", "")) / path.expanduser() for path in paths)

    @model_validator(mode="before")
    @classmethod
    def _several_xtce(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(paths := given.get("xtce"), list | tuple) and paths:
            return given | {"xtce": paths[0], "more_xtce": [*paths[1:], *given.get("more_xtce", ())]}
        return given

    @property
    def xtce_files(self) -> tuple[Path, ...]:
        return (self.xtce, *self.more_xtce) if self.xtce else ()

    @model_validator(mode="after")
    def _one_definition(self) -> Self:
        if self.xtce and self.decoder:
            raise ValueError("give xtce or decoder, not both")
        if self.frame and (self.xtce or self.decoder):
            raise ValueError("give frame, or else xtce or decoder")
        return self

    def as_record(self) -> dict[str, Any]:
        """The settings that shape what is read, for the archive to compare."""
        record = self.model_dump(mode="json", exclude={"files", "more_xtce"}, exclude_defaults=True)
        if self.xtce:  # a moved definition reads the same, and an edited one does not
            content = b"".join(read_bytes(path, MAX_XML_BYTES) for path in self.xtce_files)
            record["xtce"] = f"sha256:{hashlib.sha256(content).hexdigest()}"
        return record


def source_for(path: Path, sources: Iterable[Source]) -> Source:
    """The first source whose pattern fits the file's name, with or without `.gz`, in either letter case."""
    names = {path.name.casefold(), path.name.casefold().removesuffix(".gz")}
    return next((s for s in sources if any(fnmatchcase(name, s.files.casefold()) for name in names)), Source())


def unit_ns(unit: str) -> Fraction:
    """The length of a time unit, which may have a factor: "10 ms", "1/65536 s"."""
    *factor, name = unit.split() or [""]
    try:
        size = Fraction(" ".join(factor) or 1) * UNIT_NS[name] if len(unit) < 40 and "e" not in "".join(factor) else 0
    except (KeyError, ValueError, ZeroDivisionError):
        size = 0
    if size <= 0:
        raise ValueError(f'{unit!r} is no time unit; use {", ".join(UNIT_NS)}, with a factor if need be ("10 ms")')
    return Fraction(size)


def time_zone(name: str) -> dt.tzinfo:
    try:
        if re.fullmatch(r"[+-]\d\d:?\d\d", name):
            return dt.datetime.strptime(name, "%z").tzinfo or dt.UTC
        return dt.UTC if name.upper() in ("UTC", "Z") else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f'{name!r} is no time zone; use "UTC", an offset ("+02:00") or a name ("Europe/Berlin")'
        ) from None
