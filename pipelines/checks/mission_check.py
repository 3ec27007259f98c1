"""The whole check."""

from collections.abc import Iterator

import numpy as np

from pipelines.checks.comparison import judge, with_direct
from pipelines.checks.kinematics import comparisons_of_motion
from pipelines.checks.reference_vectors import comparisons_of_directions
from pipelines.checks.sampling import Readings
from pipelines.checks.sensor_faults import faults_of_channels
from pipelines.core.findings import Checked
from pipelines.core.progress import Progress
from pipelines.mission.schema import Mission
from pipelines.telemetry.measurements import Measurements

DECLARATIONS = {
    "magnetometer": ("unit", "mounting"),
    "gyro": ("unit", "mounting"),
    "attitude_sensor": ("order", "rotates", "frame", "mounting"),
    "wheels": ("unit", "axes"),
    "torquers": ("unit", "axes"),
    "torque_command": ("unit", "mounting"),
    "sun_sensors": ("peak", "mounting"),
    "horizon_sensor": ("unit", "mounting"),
}


def check_mission(measurements: Measurements, progress: Progress, *, is_strict: bool = False) -> list[Checked]:
    """Unless `is_strict`, a channel that cannot be read is left for the analysis that needs it to refuse."""
    readings = Readings(measurements, is_strict)
    progress("Checking the mission file against the data")
    with np.errstate(all="ignore"):  # a wrong reading can be anything, and then scores as none
        direct = list(faults_of_channels(readings))
        comparisons = [*comparisons_of_motion(readings), *comparisons_of_directions(readings)]
    return with_direct(judge(comparisons, _declared(measurements.mission)), direct)


def _declared(mission: Mission) -> Iterator[str]:
    for section, keys in DECLARATIONS.items():
        yield from (f"{section}.{key}" for key in keys if getattr(mission, section))
    if mission.orbit:
        kinds = {"tle": "orbit.tle", "oem": "orbit.oem", "position": "orbit.frame"}
        yield next((key for kind, key in kinds.items() if getattr(mission.orbit, kind)), "orbit")
