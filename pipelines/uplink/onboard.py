"""What is on board, and since when: the mission file's word, and the ledger's uploads played in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.trials import Values
from ingest.errors import listed
from pipelines.uplink.ledger import Held, Ledger
from pipelines.uplink.offers import COEFFICIENT, Offer, as_values, express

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
        law, last = offer.law, {held.parameter: held for held in uploads}
        values = {name: np.zeros(3) for name in last if name.startswith(COEFFICIENT)} | dict(self.values)
        last = {name: held for name, held in last.items() if name in values}
        values |= {name: express(values, law, name, held.centres, held.outside).copy() for name, held in last.items()}
        for held in (held for held in uploads if held.parameter in last):
            np.put(values[held.parameter], held.entries, held.values)
        values |= {name: np.linalg.pinv(values[law.matrix]) @ values[name] for name in last if last[name].outside}
        if offset := last.get(law.offset):
            values[law.offset] = express(values, law, law.offset, {c: -x for c, x in offset.centres.items()}, False)
        known = self.known | {(held.parameter, entry) for held in uploads for entry in held.entries}
        return Flying(values, known, offset.is_one_of_several if offset else self.is_muddled)


@dataclass(frozen=True)
class Upload:
    file: str
    at: str
    at_ns: int
    state: Flying


@dataclass(frozen=True, eq=False)
class OnBoard:
    """One analysis's values. `first` flew before any of `uploads`; it is None if nothing is known to have."""

    offer: Offer
    first: Flying | None
    uploads: tuple[Upload, ...] = ()

    @property
    def now(self) -> Flying | None:
        return self.uploads[-1].state if self.uploads else self.first

    @property
    def origin(self) -> str:
        """Where the values now flying are known from."""
        return f"{self.uploads[-1].file}, sent at {self.uploads[-1].at}" if self.uploads else "the mission file"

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


def on_board(offers: Mapping[str, Offer], ledger: Ledger) -> dict[str, OnBoard]:
    return {analysis: _replay(analysis, offer, ledger) for analysis, offer in offers.items()}


def _replay(analysis: str, offer: Offer, ledger: Ledger) -> OnBoard:
    sent = [(sending, build) for sending, build in ledger.sent if any(h.analysis == analysis for h in build.held)]
    # The mission file speaks of today. What flew before the first upload is what it said then.
    earlier = as_values(sent[0][1].declared.get(analysis, {})) if sent else offer.declared
    start, so_far, uploads = Flying.of(offer, {**earlier, **offer.declared}), [], []
    for sending, build in sent:
        so_far += [held for held in build.held if held.analysis == analysis]
        uploads.append(Upload(build.file, sending.at, sending.at_ns, start.after(offer, so_far)))
    return OnBoard(offer, Flying.of(offer, earlier) if earlier else None, tuple(uploads))
