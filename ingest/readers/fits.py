"""FITS: tables, a cube of images with the table that goes with it, or single images with their headers."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ingest.errors import InputError, listed
from ingest.settings import Source
from ingest.tables.arrays import refuse_size, table_of
from ingest.tables.raw import RawTable
from ingest.times.elapsed import UNIX_JD
from ingest.times.stamps import from_utc, to_utc

MAGIC = b"SIMPLE  ="
STRUCTURAL = (
    "SIMPLE",
    "XTENSION",
    "BITPIX",
    "NAXIS",
    "EXT",
    "PCOUNT",
    "GCOUNT",
    "BZERO",
    "BSCALE",
    "CHECKSUM",
    "DATASUM",
)
TIME_KEYS = ("DATE-AVG", "DATE-OBS", "TIME")
SCALES = ("UTC", "TAI", "TT", "GPS")
UNIX_MJD = 40_587


@dataclass
class Contents:
    """`keywords` are those of the primary header and of a single image's."""

    tables: list[tuple[dict[str, NDArray[Any]], dict[str, str]]] = field(default_factory=list)
    images: dict[str, NDArray[Any]] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)

    @property
    def is_one_image(self) -> bool:
        return not self.tables and [image.ndim for image in self.images.values()] == [2]


def read_fits(content: bytes, path: Path, source: Source) -> list[RawTable]:
    found = contents_of(content, path, source)
    if found.is_one_image:
        return [table_of_images(str(path), [(path, found)])]
    cubes = {name: image for name, image in found.images.items() if image.ndim > 2}
    if cubes and len(found.tables) <= 1:
        columns, units = found.tables[0] if found.tables else ({}, {})
        return [table_of(str(path), columns | cubes, units, "row")]
    if cubes or not found.tables:
        cause = "it holds neither tables alone, nor a cube of images with one table, nor a single image."
        raise InputError(path, cause, "Save it in one of those forms.")
    places = [f"{path}, table {number}" for number in range(1, len(found.tables) + 1)]
    return [
        table_of(place if len(places) > 1 else str(path), *table, "row")
        for place, table in zip(places, found.tables, strict=True)
    ]


def contents_of(content: bytes, path: Path, source: Source) -> Contents:
    from astropy.io import fits

    found = Contents()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "(?s).*(truncated|Error validating header|Checksum|Datasum)")
            with fits.open(io.BytesIO(content), checksum=True) as units:
                for unit in units:
                    _take(unit, found, path, source)
    except InputError:
        raise
    except Exception as error:  # astropy raises nearly every kind for a damaged file
        cause = f"the FITS file is cut or damaged ({' '.join(str(error).split())[:150]})."
        raise InputError(path, cause, "Fetch it again.") from None
    if (scale := str(found.keywords.pop("TIMESYS", "UTC")).lower()) != "utc" and not source.time.scale:
        remedy = f'Say so under [[source]]: time = {{ scale = "{scale if scale in ("tai", "gps", "tt") else "tt"}" }}.'
        raise InputError(path, f"its times are in {scale.upper()}, by its TIMESYS.", remedy)
    return found


def _take(unit: Any, found: Contents, path: Path, source: Source) -> None:
    if "GTI" in unit.name:  # spans of good time, and no telemetry
        return
    if "TIMESYS" in unit.header:
        found.keywords["TIMESYS"] = unit.header["TIMESYS"]
    if unit.is_image:
        found.keywords |= {
            key: value
            for key, value in unit.header.items()
            if key and not key.startswith(STRUCTURAL) and isinstance(value, str | float | int)
            if key not in ("COMMENT", "HISTORY", "DATE")
        }
        if unit.shape:
            refuse_size(path, unit.shape[0] if len(unit.shape) > 2 else 1, int(np.prod(unit.shape[-2:])))
            found.images["IMAGE" if unit.name in ("", "PRIMARY", "COMPRESSED_IMAGE") else unit.name] = np.array(
                unit.data
            )
        return
    columns = {}
    for column in unit.columns:
        values = np.array(unit.data[column.name])
        is_nullable = isinstance(column.null, int) and values.dtype.kind in "iu"
        columns[column.name] = (
            np.where(values == column.null + (column.bzero or 0), np.nan, values) if is_nullable else values
        )
        if not source.time.elapsed and (dates := _dates(values, column, unit.header, found.keywords)) is not None:
            columns[column.name] = dates
            found.keywords |= {"TIMESYS": column.coord_type} if column.coord_type in SCALES else {}
    found.tables.append((columns, {column.name: column.unit for column in unit.columns if column.unit}))


def _dates(values: NDArray[Any], column: Any, header: Any, primary: dict[str, Any]) -> NDArray[np.datetime64] | None:
    """A column that the standard's keywords make a time: Julian dates in two parts, or TIME after MJDREF."""
    keys, is_elapsed = primary | dict(header), False
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return None
    if column.coord_type in SCALES and values.shape[1:] == (2,) and not any(keys.get(k) for k in ("MJDREF", "JDREF")):
        whole_s, rest_s = (values[:, 0] - UNIX_JD) * 86_400, values[:, 1] * 86_400
    elif column.name.upper() == "TIME" and values.ndim == 1 and (mjd := keys.get("MJDREFI", keys.get("MJDREF"))):
        if (unit_s := {"s": 1.0, "d": 86_400.0}.get(column.unit or keys.get("TIMEUNIT", "s"))) is None:
            return None
        whole_s, is_elapsed = np.full(len(values), (mjd - UNIX_MJD) * 86_400.0), True
        rest_s = (values + keys.get("TIMEZERO", 0) + keys.get("TIMEOFFS", 0)) * unit_s + keys.get("MJDREFF", 0) * 86_400
    else:
        return None
    if max(np.abs(whole_s + rest_s).max(initial=0), is_elapsed * np.abs(whole_s).max(initial=0)) > 7e9:
        return None
    time_us = np.asarray(np.rint(1e6 * whole_s) + np.rint(1e6 * rest_s)).astype(np.int64)
    scale = column.coord_type if column.coord_type in SCALES else str(keys.get("TIMESYS", "UTC")).upper()
    if is_elapsed and scale == "UTC" and len(values):  # the count includes the leap seconds since MJDREF
        origin_ns = np.array([(whole_s[0] + keys.get("MJDREFF", 0) * 86_400) * 1e9]).astype(np.int64)
        time_us = to_utc(time_us * 1000 + (from_utc(origin_ns, "tai") - origin_ns), "tai") // 1000
    return time_us.astype("datetime64[us]")


def table_of_images(place: str, files: Sequence[tuple[Path, Contents]]) -> RawTable:
    """A row for each file: its image, and the keywords that all have."""
    paths, contents = zip(*files, strict=True)
    images = [next(iter(each.images.values())) for each in contents]
    for path, image in zip(paths, images, strict=True):
        if image.shape != images[0].shape:
            cause = f"its image has the shape {image.shape}, and that of {paths[0].name} {images[0].shape}."
            raise InputError(path, cause, "Keep images of one size in one folder.")
    shared = [key for key in contents[0].keywords if all(key in each.keywords for each in contents)]
    columns = {key: np.array([each.keywords[key] for each in contents]) for key in shared}
    time_key = next((key for key in TIME_KEYS if key in shared), None)
    lacking = [path.name for path, each in files if not set(TIME_KEYS) & set(each.keywords)]
    if 0 < len(lacking) < len(files):
        raise InputError(
            place, f"the header of {listed(lacking)} has no time.", f"Give all one of {listed(TIME_KEYS)}."
        )
    if time_key and "TIME-OBS" not in shared:
        columns = {"TIME": columns.pop(time_key)} | columns
    note = "DATE-OBS is taken for the exposure's middle; if it is its start, set offset_s in [[source]]"
    if time_key == "DATE-OBS" and (middles := _middles(columns)) is not None:
        columns["TIME"], note = middles, "DATE-OBS is taken for the exposure's start, so half of EXPTIME is added"
    table = table_of(place, columns | {next(iter(contents[0].images)): np.array(images)}, {}, "file")
    table.notes.extend([note] * (time_key == "DATE-OBS"))
    return table


def _middles(columns: dict[str, NDArray[Any]]) -> NDArray[np.datetime64] | None:
    try:
        starts = np.char.rstrip(columns["TIME"], "Z").astype("datetime64[us]")
        return np.asarray(starts + np.rint(5e5 * columns["EXPTIME"]).astype("timedelta64[us]"))
    except (KeyError, ValueError, TypeError):
        return None
