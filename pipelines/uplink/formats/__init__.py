"""The file formats of uplink tables. A new one is a subclass of `Table`, and a line here."""

from typing import Any

from ingest.errors import did_you_mean, listed, quoted
from pipelines.mission.uplink_table import Table
from pipelines.uplink.formats.binary import Binary
from pipelines.uplink.formats.c_header import CHeader
from pipelines.uplink.formats.cfs import Cfs
from pipelines.uplink.formats.cosmos import Cosmos
from pipelines.uplink.formats.fprime_database import FprimeDatabase
from pipelines.uplink.formats.fprime_sequence import FprimeSequence
from pipelines.uplink.formats.plain_csv import Csv
from pipelines.uplink.formats.plain_json import Json
from pipelines.uplink.formats.yamcs import Yamcs

FORMATS: dict[str, type[Table]] = {
    "json": Json,
    "csv": Csv,
    "c": CHeader,
    "binary": Binary,
    "cfs": Cfs,
    "fprime": FprimeDatabase,
    "fprime-sequence": FprimeSequence,
    "cosmos": Cosmos,
    "yamcs": Yamcs,
}


def format_of(keys: Any) -> type[Table]:
    """The class for a table of the mission file."""
    if not isinstance(keys, dict) or "format" not in keys:
        raise ValueError(f"each table needs a format, one of {listed(FORMATS)}")
    if (name := str(keys["format"])) not in FORMATS:
        raise ValueError(f"{quoted(name)} is no format. {did_you_mean(name, FORMATS)}They are {listed(FORMATS)}")
    return FORMATS[name]
