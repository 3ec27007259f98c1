"""The keys that each format adds to an `[[uplink]]` table. `uplink/formats` writes and reads the files."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from ingest.errors import did_you_mean, listed, quoted
from pipelines.mission.uplink_table import Name, TableKeys
from pipelines.mission.value_types import FilePath

CrcName = Literal["crc16-arc", "crc16-ccitt-false", "crc16-xmodem", "crc32", "crc32c"]
Id = Annotated[int, Field(ge=0, lt=2**32)]


class StructKeys(TableKeys):
    """A table that is laid out as a C struct."""

    packed: StrictBool = False
    alignment: Literal[1, 2, 4, 8] = 8


class ImageKeys(StructKeys):
    """A table whose data are that struct's bytes."""

    byte_order: Literal["little", "big"]


class CHeaderKeys(StructKeys):
    table: Name | None = None


class BinaryKeys(ImageKeys):
    crc: CrcName | None = None
    crc_byte_order: Literal["little", "big"] | None = None


class CfsKeys(ImageKeys):
    table: Name
    spacecraft_id: Id = 0
    processor_id: Id = 0
    application_id: Id = 0
    name_bytes: Annotated[int, Field(ge=8, le=256, multiple_of=4)] = 40
    most_bytes: Annotated[int, Field(gt=0)] = 16_384
    file_name_bytes: Annotated[int, Field(ge=12)] = 20
    table_name_bytes: Annotated[int, Field(gt=1)] = 16
    app_name_bytes: Annotated[int, Field(gt=1)] = 20


class CosmosKeys(ImageKeys):
    table: Name


class FprimeTableKeys(TableKeys):
    dictionary: FilePath
    max_records: Annotated[int, Field(gt=0)] = 25
    max_value_bytes: Annotated[int, Field(gt=0)] = 504


class FprimeDatabaseKeys(FprimeTableKeys):
    layout: Literal["no-crc", "native-crc", "big-endian-crc"]
    byte_order: Literal["little", "big"] | None = None


class FprimeSequenceKeys(FprimeTableKeys):
    save: StrictBool = False


class YamcsKeys(TableKeys):
    command: Name | None = None


FORMAT_KEYS: dict[str, type[TableKeys]] = {
    "json": TableKeys,
    "csv": TableKeys,
    "c": CHeaderKeys,
    "binary": BinaryKeys,
    "cfs": CfsKeys,
    "fprime": FprimeDatabaseKeys,
    "fprime-sequence": FprimeSequenceKeys,
    "cosmos": CosmosKeys,
    "yamcs": YamcsKeys,
}


def keys_of_format(keys: Any) -> type[TableKeys]:
    """The schema for a table of the mission file."""
    if not isinstance(keys, dict) or "format" not in keys:
        raise ValueError(f"each table needs a format, one of {listed(FORMAT_KEYS)}")
    if (name := str(keys["format"])) not in FORMAT_KEYS:
        raise ValueError(
            f"{quoted(name)} is no format. {did_you_mean(name, FORMAT_KEYS)}They are {listed(FORMAT_KEYS)}"
        )
    return FORMAT_KEYS[name]
