"""Reasons why a table's values do not go with what is on board. No force overrides them."""

from collections.abc import Iterator

import numpy as np

from analysis.rotations import split_polar
from analysis.verdict_rules import DECISIVE_RATIO, SIGNIFICANT_SIGMAS
from ingest.errors import listed
from pipelines.uplink.draft import Draft
from pipelines.uplink.estimates import Estimate, Estimates
from pipelines.uplink.onboard import OnBoard, OnBoardValues
from pipelines.uplink.onboard_consistency import onboard_inconsistency
from pipelines.uplink.parameters import COEFFICIENT, terms_of

KEPT_ROTATION = 2e-3
"""How far, in radians, rounding may have turned a matrix on board."""


def conflicts(draft: Draft, analysis: str, estimates: Estimates, board: OnBoard) -> Iterator[str]:
    estimate, uplinkable, uploads = estimates.analyses[analysis], board.uplinkable, board.before(estimates.stop_ns)
    sigma = np.zeros(3)
    if uplinkable.correction_model.offset in estimate.values:
        sigma = estimate.sigma(
            estimate.values, uplinkable.correction_model, uplinkable.correction_model.offset, {}, outside=False
        )
    follows_upload = estimates.stop_ns is None or bool(uploads)
    inconsistency = onboard_inconsistency(board, estimate.values, sigma, estimate.regressor_ranges, follows_upload)
    found_by_run = [reason for key, reason in estimates.errors.items() if key.startswith(uplinkable.key)]
    yield from [reason for reason in found_by_run if reason in estimate.reasons] or (
        [inconsistency.reason] if inconsistency else []
    )
    if uplinkable.applied is not False and estimates.provenance.get("uploads", {}).get(analysis, []) != uploads:
        yield f"The ledger has changed since {analysis} was worked out, for a time that bears on the data. Run again."
    if board.now and uplinkable.correction_model.offset:
        yield from _with_terms(draft, analysis, estimate, board, board.now)
        yield from _with_the_rest(draft, analysis, estimate, board, board.now)


def keeps_rotation(draft: Draft, analysis: str, estimate: Estimate, board: OnBoard) -> bool:
    correction_model = board.uplinkable.correction_model
    return (
        bool(correction_model.rotation_metric)
        and correction_model.rotation_metric not in estimate.metrics
        and draft.maps(analysis, correction_model.matrix)
    )


def _with_terms(draft: Draft, analysis: str, estimate: Estimate, board: OnBoard, now: OnBoardValues) -> Iterator[str]:
    offset, current = board.uplinkable.correction_model.offset, terms_of(now.values)
    left = [column for column in current if not draft.maps(analysis, COEFFICIENT + column)]
    if left and draft.maps(analysis, offset):
        yield (
            f"A term for {listed(left)} is on board, and no table sets it, so it would be added to the new {offset}. "
            f"Map {analysis}.{board.uplinkable.term_prefix}{left[0]}."
        )
    dropped = (column for column in current if column not in left and COEFFICIENT + column not in estimate.values)
    if unseen := [column for column in dropped if not board.has_seen(column, estimate.regressor_ranges)]:
        yield (
            f"It would clear the term on board for {listed(unseen)}, which hardly changes in these data, so they say "
            "nothing against that term. Give a span in which it changes."
        )


def _with_the_rest(
    draft: Draft, analysis: str, estimate: Estimate, board: OnBoard, now: OnBoardValues
) -> Iterator[str]:
    uplinkable, correction_model = board.uplinkable, board.uplinkable.correction_model
    if keeps_rotation(draft, analysis, estimate, board) and now.knows(correction_model.matrix, range(9)):
        current, ours = (split_polar(values[correction_model.matrix])[0] for values in (now.values, estimate.values))
        if np.abs(current - ours).max() > KEPT_ROTATION:
            yield f"{analysis} did not estimate the rotation, and kept one that is no longer on board. Run again."
    for link in draft.layout.links_to(analysis):
        if uplinkable.quantities[link.parameter].unit != "s":  # only a time on board can have changed the telemetry
            continue
        old, new = now.values[link.parameter], estimate.values[link.parameter]
        sigma = estimate.sigma(estimate.values, correction_model, link.parameter, {}, outside=False)
        has_moved = old.any() and np.any(np.abs(new - old) > SIGNIFICANT_SIGMAS * sigma)
        if has_moved and (uplinkable.applied is not False or np.all(DECISIVE_RATIO * np.abs(new) < np.abs(old))):
            yield (
                f"A {link.parameter} is on board, and cannot be undone in the telemetry, so the one found may be only "
                "the remainder. Give telemetry that did not go through it, with applied = false."
            )
