"""Telemetry that already went through the values on board: undoing them, and doubting what is said of them."""

from collections.abc import Iterator

import numpy as np

from analysis.arrays import Floats, Mask, length
from analysis.results import Verdict
from analysis.trials import Values
from ingest.errors import InputError
from pipelines.outcome import Outcome
from pipelines.steps.frame import Context
from pipelines.telemetry import Channel
from pipelines.uplink.offers import terms_of
from pipelines.uplink.onboard import OnBoard

UPLOAD_DOUBT_NS = 60 * 10**9
"""Rows this near an upload are left out, since it takes effect a little after it is sent."""

CLEARLY_BETTER = 3.0
TELLING_SIGMAS = 5.0


def offset_of(context: Context, board: OnBoard, values: Values, main: Channel) -> Floats:
    """The offset with its terms, at each row."""
    terms = terms_of(values)
    logged = context.regressors(board.offer.key, list(terms), main)
    offset = np.tile(values[board.offer.law.offset], (len(main.time_s), 1))
    return offset + sum(np.outer(logged[column].values, term) for column, term in terms.items())


def uncorrected(context: Context, board: OnBoard, main: Channel) -> Floats:
    """The channel as it would be with nothing on board. For a canceller, give zeros: its dipole is minus this."""
    if not board.offer.applied:
        return main.values
    law, raw = board.offer.law, main.values.copy()
    for rows, values in _periods(context, board, main):
        part = main.take(rows)
        undone = part.values @ np.linalg.pinv(values[law.matrix]).T if law.matrix else part.values
        raw[rows] = undone + offset_of(context, board, values, part)
    for upload in board.uploads if context.telemetry.dated else ():
        if (near := np.abs(main.time_ns - upload.at_ns) <= UPLOAD_DOUBT_NS).any():
            message = f"{upload.file} went up at {upload.at}, during the data. Each side is undone with its own values"
            context.telemetry.note(board.offer.key, f"{message}, and a minute either way is left out.")
            raw[near] = np.nan
    return raw


def corrected(context: Context, board: OnBoard, main: Channel, raw: Floats) -> Floats:
    """Raw readings at the channel's rows, put through the values now on board."""
    values = board.now.values if board.now else board.offer.neutral
    return np.asarray((raw - offset_of(context, board, values, main)) @ values[board.offer.law.matrix].T)


def doubted(outcome: Outcome, board: OnBoard) -> Outcome:
    """A wrong word on what flies still fits perfectly, and puts the whole error into the values."""
    offer, now = board.offer, board.now
    if now is None or any(f.severity == "error" and f.key.startswith(offer.key) for f in outcome.findings):
        return outcome
    if board.contradiction:
        return outcome.objected(Verdict.FAILED, board.contradiction, offer.key)
    if (found := outcome.result.parameters.get(offer.law.offset)) is None or outcome.result.verdict != Verdict.GOOD:
        return outcome
    flying = now.values[offer.law.offset]
    is_telling = length(flying) > TELLING_SIGMAS * length(found.sigma)
    from_none, from_once, from_twice = (length(found.value - times * flying) for times in range(3))
    what = f"The {offer.law.offset} found"
    if is_telling and from_once > CLEARLY_BETTER * from_none:
        reason = f"{what} is near zero, and far from that on board, so the telemetry looks already corrected."
        remedy = "Check the time of the upload in the ledger." if offer.applied else "applied = true would fit."
    elif is_telling and offer.applied and from_once > CLEARLY_BETTER * from_twice:
        reason, remedy = f"{what} is about twice that on board, so it was counted twice.", "applied = false would fit."
    elif offer.applied is None and not (is_telling and from_none > CLEARLY_BETTER * from_once):
        reason = f"The ledger has values on board ({board.origin}), and the data do not show if they went through them."
        remedy = "Say so, with onboard = { applied = true } or false."
    else:
        return outcome
    return outcome.objected(Verdict.FAILED, f"{reason} {remedy}", f"{offer.key}.applied")


def _periods(context: Context, board: OnBoard, main: Channel) -> Iterator[tuple[Mask, Values]]:
    """The rows that went through each set of values. An undated run is taken to follow every upload."""
    place = context.mission_file.at(f"{board.offer.key}.applied")
    if board.now is None:
        cause = "it is true, but neither the mission file nor the archive's uplink ledger gives the values on board."
        raise InputError(place, cause, "Give them here, or record the upload with `postpass uplink mark-sent`.")
    states = [board.first, *(upload.state for upload in board.uploads)]
    period = np.searchsorted([upload.at_ns for upload in board.uploads], main.time_ns)
    period = period if context.telemetry.dated else np.full(len(period), len(board.uploads))
    for number in np.unique(period):
        if (state := states[number]) is None:
            message = f"Rows before the first upload, at {board.uploads[0].at}, are taken as uncorrected."
            context.telemetry.note(board.offer.key, message)
        elif state.is_muddled:
            cause = f"the table on board holds several values of {board.offer.law.offset}, so it cannot be undone."
            raise InputError(place, cause, "Give raw readings, or a canceller's logged commands, and set it to false.")
        else:
            yield period == number, state.values
