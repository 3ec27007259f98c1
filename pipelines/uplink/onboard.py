"""What is on board, and since when: the mission file's declaration, and the ledger's uploads replayed in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.models.parameters import Values
from ingest.errors import InputError, listed, quoted
from pipelines.uplink.ledger import LEDGER, Build, Ledger, UplinkedEntries
from pipelines.uplink.parameters import COEFFICIENT, CorrectionModel, UplinkableParameters, as_values, express

SEEN_SHARE = 0.2
"""Data can test a term on board if its column varies by this share of its range when the term was found."""

TYPING_ERROR = 1e-3
"""How far the mission file's values may be from the ledger's, as a share of a parameter's largest entry."""


@dataclass(frozen=True, eq=False)
class OnBoardValues:
    """Values in the form of the results. Entries that are not among `known` are taken to be neutral.

    With `is_ambiguous`, the offset is one of several that a table held, so these values are no one model.
    """

    values: Values
    known: frozenset[tuple[str, int]] = frozenset()
    is_ambiguous: bool = False

    @classmethod
    def of(cls, uplinkable: UplinkableParameters, stated: Values) -> "OnBoardValues":
        """The values that the mission file states.

        If it states any, the optional ones that it leaves out are neutral.
        """
        whole = {name: q.neutral for name, q in uplinkable.quantities.items() if q.optional and stated} | dict(stated)
        known = frozenset((name, entry) for name, value in whole.items() for entry in range(value.size))
        return cls(uplinkable.neutral | whole, known)

    def knows(self, parameter: str, entries: Sequence[int]) -> bool:
        is_unset_term = parameter.startswith(COEFFICIENT) and bool(self.known)
        return is_unset_term or all((parameter, entry) in self.known for entry in entries)

    def after(self, uplinkable: UplinkableParameters, uploads: Sequence[UplinkedEntries]) -> "OnBoardValues":
        """The values after these uploads, in turn.

        Each parameter is overwritten in the form in which it is held on board.
        """
        correction_model, forms = uplinkable.correction_model, {held.parameter: held for held in uploads}
        values = {name: np.zeros(3) for name in forms if name.startswith(COEFFICIENT)} | dict(self.values)
        forms = {name: form for name, form in forms.items() if name in values}
        as_held = {
            name: express(values, correction_model, name, form.centres, form.outside).copy()
            for name, form in forms.items()
        }
        # An upload for more rods than the mission now has says nothing of those that are left.
        uploads = [
            held
            for held in uploads
            if held.parameter not in as_held or max(held.entries, default=0) < as_held[held.parameter].size
        ]
        for held in (held for held in uploads if held.parameter in as_held):
            np.put(as_held[held.parameter], held.entries, held.values)
        known = self.known | {(held.parameter, entry) for held in uploads for entry in held.entries}
        is_ambiguous = (
            forms[correction_model.offset].is_one_of_several if correction_model.offset in forms else self.is_ambiguous
        )
        return OnBoardValues(_in_results_form(values | as_held, correction_model, forms), known, is_ambiguous)


def _in_results_form(
    as_held: Values, correction_model: CorrectionModel, forms: Mapping[str, UplinkedEntries]
) -> Values:
    """The reverse of `express`: each inside the matrix, and the offset with every regressor at zero."""
    values = dict(as_held)
    for name in (name for name, form in forms.items() if form.outside):
        values[name] = np.linalg.pinv(values[correction_model.matrix]) @ values[name]
    if correction_model.offset in forms:
        back = {column: -centre for column, centre in forms[correction_model.offset].centres.items()}
        values[correction_model.offset] = express(
            values, correction_model, correction_model.offset, back, outside=False
        )
    return values


@dataclass(frozen=True)
class Upload:
    build: Build
    at: str
    at_ns: int
    state: OnBoardValues


@dataclass(frozen=True, eq=False)
class OnBoard:
    """One analysis's values. `first` flew before any of `uploads`; it is None if nothing is known to have.

    `unmatched_uploads` names others of its kind that the ledger has uploads for, and this mission does not know.
    """

    uplinkable: UplinkableParameters
    first: OnBoardValues | None
    uploads: tuple[Upload, ...] = ()
    unmatched_uploads: tuple[str, ...] = ()

    def has_seen(self, column: str, ranges: Mapping[str, tuple[float, float]]) -> bool:
        """Whether data with these ranges vary enough in a column to speak of its term on board."""
        earlier = [h.column_range for u in self.uploads for h in u.build.held if h.parameter == COEFFICIENT + column]
        return column in ranges and np.ptp(ranges[column]) > SEEN_SHARE * [0.0, *earlier][-1]

    def before(self, stop_ns: int | None) -> list[dict[str, str]]:
        """The uploads before dated data ended, as the provenance lists them."""
        earlier = (upload for upload in self.uploads if stop_ns is not None and upload.at_ns <= stop_ns)
        return [{"file": upload.build.file, "at": upload.at} for upload in earlier]

    @property
    def now(self) -> OnBoardValues | None:
        return self.uploads[-1].state if self.uploads else self.first

    @property
    def current_values(self) -> Values:
        """The values now on board, or else those that change nothing."""
        return self.now.values if self.now else self.uplinkable.neutral

    @property
    def origin(self) -> str:
        """Where the values now on board are known from."""
        return f"{self.uploads[-1].build.file}, sent at {self.uploads[-1].at}" if self.uploads else "the mission file"

    @property
    def contradiction(self) -> str | None:
        """A message if the mission file and the ledger disagree about the values on board."""
        if not self.uploads:
            return None
        sent, stated = self.uploads[-1].state.values, self.uplinkable.declared
        differing = [
            name
            for name, value in stated.items()
            if np.abs(value - sent[name]).max() > TYPING_ERROR * np.abs(sent[name]).max()
        ]
        if not differing:
            return None
        return (
            f"The mission file and the uplink ledger ({self.origin}) disagree about {listed(differing)} on board. "
            f"Leave only applied under {self.uplinkable.key}, and the ledger gives the values. If the ledger is wrong, "
            "withdraw its entry with `postpass uplink mark-sent --undo`."
        )


def on_board(uplinkables: Mapping[str, UplinkableParameters], ledger: Ledger, mission: str) -> dict[str, OnBoard]:
    own, boards = ledger.of_mission(mission), {}
    sent = [(held.analysis, build.mission or mission) for _, build in ledger.sent for held in build.held]
    unknown = [
        (analysis, name) for analysis, name in dict.fromkeys(sent) if analysis not in uplinkables or name != mission
    ]
    for analysis, uplinkable in uplinkables.items():
        try:
            first, uploads = _replay(analysis, uplinkable, own)
        except (ValueError, LookupError):
            raise InputError(LEDGER, f"its values of {analysis} are damaged.", "Restore it in the archive.") from None
        alike = [f"{a} of {quoted(name)}" for a, name in unknown if a.partition("-")[0] == analysis.partition("-")[0]]
        boards[analysis] = OnBoard(uplinkable, first, uploads, () if uploads else tuple(alike))
    return boards


def _replay(
    analysis: str, uplinkable: UplinkableParameters, ledger: Ledger
) -> tuple[OnBoardValues | None, tuple[Upload, ...]]:
    sent = [(sending, build) for sending, build in ledger.sent if any(h.analysis == analysis for h in build.held)]
    # The mission file speaks of today. What flew before the first upload is what it said then.
    earlier = as_values(sent[0][1].declared.get(analysis, {})) if sent else uplinkable.declared
    earlier = {name: value.reshape(uplinkable.neutral.get(name, np.zeros(3)).shape) for name, value in earlier.items()}
    start, so_far, uploads = OnBoardValues.of(uplinkable, {**earlier, **uplinkable.declared}), [], []
    for sending, build in sent:
        so_far += [held for held in build.held if held.analysis == analysis]
        uploads.append(Upload(build, sending.at, sending.at_ns, start.after(uplinkable, so_far)))
    return OnBoardValues.of(uplinkable, earlier) if earlier else None, tuple(uploads)
