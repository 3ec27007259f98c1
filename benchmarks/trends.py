"""How often `trend` raises a false alarm, finds a real change, and holds the truth in its 95 % interval.

python -m benchmarks.trends [TRIALS]
"""

import sys

from tests.passes import Series

PASSES = (3, 10, 40)
CASES = {
    "steady": {},
    "scatter of 1": {"scatter": 1},
    "scatter of 5": {"scatter": 5},
    "scatter of 1, bars that vary a hundredfold": {"scatter": 1, "bars_vary_by": 10},
    "scatter of 5 with heavy tails": {"scatter": 5, "heavy_tails": True},
    "0.5 of each bar shared by all passes": {"shared": 0.5},
    "0.9 shared": {"shared": 0.9},
    "a step of 3": {"step": 3},
    "a step of 10": {"step": 10},
    "a drift of 5 over the series": {"drift": 5},
    "a drift of 20": {"drift": 20},
}


def main(trials):
    print(f"Per cent of {trials:,} series: with a step flagged / with a drift flagged / inside the 95 % interval\n")
    print(f"| truth, in error bars | {' | '.join(f'{count} passes' for count in PASSES)} |\n{'|---' * 4}|")
    for name, case in CASES.items():
        rates = [Series(count, **case).rates(trials) for count in PASSES]
        cells = (" / ".join(f"{100 * found[key]:.1f}" for key in ("step", "drift", "inside")) for found in rates)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 500)
