"""How the joint fit's time and peak memory grow with the rows, on a tumble of 40 deg/s logged at 1 Hz.

python -m benchmarks.joint [ROWS]...
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from analysis.attitude.estimate import attitude_of
from analysis.estimation.joint import solve
from tests.fast_tumble import tumble

ROWS, WARM_UP_ROWS = (2000, 8000, 32_000), 100


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def fitted(observations):
    joint = solve(observations)
    return len(joint.record.timeline.time_s), attitude_of(joint, observations.gyro.time_s).verdict


def measured(observations):
    """CPU seconds, the rise in peak memory, the nodes and the verdict. A short fit first loads the compiled code."""
    fitted(tumble(0, WARM_UP_ROWS).observations())
    before, started = peak_bytes(), time.process_time()
    nodes, verdict = fitted(observations)
    return time.process_time() - started, peak_bytes() - before, nodes, verdict


def simulated(rows):
    """The observations, and the CPU seconds that SciPy's DOP853 took to integrate the motion once."""
    started = time.process_time()
    return tumble(0, rows).observations(), time.process_time() - started


def main(counts):
    print(
        "| rows | nodes | attitude | time a row, over the first's | time over one integration by `solve_ivp` "
        f"| rise in peak memory, MB | kB a row |\n{'|---' * 7}|"
    )
    first_s = None
    # A fresh process for each task, since a peak never falls and a child starts from its parent's.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for rows in counts:
            observations, peer_s = pool.submit(simulated, rows).result()
            took_s, peak, nodes, verdict = pool.submit(measured, observations).result()
            first_s = first_s or took_s / rows
            times = f"{took_s / rows / first_s:.2f} | {took_s / peer_s:.1f} ({took_s:.1f} s against {peer_s:.1f} s)"
            print(
                f"| {rows:,} | {nodes:,} | {verdict} | {times} | {peak / 1e6:.0f} | {peak / rows / 1e3:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or ROWS)
