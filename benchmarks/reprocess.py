"""`reprocess` on two cores against one: the whole command, on two simulated days of the survey satellite.

python -m benchmarks.reprocess [DAYS]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

POSTPASS = Path(sys.executable).with_name("postpass")
TARGET = 1.7
SLEWS = ", ".join(f"{{axis={axis}, angle_deg=170, duration_s=500}}" for axis in ([1, 0, 0], [0, 1, 0], [0, 0, 1]))


def postpass(folder, *words, cores=None):
    """Its output and its time. It is held to the cores, so that threads cannot borrow another."""
    started, hold = time.perf_counter(), cores and partial(os.sched_setaffinity, 0, cores)
    done = subprocess.run([POSTPASS, *words], cwd=folder, check=True, capture_output=True, preexec_fn=hold)
    return done.stdout, time.perf_counter() - started


def side_by_side_s(folder, words, cores):
    """The same command on each core at once, which shows what this machine's second core is worth."""
    started = time.perf_counter()
    running = [
        subprocess.Popen(
            [POSTPASS, *words],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=partial(os.sched_setaffinity, 0, [core]),
        )
        for core in cores
    ]
    if any([process.wait() for process in running]):  # noqa: C419  each must be waited for
        sys.exit("reprocess failed.")
    return time.perf_counter() - started


def main(days):
    cores = sorted(os.sched_getaffinity(0))[:2] if hasattr(os, "sched_getaffinity") else []
    if len(cores) < 2:
        return print("Skipped: this needs two cores, and a system that can hold a process to one.")
    with tempfile.TemporaryDirectory() as folder:
        changes = [f"duration_s={days * 86400:.0f}", "motion.repeat=true", f"motion.legs=[{SLEWS}]"]
        postpass(folder, "simulate", "survey", "-o", ".", *(f"--set={change}" for change in changes))
        postpass(folder, "ingest", "telemetry")
        words = ["reprocess", "--by", "orbit", "--json"]
        few = [*words, "--again", "--stop", "2026-01-01T06:00:00Z"]
        postpass(folder, *few)  # compiles
        (one, one_s), (two, two_s) = (postpass(folder, *words, "--again", cores=cores[:count]) for count in (1, 2))
        _, unchanged_s = postpass(folder, *words)
        worth = 2 * side_by_side_s(folder, few, cores[:1]) / side_by_side_s(folder, few, cores)
    if one != two:
        sys.exit("The verdicts on two cores differ from those on one.")
    windows = len(json.loads(one)["missions"][0]["windows"])
    print("| work | peer | speed over the peer's | target |\n|---|---|---|---|")
    figure = f"{one_s / two_s:.2f} ({two_s:.0f} s against {one_s:.0f} s)"
    print(f"| `reprocess` of {windows} orbits on two cores | one core | {figure} | {TARGET} |")
    print(f"\nTwo separate commands get {worth:.2f} times one's work from these cores.")
    return print(f"With nothing changed it takes {unchanged_s:.1f} s, which no second core shortens.")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 2)
