"""Whether the estimates are consistent with what is declared about the values on board.

If `applied` is declared wrongly the data still fit perfectly, and the whole error goes into the results.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, length
from analysis.models.parameters import Values
from analysis.verdict_rules import DECISIVE_RATIO, MAX_SIGMAS
from ingest.errors import listed
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.parameters import COEFFICIENT, terms_of

Ranges = Mapping[str, tuple[float, float]]


@dataclass(frozen=True)
class Inconsistency:
    key: str
    reason: str


def onboard_inconsistency(
    board: OnBoard, values: Values, sigma: Floats, ranges: Ranges, follows_upload: bool
) -> Inconsistency | None:
    """Test the estimates against the values on board.

    `sigma` is the offset's. `follows_upload` is false if the data surely ended before any upload.
    """
    uplinkable, now, offset = board.uplinkable, board.now, board.uplinkable.correction_model.offset
    say_so = "Say whether the telemetry went through it, with onboard = { applied = true } or false."
    if board.contradiction:
        return Inconsistency(uplinkable.key, board.contradiction)
    if board.unmatched_uploads and uplinkable.applied is None:
        reason = (
            f"The ledger has an upload for {listed(board.unmatched_uploads)}, which may be this under another name."
        )
        return Inconsistency(uplinkable.key, f"{reason} If so, restore the name or give its values here. {say_so}")
    if now is None or offset not in values:
        return None

    def multiple_of_onboard(name: str, spread: float) -> int | None:
        """0, 1 or 2 if the value found is clearly that many times the one on board; -1 if not; None if too small."""
        current = now.values[name]
        if not length(current) * spread > MAX_SIGMAS * length(sigma):
            return None
        apart = [length(values.get(name, np.zeros(3)) - times * current) for times in range(3)]
        best = int(np.argmin(apart))
        return best if DECISIVE_RATIO * apart[best] < apart[0 if best == 1 else 1] else -1

    by_offset = multiple_of_onboard(offset, 1.0)
    seen = (column for column in terms_of(now.values) if board.has_seen(column, ranges))
    by_terms = {multiple_of_onboard(COEFFICIENT + column, float(np.ptp(ranges[column]))) for column in seen} - {None}
    if by_offset == 0 or by_terms == {0}:
        what = f"The {offset} found is" if by_offset == 0 else "The terms found are"
        reason = f"{what} near zero, unlike what is on board, so the telemetry looks already corrected."
        remedy = "Check the time of the upload in the ledger." if uplinkable.applied else "applied = true would fit."
    elif uplinkable.applied and (by_offset == 2 or by_terms == {2}):
        reason, remedy = (
            "The values found are twice those on board, so were counted twice.",
            "applied = false would fit.",
        )
    elif uplinkable.applied is None and follows_upload and by_offset != 1:
        reason, remedy = f"The ledger has {board.origin}, and the telemetry may or may not be corrected by it.", say_so
    else:
        return None
    return Inconsistency(f"{uplinkable.key}.applied", f"{reason} {remedy}")
