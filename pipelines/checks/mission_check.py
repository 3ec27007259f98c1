"""The check of a whole mission file: every comparison that its sensors allow."""

from collections.abc import Iterator

import numpy as np

from pipelines.checks.comparison import check_declarations, with_sensor_faults
from pipelines.checks.kinematics import kinematic_comparisons
from pipelines.checks.reference_vectors import vector_comparisons
from pipelines.checks.sampling import SampledSensors
from pipelines.checks.sensor_faults import sensor_faults
from pipelines.core.findings import CheckResult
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


def check_mission(measurements: Measurements, progress: Progress, *, is_strict: bool = False) -> list[CheckResult]:
    """Test each declaration of the mission file against the data.

    Unless `is_strict`, a channel that cannot be read is left for the analysis that needs it to refuse.
    """
    readings = SampledSensors(measurements, is_strict)
    progress("Checking the mission file against the data")
    with np.errstate(all="ignore"):  # a wrong reading can be anything, and then scores as none
        faults = list(sensor_faults(readings))
        comparisons = [*kinematic_comparisons(readings), *vector_comparisons(readings)]
    return with_sensor_faults(check_declarations(comparisons, _declared(measurements.mission)), faults)


def _declared(mission: Mission) -> Iterator[str]:
    for section, keys in DECLARATIONS.items():
        yield from (f"{section}.{key}" for key in keys if getattr(mission, section))
    if mission.orbit:
        kinds = {"tle": "orbit.tle", "oem": "orbit.oem", "position": "orbit.frame"}
        yield next((key for kind, key in kinds.items() if getattr(mission.orbit, kind)), "orbit")
