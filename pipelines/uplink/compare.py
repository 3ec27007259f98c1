"""A table against what is on board: how far each number moves, and whether the data are fitted better for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.arrays import Floats
from analysis.held_out import HeldOutRows
from analysis.models.parameters import Values
from analysis.verdict_rules import MAX_SIGMAS, SIGNIFICANT_SIGMAS
from pipelines.mission.uplink_table import Number
from pipelines.uplink.draft import Draft
from pipelines.uplink.estimates import Estimate
from pipelines.uplink.layout import Link
from pipelines.uplink.ledger import Ledger, UplinkedEntries
from pipelines.uplink.onboard import OnBoard, OnBoardValues
from pipelines.uplink.parameters import COEFFICIENT, express, terms_of
from pipelines.uplink.rounding import Unsafe, rounded

CLEAR_ERRORS, CLEAR_SHARE = 2.0, 0.02
"""Two residuals differ clearly if by this many standard errors over the blocks, and by this share."""

BY_CHANCE_SHARE = 0.25
"""New values that are within their error bars of the old may score this much better or worse on rows left out."""

MAX_OLD_SIGMA_RATIO = 2.0
"""An old value's sigma counts up to this many of the new one's, so that a poor value does not stay for being poor."""


@dataclass(frozen=True)
class HoldOutScore:
    """One analysis. The residuals are RMS, in `unit`, and None where they cannot be worked out.

    `before` is with the values on board, or with no correction if those are not known.
    """

    analysis: str
    title: str
    unit: str
    before_is: str
    before: float | None
    after: float | None
    unrounded: float | None
    most_sigmas: float | None
    outcome: Literal["unknown", "needed", "not needed", "worse"]


@dataclass(frozen=True)
class Gain:
    """Two RMS residuals, and the share by which the second is lower."""

    before: float
    after: float
    gain: float
    is_clear: bool


def old_numbers(draft: Draft, on_board: Mapping[str, OnBoard], ledger: Ledger) -> dict[str, list[Number]]:
    """The numbers on board, for each field where they are known: as last sent, or else worked out from the values."""
    table, counts = draft.layout.table, draft.layout.counts
    last, is_standing = ledger.last_sent(table.file), ledger.standing(table.file) is not None
    sent = {(f.name, f.type, len(f.numbers)): f.numbers for f in last.fields} if last else {}
    known = {}
    for spec in table.fields:
        link, numbers = draft.layout.links.get(spec.name), sent.get((spec.name, spec.type, counts[spec.name]))
        if link and not (numbers and is_standing):
            numbers = _as_stored(link, on_board[link.analysis], draft.at[spec.name])
        if numbers:
            known[spec.name] = numbers
    return known


def _as_stored(link: Link, board: OnBoard, at: Mapping[str, float]) -> list[Number] | None:
    """The values on board as this field would store them, left unrounded if it cannot; None if they are not known."""
    if board.now is None or board.now.is_ambiguous or not board.now.knows(link.parameter, link.entries):
        return None
    value = express(board.now.values, board.uplinkable.correction_model, link.parameter, at, link.outside)
    exact: list[Number] = (np.ravel(value)[list(link.entries)] * link.scale + link.field.offset).tolist()
    try:
        return rounded(link.field, exact)
    except Unsafe:
        return exact


def change_in_sigmas(new: Sequence[Number], old: Sequence[Number], sigmas: Sequence[float]) -> Floats:
    """Each number's change in sigmas. It is infinite where a term on board was dropped by the fit, so has no sigma."""
    change = np.subtract(new, old, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(change == 0, 0.0, change / sigmas)


def sigmas_of_change(draft: Draft, link: Link, board: OnBoard, ledger: Ledger) -> list[float]:
    """The sigma of new minus old, as independent estimates. An old sigma that is not known is taken to be the new."""
    new = draft.sigmas[link.field.name]
    if board.uplinkable.is_design or board.uplinkable.quantities[link.parameter].metric:
        return new  # a tolerance, and no estimate's error
    sent = ledger.standing(draft.layout.table.file)
    recorded = (f.sigmas for f in (sent.fields if sent else ()) if f.name == link.field.name)
    old = next((sigmas for sigmas in recorded if len(sigmas) == len(new)), new)
    return list(np.hypot(new, np.minimum(old, MAX_OLD_SIGMA_RATIO * np.array(new))))


def score(
    analysis: str, estimate: Estimate, board: OnBoard, going_up: Sequence[UplinkedEntries], moved: float | None
) -> HoldOutScore:
    """Score new values against those on board. `moved` is the largest change in sigmas, if every old value is known."""
    now, trial = board.now, estimate.trial
    before = now or OnBoardValues(board.uplinkable.neutral)
    states = (before, before.after(board.uplinkable, going_up), OnBoardValues(estimate.completed(board.uplinkable)))
    old, new, unrounded = (_mean_squares(estimate, state) for state in states)
    compared = gain_over(estimate, *states[:2])
    gain, is_clear = (compared.gain, compared.is_clear) if compared else (0.0, False)
    has_moved = moved is None or moved > SIGNIFICANT_SIGMAS
    outcome: Literal["unknown", "needed", "not needed", "worse"] = "not needed"
    is_much_worse = gain < -BY_CHANCE_SHARE and (is_clear or has_moved)
    if is_much_worse or (now and gain < 0 and is_clear and has_moved):
        outcome = "worse"
    elif moved is None:
        outcome = "unknown"
    # A large change is wanted even if the residual cannot see it, as with a rotation.
    elif moved > MAX_SIGMAS or (gain >= 0 and has_moved) or (is_clear and gain > BY_CHANCE_SHARE):
        outcome = "needed"
    return HoldOutScore(
        analysis=analysis,
        title=trial.title if trial else "",
        unit=trial.unit if trial else "",
        before_is="on board" if now else "uncorrected",
        before=_root_mean(old),
        after=_root_mean(new),
        unrounded=_root_mean(unrounded),
        most_sigmas=moved,
        outcome=outcome,
    )


def gain_over(estimate: Estimate, before: OnBoardValues, after: OnBoardValues) -> Gain | None:
    """Compare two sets of values on the estimate's held-out rows; None if either cannot be scored."""
    old, new = _mean_squares(estimate, before), _mean_squares(estimate, after)
    if old is None or new is None:
        return None
    gain = 1 - float(np.sqrt(new.mean() / old.mean()))
    error = np.std(old - new, ddof=1) / np.sqrt(len(old))
    is_clear = abs(gain) > CLEAR_SHARE and abs(np.mean(old - new)) > CLEAR_ERRORS * error
    return Gain(float(np.sqrt(old.mean())), float(np.sqrt(new.mean())), gain, bool(is_clear))


def can_score(rows: HeldOutRows, values: Values) -> bool:
    """Whether the rows have every column that these values need."""
    return all(COEFFICIENT + column in rows.slopes for column in terms_of(values))


def _root_mean(squares: Floats | None) -> float | None:
    return None if squares is None else float(np.sqrt(squares.mean()))


def _mean_squares(estimate: Estimate, state: OnBoardValues) -> Floats | None:
    """The mean square residual in each hold-out block; None if the trial lacks a column that these values need."""
    trial = estimate.trial
    if trial is None or state.is_ambiguous or not can_score(trial, state.values):
        return None
    return squares if np.isfinite(squares := trial.mean_squares(state.values)).all() else None
