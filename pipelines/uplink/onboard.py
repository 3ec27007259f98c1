"""What is on board, and since when: the mission file's word, and the ledger's uploads played in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.models.parameters import Values
from ingest.errors import InputError, listed, quoted
from pipelines.uplink.ledger import LEDGER, Build, Held, Ledger
from pipelines.uplink.parameters import COEFFICIENT, Law, Offer, as_values, express

SEEN_SHARE = 0.2
"""Of the range that a column had when its term was found."""

TYPING_ERROR = 1e-3
"""How far the mission file's values may be from the ledger's, as a share of a parameter's largest entry."""


@dataclass(frozen=True, eq=False)
class Flying:
    """Values in the form of the results. Entries that are not among `known` are taken to be neutral.

    With `is_muddled`, the offset is one of several that a table held, so these values are no one model.
    """

    values: Values
    known: frozenset[tuple[str, int]] = frozenset()
    is_muddled: bool = False

    @classmethod
    def of(cls, offer: Offer, stated: Values) -> "Flying":
        """An offset that is stated brings the optional parts with it: those left out are neutral."""
        whole = {name: q.neutral for name, q in offer.quantities.items() if q.optional and stated} | dict(stated)
        known = frozenset((name, entry) for name, value in whole.items() for entry in range(value.size))
        return cls(offer.neutral | whole, known)

    def knows(self, parameter: str, entries: Sequence[int]) -> bool:
        is_unset_term = parameter.startswith(COEFFICIENT) and bool(self.known)
        return is_unset_term or all((parameter, entry) in self.known for entry in entries)

    def after(self, offer: Offer, uploads: Sequence[Held]) -> "Flying":
        """Once these have gone up in turn. Each parameter is overwritten in the form in which it is held on board."""
        law, forms = offer.law, {held.parameter: held for held in uploads}
        values = {name: np.zeros(3) for name in forms if name.startswith(COEFFICIENT)} | dict(self.values)
        forms = {name: form for name, form in forms.items() if name in values}
        as_held = {name: express(values, law, name, form.centres, form.outside).copy() for name, form in forms.items()}
        for held in (held for held in uploads if held.parameter in as_held):
            np.put(as_held[held.parameter], held.entries, held.values)
        known = self.known | {(held.parameter, entry) for held in uploads for entry in held.entries}
        is_muddled = forms[law.offset].is_one_of_several if law.offset in forms else self.is_muddled
        return Flying(_in_results_form(values | as_held, law, forms), known, is_muddled)


def _in_results_form(as_held: Values, law: Law, forms: Mapping[str, Held]) -> Values:
    """The reverse of `express`: each inside the matrix, and the offset with every regressor at zero."""
    values = dict(as_held)
    for name in (name for name, form in forms.items() if form.outside):
        values[name] = np.linalg.pinv(values[law.matrix]) @ values[name]
    if law.offset in forms:
        back = {column: -centre for column, centre in forms[law.offset].centres.items()}
        values[law.offset] = express(values, law, law.offset, back, outside=False)
    return values


@dataclass(frozen=True)
class Upload:
    build: Build
    at: str
    at_ns: int
    state: Flying


@dataclass(frozen=True, eq=False)
class OnBoard:
    """One analysis's values. `first` flew before any of `uploads`; it is None if nothing is known to have.

    `strays` names others of its kind that the ledger has uploads for, and this mission does not know.
    """

    offer: Offer
    first: Flying | None
    uploads: tuple[Upload, ...] = ()
    strays: tuple[str, ...] = ()

    def has_seen(self, column: str, ranges: Mapping[str, tuple[float, float]]) -> bool:
        """Whether data with these ranges vary enough in a column to speak of its term on board."""
        earlier = [h.column_range for u in self.uploads for h in u.build.held if h.parameter == COEFFICIENT + column]
        return column in ranges and np.ptp(ranges[column]) > SEEN_SHARE * [0.0, *earlier][-1]

    def before(self, stop_ns: int | None) -> list[dict[str, str]]:
        """The uploads before dated data ended, as the provenance lists them."""
        earlier = (upload for upload in self.uploads if stop_ns is not None and upload.at_ns <= stop_ns)
        return [{"file": upload.build.file, "at": upload.at} for upload in earlier]

    @property
    def now(self) -> Flying | None:
        return self.uploads[-1].state if self.uploads else self.first

    @property
    def current_values(self) -> Values:
        """The values now on board, or else those that change nothing."""
        return self.now.values if self.now else self.offer.neutral

    @property
    def origin(self) -> str:
        """Where the values now flying are known from."""
        return f"{self.uploads[-1].build.file}, sent at {self.uploads[-1].at}" if self.uploads else "the mission file"

    @property
    def contradiction(self) -> str | None:
        """Between the mission file and the ledger."""
        if not self.uploads:
            return None
        sent, stated = self.uploads[-1].state.values, self.offer.declared
        differing = [
            name
            for name, value in stated.items()
            if np.abs(value - sent[name]).max() > TYPING_ERROR * np.abs(sent[name]).max()
        ]
        if not differing:
            return None
        return (
            f"The mission file and the uplink ledger ({self.origin}) disagree about {listed(differing)} on board. "
            f"Leave only applied under {self.offer.key}, and the ledger gives the values. If the ledger is wrong, "
            "withdraw its entry with `postpass uplink mark-sent --undo`."
        )


def on_board(offers: Mapping[str, Offer], ledger: Ledger, mission: str) -> dict[str, OnBoard]:
    own, boards = ledger.of_mission(mission), {}
    sent = [(held.analysis, build.mission or mission) for _, build in ledger.sent for held in build.held]
    unknown = [(analysis, name) for analysis, name in dict.fromkeys(sent) if analysis not in offers or name != mission]
    for analysis, offer in offers.items():
        try:
            first, uploads = _replay(analysis, offer, own)
        except (ValueError, LookupError):
            raise InputError(LEDGER, f"its values of {analysis} are damaged.", "Restore it in the archive.") from None
        alike = [f"{a} of {quoted(name)}" for a, name in unknown if a.partition("-")[0] == analysis.partition("-")[0]]
        boards[analysis] = OnBoard(offer, first, uploads, () if uploads else tuple(alike))
    return boards


def _replay(analysis: str, offer: Offer, ledger: Ledger) -> tuple[Flying | None, tuple[Upload, ...]]:
    sent = [(sending, build) for sending, build in ledger.sent if any(h.analysis == analysis for h in build.held)]
    # The mission file speaks of today. What flew before the first upload is what it said then.
    earlier = as_values(sent[0][1].declared.get(analysis, {})) if sent else offer.declared
    earlier = {name: value.reshape(offer.neutral.get(name, np.zeros(3)).shape) for name, value in earlier.items()}
    start, so_far, uploads = Flying.of(offer, {**earlier, **offer.declared}), [], []
    for sending, build in sent:
        so_far += [held for held in build.held if held.analysis == analysis]
        uploads.append(Upload(build, sending.at, sending.at_ns, start.after(offer, so_far)))
    return Flying.of(offer, earlier) if earlier else None, tuple(uploads)
