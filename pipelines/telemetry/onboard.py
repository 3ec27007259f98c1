"""Undoing and applying the corrections that the flight software makes to its sensors."""

from collections.abc import Iterator

import numpy as np

from analysis.arrays import Floats, Mask
from analysis.models import triad
from analysis.models.parameters import Values
from analysis.models.regressors import with_terms
from ingest.errors import InputError
from pipelines.telemetry.channel import Channel
from pipelines.telemetry.regressors import Regressors
from pipelines.telemetry.source import Telemetry
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.parameters import terms_of

UPLOAD_MARGIN_NS = 60 * 10**9
"""Rows this near an upload are left out, since it takes effect a little after it is sent."""


class OnBoardCorrection:
    """The correction that the flight software makes with one analysis's parameters."""

    def __init__(self, board: OnBoard, telemetry: Telemetry, regressors: Regressors) -> None:
        self._board, self._telemetry, self._regressors = board, telemetry, regressors

    def undo(self, main: Channel, raw: Floats | None = None) -> Floats:
        """The channel as it would be with nothing on board. For a canceller, give zeros: its dipole is minus this.

        `raw` is what the rows that went through nothing are to become, if not the channel's own values.
        """
        correction_model, raw = self._board.uplinkable.correction_model, (main.values if raw is None else raw).copy()
        if not self._board.uplinkable.applied:
            return raw
        for rows, values in self._periods(main):
            part, matrix = main.take(rows), values[correction_model.matrix] if correction_model.matrix else np.eye(3)
            raw[rows] = triad.raw(part.values, matrix, self._offset(values, part))
        for upload in self._board.uploads if self._telemetry.dated else ():
            if (near := np.abs(main.time_ns - upload.at_ns) <= UPLOAD_MARGIN_NS).any():
                message = f"{upload.build.file} went up at {upload.at}, during the data. Each side is undone with its "
                self._telemetry.note(
                    self._board.uplinkable.key, f"{message}own values, and a minute either way is left out."
                )
                raw[near] = np.nan
        return raw

    def apply(self, main: Channel, raw: Floats) -> Floats:
        """Raw readings at the channel's rows, put through the values now on board."""
        values = self._board.current_values
        return triad.calibrated(raw, values[self._board.uplinkable.correction_model.matrix], self._offset(values, main))

    def _offset(self, values: Values, main: Channel) -> Floats:
        """The offset with its terms, at each row."""
        terms = terms_of(values)
        logged = self._regressors.at(self._board.uplinkable.key, list(terms), main)
        offset = values[self._board.uplinkable.correction_model.offset]
        return with_terms(offset, terms, {column: logged[column].values for column in terms})

    def _periods(self, main: Channel) -> Iterator[tuple[Mask, Values]]:
        """The rows that went through each set of values."""
        place = self._telemetry.mission_file.at(f"{self._board.uplinkable.key}.applied")
        if self._board.now is None:
            cause = (
                "it is true, but neither the mission file nor the archive's uplink ledger gives the values on board."
            )
            raise InputError(place, cause, "Give them here, or record the upload with `postpass uplink mark-sent`.")
        states = [self._board.first, *(upload.state for upload in self._board.uploads)]
        period = np.searchsorted([upload.at_ns for upload in self._board.uploads], main.time_ns)
        if not self._telemetry.dated:
            # An undated run follows every upload, up to the first that was itself made from it.
            made_from_it = [bool(self._telemetry.inputs.keys() & upload.build.inputs) for upload in self._board.uploads]
            period[:] = [*made_from_it, True].index(True)
        for number in np.unique(period):
            if (state := states[number]) is None:
                message = f"Rows before the first upload, at {self._board.uploads[0].at}, are taken as uncorrected."
                self._telemetry.note(self._board.uplinkable.key, message)
            elif state.is_ambiguous:
                offset = self._board.uplinkable.correction_model.offset
                cause = f"the table on board holds several values of {offset}, so it cannot be undone."
                raise InputError(
                    place, cause, "Give raw readings, or a canceller's logged commands, and set it to false."
                )
            else:
                yield period == number, state.values
