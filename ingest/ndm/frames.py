"""The frames that messages name, as the three Earth frames of the mission file."""

import re
from typing import Literal

from ingest.ndm.message import Segment

EarthFrame = Literal["gcrs", "teme", "itrs"]

# EME2000 is 0.02 arcsec from GCRS. GTOD and EFG lack only polar motion, which is left out everywhere.
PATTERNS: dict[EarthFrame, str] = {
    "gcrs": r"GCR[FS]|ICRF\d?|EME2000|J2000",
    "teme": "TEME",
    "itrs": r"ITR[FS][-_ ]?\d*|GTOD|EFG",
}
KNOWN_FRAMES = "GCRF, ICRF, EME2000, TEME or ITRF"


def earth_frame(segment: Segment, key: str) -> EarthFrame | None:
    """The Earth frame named at `key`; None for any other frame, or for a rotating frame frozen at an epoch."""
    frame = next((ours for ours, pattern in PATTERNS.items() if re.fullmatch(pattern, segment.word(key))), None)
    return frame if frame == "gcrs" or not segment.keys.get("REF_FRAME_EPOCH") else None


def name_part(text: str) -> str:
    """Text reduced to lower-case letters, digits and underscores, for use in a column's name."""
    return re.sub("[^a-z0-9]+", "_", text.lower()).strip("_")
