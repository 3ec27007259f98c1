"""Do the example's gains hold over its error bounds? 200 runs, and a few with a harder start or slower sensors.

python -m benchmarks.thrusters
"""

import sys
from dataclasses import replace

import numpy as np

from pipelines.mission.load import load_mission
from pipelines.studies.thrusters.inputs import known_inertia
from pipelines.studies.thrusters.output import EXAMPLE
from pipelines.studies.thrusters.study import scores_of, study_of

CASES = {
    "the example": (200, {}),
    "tumble of 20 deg/s": (20, {"tumble_deg_s": 20.0}),
    "sensors every 4 s": (20, {"sensor_period_s": 4.0}),
}
DEGREE = np.degrees(1.0)
FIGURES = {
    "time to capture (s)": ("capture_s", 1),
    "pointing once captured (deg)": ("settled_rad", DEGREE),
    "pointing in the burn (deg)": ("pointing_rad", DEGREE),
    "rate in the burn (deg/s)": ("rate_rad_s", DEGREE),
    "filter's error in the burn (deg)": ("filter_error_rad", DEGREE),
    "fuel (kg)": ("used_kg", 1),
    "disturbance gain: true state, unsaturated thrust": ("ideal_gain", 1),
    "disturbance gain: filter and pulses": ("flown_gain", 1),
}


def column(runs, changes):
    mission_file = load_mission(EXAMPLE / "mission.toml")
    section = mission_file.mission.thrusters
    section = section.model_copy(update={"burn": section.burn.model_copy(update=changes)})
    mission_file = replace(mission_file, mission=mission_file.mission.model_copy(update={"thrusters": section}))
    study = study_of(mission_file, known_inertia(mission_file, None))
    scores = scores_of(study, range(runs), None, lambda _: None)
    result = study.result(scores)
    print(*result.reasons, result.metrics, sep="\n", file=sys.stderr)
    cells = {"verdict": f"`{result.verdict}`", "captured": f"{result.metrics['runs_captured']:.0f} of {runs}"}
    for title, (name, scale) in FIGURES.items():
        values = scale * np.array([getattr(score, name) for score in scores])
        cells[title] = f"{np.nanmedian(values):.3g}, {np.nanmax(values):.3g}"
    return cells | {"disturbance gain: designed": f"{study.design.disturbance_gain:.3g}"}


def main():
    columns = [column(*case) for case in CASES.values()]
    print(f"| median, worst | {' | '.join(CASES)} |\n{'|---' * (len(CASES) + 1)}|")
    for title in columns[0]:
        print(f"| {title} | {' | '.join(cells[title] for cells in columns)} |")


if __name__ == "__main__":
    main()
