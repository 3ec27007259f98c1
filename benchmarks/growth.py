"""How a whole run grows: a day at 10 Hz against a tenth of it, through calibration, attitude, inertia and dipole.

python -m benchmarks.growth
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.archive import PEAK_MEMORY, POSTPASS

DAY_S = 86_400


def simulate(folder, duration_s):
    changes = ["--set", f"duration_s={duration_s}", "--set", "period_s=0.1"]
    subprocess.run([POSTPASS, "simulate", "survey", "-o", folder, *changes], check=True, capture_output=True)
    mission = folder / "mission.toml"
    mission.write_text(mission.read_text().replace("inertia_relative_sigma = 0\n", "inertia_relative_sigma = 0.05\n"))


def run(folder):
    """Seconds, peak bytes, the report's bytes, and the analyses that are good."""
    command = [POSTPASS, "run", folder / "telemetry", "-m", folder / "mission.toml", "-o", folder / "out"]
    started = time.perf_counter()
    peak = int(subprocess.run([sys.executable, "-c", PEAK_MEMORY, *command], check=True, capture_output=True).stdout)
    analyses = json.loads((folder / "out/results.json").read_text())["analyses"]
    good = [name for name, result in analyses.items() if result["verdict"] == "good"]
    return time.perf_counter() - started, peak, (folder / "out/report.html").stat().st_size, good


def main():
    print("| span at 10 Hz | time, over the first's | peak memory, GB | report, MB | good |\n|---|---|---|---|---|")
    first_s = None
    for duration_s in (DAY_S // 10, DAY_S):
        with tempfile.TemporaryDirectory() as scratch:
            simulate(Path(scratch), duration_s)
            took_s, peak, size, good = run(Path(scratch))
        first_s = first_s or took_s
        cells = f"{took_s / first_s:.1f} ({took_s:.0f} s) | {peak / 1e9:.2f} | {size / 1e6:.1f} | {', '.join(good)}"
        print(f"| {duration_s / 3600:g} h | {cells} |", flush=True)


if __name__ == "__main__":
    main()
