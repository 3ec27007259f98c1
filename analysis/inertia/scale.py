"""The unit in which an inertia is found."""

from enum import StrEnum


class Scale(StrEnum):
    """What the inertia is measured against. Each value is the name under which that result is stored."""

    ABSOLUTE = "inertia"
    WHEEL = "inertia_over_wheel"
    TRACE = "inertia_over_trace"
