"""Ingest and the archive: speed, growth and memory, as ratios to a peer measured in the same run.

python -m benchmarks.archive [--large]

`--large` adds a CSV of 2 GB, which needs about 10 GB of free disk.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ingest import Archive, Recording, read_file
from ingest.part import Part
from pipelines.mission.load import load_mission
from pipelines.telemetry.source import Telemetry

POSTPASS = Path(sys.executable).with_name("postpass")
START = np.datetime64("2025-01-01", "ms")
COLUMNS = list("abcdefghij")
DAY_ROWS, LARGE_ROWS = 864_000, 19_000_000
ORBIT_S, ORBITS_A_DAY = 5760, 15
ORBIT = {"start": "2025-07-01T10:00:00Z", "stop": "2025-07-01T11:36:00Z"}
ORBITS_DAY = 181
PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def best_s(ours, peer, repeats):
    """The least CPU time and the least wall time of each. They take turns, so that a busy spell hits both."""

    def once(work):
        started = np.array([time.process_time(), time.perf_counter()])
        work()
        return np.array([time.process_time(), time.perf_counter()]) - started

    return np.min([(once(ours), once(peer)) for _ in range(repeats)], axis=0)


def write_csv(path, rows):
    """Ten columns at 10 Hz."""
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(",".join(["time", *COLUMNS]).encode() + b"\n")
        for first in range(0, rows, DAY_ROWS):
            times = START + 100 * np.arange(first, min(first + DAY_ROWS, rows))
            values = rng.normal(0, 1e4, (len(COLUMNS), len(times))).round(2)
            table = pa.table([np.char.add(np.datetime_as_string(times), "Z"), *values], ["time", *COLUMNS])
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
    return path


def ingest(path):
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Archive(folder).add([read_file(path)])


def ingest_rows(folder):
    tenth, day, ten = (write_csv(folder / f"{n}.csv", n) for n in (DAY_ROWS // 10, DAY_ROWS, 10 * DAY_ROWS))

    def with_pandas():
        pd.read_csv(day, parse_dates=["time"]).to_parquet(folder / "day.parquet")

    peer = "pandas `read_csv` with times parsed, and `to_parquet`"
    yield "a day of CSV at 10 Hz into the archive", peer, *best_s(lambda: ingest(day), with_pandas, 5)
    yield "the same", "a tenth of its rows", *best_s(lambda: ingest(day), lambda: ingest(tenth), 5)
    yield "ten days, through scratch files", "one day", *best_s(lambda: ingest(ten), lambda: ingest(day), 2)
    ten.unlink()


def archive_of(folder, days):
    """A source file for each orbit, with ten columns at 1 Hz."""

    def recording(orbit):
        time_ns = (START + 1000 * (orbit * ORBIT_S + np.arange(ORBIT_S))).astype("datetime64[ns]").astype(np.int64)
        values = np.random.default_rng(orbit).normal(0, 1e4, (ORBIT_S, len(COLUMNS))).round(2)
        name, odd = (
            f"orbit-{orbit:05}.csv",
            dict.fromkeys(("empty", "without_time", "repeated", "unordered", "stray"), 0),
        )
        part = Part.of(name, pd.DataFrame(values, time_ns, COLUMNS))
        return Recording(Path(name), f"{orbit:064x}", {}, True, [part], {"rows": ORBIT_S} | odd, [])

    orbits = range(days.start * ORBITS_A_DAY, days.stop * ORBITS_A_DAY)
    for first in range(0, len(orbits), 450):
        Archive(folder).add([recording(orbit) for orbit in orbits[first : first + 450]])
    return folder


def reading_rows(folder):
    year, day = archive_of(folder / "year", range(365)), archive_of(folder / "day", range(ORBITS_DAY, ORBITS_DAY + 1))
    (folder / "mission.toml").write_text('name = "benchmark"')
    mission = load_mission(folder / "mission.toml")

    def as_a_table(archive):
        return Archive(archive).read(**ORBIT)

    def as_channels(archive):
        telemetry = Telemetry(mission, [], Archive(archive), **ORBIT)
        return [telemetry.channel("sensor", COLUMNS[k : k + 3]) for k in (0, 3, 6)]

    pd.testing.assert_frame_equal(as_a_table(year), as_a_table(day))
    peer = f"a day's, of {ORBITS_A_DAY} files"
    work = f"opening a year's archive of {365 * ORBITS_A_DAY:,} files and reading an orbit"
    yield work, peer, *best_s(lambda: as_a_table(year), lambda: as_a_table(day), 30)
    work = "the same as three channels, as `run --start --stop` does"
    yield work, peer, *best_s(lambda: as_channels(year), lambda: as_channels(day), 30)
    shutil.rmtree(year)


def memory(folder):
    """Through a small process in between, since a child's peak starts from that of its parent."""
    path = write_csv(folder / "large.csv", LARGE_ROWS)
    command = [POSTPASS, "ingest", path, "--archive", folder / "large"]
    peak = int(subprocess.run([sys.executable, "-c", PEAK_MEMORY, *command], check=True, capture_output=True).stdout)
    size = path.stat().st_size
    return f"`postpass ingest` of {size / 1e9:.2f} GB of CSV peaks at {peak / 1e9:.2f} GB of memory."


def main():
    print("| work | peer | our CPU time over the peer's | wall time |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for rows in (ingest_rows, reading_rows):
            for work, peer, ours_s, peer_s in rows(Path(scratch)):
                cpu, wall = ours_s / peer_s
                print(f"| {work} | {peer} | {cpu:.1f} ({ours_s[0]:.2g} s against {peer_s[0]:.2g} s) | {wall:.1f} |")
        if "--large" in sys.argv:
            print(f"\n{memory(Path(scratch))}")


if __name__ == "__main__":
    main()
