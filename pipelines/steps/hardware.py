"""Which analyses a spacecraft has the sensors and actuators for, whatever a pass holds."""

from pipelines.mission.schema import Mission


def may_tumble_freely(mission: Mission) -> bool:
    """False on a bench, and for a spacecraft that something steers."""
    is_on_bench = mission.is_in_lab_frame or mission.field.magnitude_nT or mission.field.site
    return not (is_on_bench or mission.guidance or mission.star_camera)


def analyses_without_hardware(mission: Mission) -> set[str]:
    """The analyses that are skipped on every pass of this mission, and that no other key would enable."""
    gyro, tracker = mission.gyro, mission.measuring_attitude_sensor
    vector_sensor = mission.has_direction_sensor
    has_hardware = {
        "magcal": mission.magnetometer,
        "attitude": tracker or (vector_sensor and (gyro or mission.orbit)),
        "inertia": (gyro or tracker) and (mission.wheels or mission.torque_command or may_tumble_freely(mission)),
        "dipole": (gyro or mission.wheels or may_tumble_freely(mission))
        if tracker
        else vector_sensor and (gyro or mission.orbit),
        "star_rate": mission.star_camera,
        "motion": gyro or mission.attitude_sensor,
        "pointing": mission.guidance or mission.pointing.error,
        "wheels": mission.wheels,
        "limits": mission.limits,
    }
    return {analysis for analysis, hardware in has_hardware.items() if not hardware}
