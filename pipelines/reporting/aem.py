"""A run's attitude history as a CCSDS Attitude Ephemeris Message.

Version 1.0 is written, since it states the quaternion's direction and order, which 2.0 leaves to the reader.
"""

import json
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from analysis.arrays import complete, seconds_since
from analysis.sampling import gap_starts
from ingest.errors import InputError
from pipelines.core.output_folder import RESULTS


def attitude_aem(out: Path) -> str:
    """The AEM of the run in the folder `out`. Each gap starts a segment, so that no reader interpolates across it."""
    try:
        results = json.loads((out / RESULTS).read_bytes())
        verdict, mission = results["analyses"]["attitude"]["verdict"], results["provenance"]["mission"]
        table = pq.read_table(out / "series" / "attitude.parquet") if verdict == "good" else None
    except (OSError, ValueError, LookupError, TypeError, pa.ArrowException):
        raise InputError(out, "it holds no run with an attitude.", "Give the -o folder of such a run.") from None
    if table is None:
        raise InputError(out, f"its attitude is {verdict}, and only a good one is exported.", "See the run's report.")
    if "time" not in table.column_names or table.schema.metadata[b"frame"] != b"gcrs":
        raise InputError(out, "its attitude is undated or in a laboratory's frame.", "Use series/attitude.parquet.")

    xyzw = np.column_stack([table[f"q_{part}"] for part in "xyzw"])
    offset = np.timedelta64(round(float(table.schema.metadata[b"clock_offset_s"]) * 1e9), "ns")
    time, xyzw = (table["time"].to_numpy() + offset)[complete(xyzw)], xyzw[complete(xyzw)]
    stamps = np.datetime_as_string(time, "us")
    lines = ["CCSDS_AEM_VERS = 1.0", f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}", "ORIGINATOR = POSTPASS"]
    for rows in np.split(np.arange(len(time)), gap_starts(seconds_since(time, time[0])) + 1):
        metadata = {
            "OBJECT_NAME": _one_line(mission["name"]),
            "OBJECT_ID": _one_line(mission.get("object_id") or ""),
            "CENTER_NAME": "EARTH",
            "REF_FRAME_A": "ICRF",
            "REF_FRAME_B": "SC_BODY_1",
            "ATTITUDE_DIR": "A2B",
            "TIME_SYSTEM": "UTC",
            "START_TIME": stamps[rows[0]],
            "STOP_TIME": stamps[rows[-1]],
            "ATTITUDE_TYPE": "QUATERNION",
            "QUATERNION_TYPE": "LAST",
        }
        lines += [
            "",
            "META_START",
            *(f"{key} = {value}" for key, value in metadata.items()),
            "META_STOP",
            "",
            "DATA_START",
        ]
        # The rotation that carries frame A's axes onto B's is the one that takes body vectors into A: the same numbers.
        lines += [f"{stamps[row]} " + " ".join(f"{part:.12f}" for part in xyzw[row]) for row in rows]
        lines.append("DATA_STOP")
    return "\n".join(lines) + "\n"


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[^\w .,+/()-]", "_", text, flags=re.ASCII).split())[:80] or "UNKNOWN"
