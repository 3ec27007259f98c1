"""The file formats of uplink tables. A new one has its keys in `mission/uplink_formats.py`, and a `Table` here."""

from pipelines.mission.uplink_table import TableKeys
from pipelines.uplink.formats.binary import Binary
from pipelines.uplink.formats.c_header import CHeader
from pipelines.uplink.formats.cfs import Cfs
from pipelines.uplink.formats.cosmos import Cosmos
from pipelines.uplink.formats.fprime_database import FprimeDatabase
from pipelines.uplink.formats.fprime_sequence import FprimeSequence
from pipelines.uplink.formats.plain_csv import Csv
from pipelines.uplink.formats.plain_json import Json
from pipelines.uplink.formats.table import Table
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


def in_its_format(keys: TableKeys) -> Table:
    """A table of the mission file, able to write and read its file."""
    return FORMATS[keys.format].model_construct(keys.model_fields_set, **dict(keys))
