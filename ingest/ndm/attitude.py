"""An AEM's attitude in one convention: x, y, z, w, rotating the spacecraft's vectors into the reference frame."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ingest.errors import InputError
from ingest.ndm.frames import earth_frame
from ingest.ndm.message import EXPORT_AGAIN, Segment, euler_axes

WIDTHS = {
    **{"QUATERNION": 4, "QUATERNION/DERIVATIVE": 8, "QUATERNION/RATE": 7, "QUATERNION/ANGVEL": 7},
    **{"EULER_ANGLE": 3, "EULER_ANGLE/RATE": 6, "EULER_ANGLE/DERIVATIVE": 6, "EULER_ANGLE/ANGVEL": 6},
    **{"SPIN": 4, "SPIN/NUTATION": 7, "SPIN/NUTATION_MOM": 7},
}
ON_BOARD = re.compile(
    r"(?:SC_?)?BODY.*|(?:ACC|ACTUATOR|AST|CSS|DSS|ESA|GYRO|GYRO_FRAME|IMU|IMU_FRAME|INSTRUMENT|MTA|RW|SA|SENSOR"
    r"|STARTRACKER|TAM)(?:_\w+)?"
)
A, B = "REF_FRAME_A", "REF_FRAME_B"


def attitude_type(segment: Segment) -> str:
    return segment.choice("ATTITUDE_TYPE", WIDTHS, EXPORT_AGAIN)


def attitude_rows(segment: Segment) -> NDArray[np.float64]:
    """The numbers as they are written."""
    width = WIDTHS[form := attitude_type(segment)]
    for row in segment.rows:
        if len(row.values) != width:
            cause = f"it has {len(row.values)} numbers, and the type {form} has {width}."
            raise InputError(segment.at(row.line), cause, EXPORT_AGAIN)
    return np.array([row.values for row in segment.rows]).reshape(-1, width)


def body_and_reference(segment: Segment) -> tuple[str, str]:
    """The keys of the two frames. Either may be the spacecraft's; in doubt it is B, as is usual."""

    def outwardness(key: str) -> int:
        return bool(earth_frame(segment, key)) - bool(ON_BOARD.fullmatch(segment.word(key)))

    return (A, B) if outwardness(B) > outwardness(A) else (B, A)


def direction(segment: Segment) -> str:
    return _stated(segment, "ATTITUDE_DIR", ("A2B", "B2A"))


def body_to_reference_xyzw(segment: Segment) -> NDArray[np.float64]:
    """A segment's quaternions or Euler angles as quaternions.

    They are not normalised, so that bad ones can be found.
    """
    values = attitude_rows(segment)
    if attitude_type(segment).startswith("EULER"):
        xyzw = Rotation.from_euler(euler_axes(segment), values[:, :3], degrees=True).as_quat()
    elif not segment.is_xml and _stated(segment, "QUATERNION_TYPE", ("LAST", "FIRST")) == "FIRST":
        xyzw = values[:, [1, 2, 3, 0]]
    else:
        xyzw = values[:, :4]
    # A2B is the rotation that carries A's axes onto B's, which is the one that takes B's vectors into A.
    turns_from = B if direction(segment) == "A2B" else A
    return xyzw if turns_from == body_and_reference(segment)[0] else xyzw * [-1.0, -1.0, -1.0, 1.0]


def _stated(segment: Segment, key: str, known: tuple[str, str]) -> str:
    """The value of a key that version 1 must state. Later versions have only the first of the two choices."""
    is_later = re.match("[2-9]", segment.version)
    return segment.choice(key, known, EXPORT_AGAIN, known[0] if is_later else None)
