"""Telemetry that already went through the values on board: undoing them, and doubting what is said of them."""

from collections.abc import Iterator

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.models.parameters import Values
from analysis.results import Verdict
from ingest.errors import InputError
from pipelines.core.outcome import Outcome
from pipelines.steps.context import Context
from pipelines.telemetry.source import Channel, Telemetry
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.onboard_consistency import doubt_about
from pipelines.uplink.parameters import terms_of

UPLOAD_DOUBT_NS = 60 * 10**9
"""Rows this near an upload are left out, since it takes effect a little after it is sent."""


def offset_of(context: Context, board: OnBoard, values: Values, main: Channel) -> Floats:
    """The offset with its terms, at each row."""
    terms = terms_of(values)
    logged = context.regressors(board.offer.key, list(terms), main)
    offset = np.tile(values[board.offer.law.offset], (len(main.time_s), 1))
    return offset + sum(np.outer(logged[column].values, term) for column, term in terms.items())


def uncorrected(context: Context, board: OnBoard, main: Channel, raw: Floats | None = None) -> Floats:
    """The channel as it would be with nothing on board. For a canceller, give zeros: its dipole is minus this.

    `raw` is what the rows that went through nothing are to become, if not the channel's own values.
    """
    law, raw = board.offer.law, (main.values if raw is None else raw).copy()
    if not board.offer.applied:
        return raw
    for rows, values in _periods(context, board, main):
        part = main.take(rows)
        undone = part.values @ np.linalg.pinv(values[law.matrix]).T if law.matrix else part.values
        raw[rows] = undone + offset_of(context, board, values, part)
    for upload in board.uploads if context.telemetry.dated else ():
        if (near := np.abs(main.time_ns - upload.at_ns) <= UPLOAD_DOUBT_NS).any():
            message = (
                f"{upload.build.file} went up at {upload.at}, during the data. Each side is undone with its own values"
            )
            context.telemetry.note(board.offer.key, f"{message}, and a minute either way is left out.")
            raw[near] = np.nan
    return raw


def corrected(context: Context, board: OnBoard, main: Channel, raw: Floats) -> Floats:
    """Raw readings at the channel's rows, put through the values now on board."""
    values = board.now.values if board.now else board.offer.neutral
    return np.asarray((raw - offset_of(context, board, values, main)) @ values[board.offer.law.matrix].T)


def doubted(outcome: Outcome, board: OnBoard, telemetry: Telemetry) -> Outcome:
    result, key = outcome.result, board.offer.key
    if result.verdict == Verdict.SKIPPED or any(
        f.severity == "error" and f.key.startswith(key) for f in outcome.findings
    ):
        return outcome
    values = {name: parameter.value for name, parameter in result.parameters.items()}
    sigma = offset.sigma if (offset := result.parameters.get(board.offer.law.offset)) else np.zeros(3)
    follows_upload = not telemetry.dated or bool(board.before(telemetry.span_ns[1]))
    doubt = doubt_about(board, values, sigma, result.regressor_ranges, follows_upload)
    return outcome.objected(Verdict.FAILED, doubt.reason, doubt.key) if doubt else outcome


def _periods(context: Context, board: OnBoard, main: Channel) -> Iterator[tuple[Mask, Values]]:
    """The rows that went through each set of values."""
    place = context.mission_file.at(f"{board.offer.key}.applied")
    if board.now is None:
        cause = "it is true, but neither the mission file nor the archive's uplink ledger gives the values on board."
        raise InputError(place, cause, "Give them here, or record the upload with `postpass uplink mark-sent`.")
    states = [board.first, *(upload.state for upload in board.uploads)]
    period = np.searchsorted([upload.at_ns for upload in board.uploads], main.time_ns)
    if not context.telemetry.dated:
        # An undated run follows every upload, up to the first that was itself made from it.
        made_from_it = [bool(context.telemetry.inputs.keys() & upload.build.inputs) for upload in board.uploads]
        period[:] = [*made_from_it, True].index(True)
    for number in np.unique(period):
        if (state := states[number]) is None:
            message = f"Rows before the first upload, at {board.uploads[0].at}, are taken as uncorrected."
            context.telemetry.note(board.offer.key, message)
        elif state.is_muddled:
            cause = f"the table on board holds several values of {board.offer.law.offset}, so it cannot be undone."
            raise InputError(place, cause, "Give raw readings, or a canceller's logged commands, and set it to false.")
        else:
            yield period == number, state.values
