"""Telemetry files in, Parquet archive out. The names below are its stable interface.

    from ingest import Archive

    rows = Archive("archive").read(["mag_x", "mag_y"], "2025-06-10T08:00Z", "2025-06-10T09:35Z")

Of `Archive`, that means `add`, `remove` and `read`; of `Recording`, its `counts` and `notes`.
"""

from ingest.archive.revision import Ingested
from ingest.archive.store import Archive
from ingest.errors import InputError
from ingest.recording import Recording, read_file
from ingest.settings import Source, TimeSettings

__all__ = ["Archive", "Ingested", "InputError", "Recording", "Source", "TimeSettings", "read_file"]
