"""A table against what is on board: how far each number moves, and whether the data are fitted better for it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from analysis.arrays import Floats
from analysis.rotations import split_polar
from analysis.trials import Values
from ingest.errors import listed
from ingest.times.span import parse_time
from pipelines.uplink.draft import Draft
from pipelines.uplink.estimates import Estimate, Estimates
from pipelines.uplink.ledger import Build, Held
from pipelines.uplink.offers import COEFFICIENT, express, terms_of
from pipelines.uplink.onboard import Flying, OnBoard
from pipelines.uplink.rounding import REAL_SIGMAS, Unsafe, rounded
from pipelines.uplink.table import Number

SURE_SIGMAS = 5.0
"""A change this large is wanted even if the residual cannot see it, as with a rotation."""

CLEAR_ERRORS, CLEAR_SHARE = 2.0, 0.02
"""Two residuals differ clearly if by this many standard errors over the blocks, and by this share."""

BY_CHANCE_SHARE = 0.25
"""New values that are within their error bars of the old may still score this much worse on rows left out."""

KEPT_ROTATION = 2e-3
"""How far, in radians, rounding may have turned a matrix on board."""


@dataclass(frozen=True)
class Score:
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


def old_numbers(draft: Draft, on_board: Mapping[str, OnBoard], last_sent: Build | None) -> dict[str, list[Number]]:
    """For each field whose value on board is known."""
    sent = {(f.name, f.type): f for f in last_sent.fields} if last_sent else {}
    known = {}
    for spec in draft.layout.table.fields:
        link, same = draft.layout.links.get(spec.name), sent.get((spec.name, spec.type))
        numbers = same.numbers if same and len(same.numbers) == draft.layout.counts[spec.name] else None
        flying = on_board[link.analysis].now if link else None
        if link and (flying is None or not flying.knows(link.parameter, link.entries)):
            continue
        if link and flying and not flying.is_muddled:
            law = on_board[link.analysis].offer.law
            value = express(flying.values, law, link.parameter, draft.at[spec.name], link.outside)
            exact = np.ravel(value)[list(link.entries)] * link.scale + spec.offset
            # The file that was sent is the better witness, since converting there and back can turn a last bit.
            if numbers is None or np.abs(exact - numbers).max() > 1e-12 * np.abs(exact).max():
                numbers = exact.tolist()
                with suppress(Unsafe):
                    numbers = rounded(spec, exact.tolist())
        elif link and same and same.meaning != spec.meaning:
            continue
        if numbers is not None:
            known[spec.name] = numbers
    return known


def change_in_sigmas(new: Sequence[Number], old: Sequence[Number], sigmas: Sequence[float]) -> Floats:
    """Infinite where a term that the fit dropped, and so has no sigma, was on board."""
    change = np.subtract(new, old, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(change == 0, 0.0, change / sigmas)


def against_what_flies(draft: Draft, analysis: str, estimates: Estimates, board: OnBoard) -> Iterator[str]:
    """Reasons why these values do not go with what is on board."""
    estimate, law, now = estimates.analyses[analysis], board.offer.law, board.now
    span = estimates.provenance["span"]
    if board.contradiction:
        yield board.contradiction
    if board.offer.applied is not False and _uploads_then(analysis, estimates) != uploads_before(board, span):
        yield f"The ledger has changed since {analysis} was worked out, for a time that bears on the data. Run again."
    if now is None:
        return
    left = [column for column in terms_of(now.values) if not draft.maps(analysis, COEFFICIENT + column)]
    if left and draft.maps(analysis, law.offset):
        yield (
            f"A term for {listed(left)} is on board, and no table sets it, so it would be added to the new "
            f"{law.offset}. Map {analysis}.{COEFFICIENT}{left[0]}."
        )
    if keeps_rotation(draft, analysis, estimate, board) and now.knows(law.matrix, range(9)):
        flying, ours = (split_polar(values[law.matrix])[0] for values in (now.values, estimate.values))
        if np.abs(flying - ours).max() > KEPT_ROTATION:
            yield f"{analysis} did not estimate the rotation, and kept another than the one now on board. Run again."


def keeps_rotation(draft: Draft, analysis: str, estimate: Estimate, board: OnBoard) -> bool:
    law = board.offer.law
    return (
        bool(law.rotation_metric) and law.rotation_metric not in estimate.metrics and draft.maps(analysis, law.matrix)
    )


def uploads_before(board: OnBoard, span: Mapping[str, Any]) -> list[dict[str, str]]:
    """Those that went up before the data ended, as the provenance lists them."""
    stop = span.get("stop")
    before = (u for u in board.uploads if stop and u.at_ns <= parse_time(stop, "stop"))
    return [{"file": upload.file, "at": upload.at} for upload in before]


def score(analysis: str, estimate: Estimate, board: OnBoard, going_up: Sequence[Held], moved: float | None) -> Score:
    """`moved` is the largest change in sigmas, if every old value is known."""
    now, trial = board.now, estimate.trial
    before = now or Flying(board.offer.neutral)
    states = (before, before.after(board.offer, going_up), Flying(estimate.completed(board.offer)))
    old, new, unrounded = (None if state.is_muddled else _mean_squares(estimate, state.values) for state in states)

    gain, is_clear = 0.0, False
    if now and old is not None and new is not None:
        gain = 1 - float(np.sqrt(new.mean() / old.mean()))
        error = np.std(old - new, ddof=1) / np.sqrt(len(old))
        is_clear = abs(gain) > CLEAR_SHARE and abs(np.mean(old - new)) > CLEAR_ERRORS * error
    has_moved = moved is None or moved > REAL_SIGMAS
    outcome: Literal["unknown", "needed", "not needed", "worse"] = "not needed"
    if (gain < 0 and is_clear and has_moved) or (gain < -BY_CHANCE_SHARE and (is_clear or has_moved)):
        outcome = "worse"
    elif moved is None:
        outcome = "unknown"
    elif moved > SURE_SIGMAS or (gain >= 0 and (has_moved or is_clear)):
        outcome = "needed"
    return Score(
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


def _root_mean(squares: Floats | None) -> float | None:
    return None if squares is None else float(np.sqrt(squares.mean()))


def _mean_squares(estimate: Estimate, values: Values) -> Floats | None:
    """None if the trial lacks a column that these values need."""
    trial = estimate.trial
    if trial is None or any(COEFFICIENT + column not in trial.slopes for column in terms_of(values)):
        return None
    return squares if np.isfinite(squares := trial.mean_squares(values)).all() else None


def _uploads_then(analysis: str, estimates: Estimates) -> object:
    return estimates.provenance.get("uploads", {}).get(analysis, [])
