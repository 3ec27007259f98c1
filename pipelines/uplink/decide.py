"""Deciding which tables go up. Each is judged alone, then with the tables that hold the rest of its values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np

from ingest.errors import InputError, listed
from ingest.times.stamps import SECOND_NS
from pipelines.mission.load import MissionFile
from pipelines.uplink.compare import HoldOutScore, change_in_sigmas, old_numbers, score, sigmas_of_change
from pipelines.uplink.conflicts import conflicts
from pipelines.uplink.draft import Draft, draft_of
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.formats.table import Contents
from pipelines.uplink.layout import Layout, lay_out
from pipelines.uplink.ledger import Ledger, UplinkedEntries, read_ledger, span_ns_of, stop_ns_of
from pipelines.uplink.onboard import OnBoard, on_board
from pipelines.uplink.other_passes import MIN_ORBIT_S, OtherPass, PassScore, objection, score_passes
from pipelines.uplink.parameters import UplinkableParameters
from pipelines.uplink.usefulness import objections_to_use

Status = Literal["written", "withheld", "not needed"]
PassFinder = Callable[[str, Mapping[str, OnBoard], Estimates], Sequence[OtherPass]]
"""A function that gives the other passes on which an analysis's values can be scored, in order of time."""


@dataclass(frozen=True, eq=False)
class UplinkPlan:
    """The mission's tables, and all that is known before any analysis."""

    layouts: Sequence[Layout]
    uplinkables: Mapping[str, UplinkableParameters]
    on_board: Mapping[str, OnBoard]
    archive: Path
    ledger: Ledger
    force: str | None = None
    declared_units: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    is_in_orbit: bool = False

    def __post_init__(self) -> None:
        if self.force is not None and not any(letter.isalnum() for letter in self.force):
            raise InputError("--force", "it needs a reason, which is recorded.", 'Write --force "why it is safe".')
        if self.force and not self.layouts:
            raise InputError(
                "--force", "the mission file has no [[uplink]] table to force.", "Add one, or leave it out."
            )

    @classmethod
    def of(
        cls,
        mission_file: MissionFile,
        uplinkables: Mapping[str, UplinkableParameters],
        archive: Path,
        force: str | None,
    ) -> "UplinkPlan":
        layouts, ledger, name = lay_out(mission_file, uplinkables), read_ledger(archive), mission_file.mission.name
        boards, units = (
            on_board(uplinkables, ledger, name),
            {a: mission_file.mission.declared_units(a) for a in uplinkables},
        )
        return cls(
            layouts,
            uplinkables,
            boards,
            archive,
            ledger.of_mission(name),
            force,
            units,
            mission_file.mission.orbit is not None,
        )

    def refreshed(self, mission: str) -> "UplinkPlan":
        """A copy that knows of any upload marked since this plan was made."""
        ledger = read_ledger(self.archive)
        return replace(self, on_board=on_board(self.uplinkables, ledger, mission), ledger=ledger.of_mission(mission))

    def only(self, *, designs: bool) -> "UplinkPlan":
        """A copy with only the tables of designed values, or only those of a run's results."""
        layouts = [
            each for each in self.layouts if designs == any(self.uplinkables[a].is_design for a in each.analyses)
        ]
        return replace(self, layouts=layouts)


@dataclass(eq=False)
class Decision:
    """The decision on one table.

    `old` holds the numbers on board, where they are known, and `change_sigmas` the sigmas of new minus old.
    `companions` are by analysis.
    """

    draft: Draft
    reasons: list[str]
    old: Contents = field(default_factory=dict)
    change_sigmas: dict[str, list[float]] = field(default_factory=dict)
    companions: dict[str, list["Decision"]] = field(default_factory=dict)
    scores: list[HoldOutScore] = field(default_factory=list)
    passes: list[PassScore] = field(default_factory=list)
    overridden: list[str] = field(default_factory=list)
    is_needed: bool = True
    has_new_layout: bool = False
    forced: str | None = None

    @property
    def file(self) -> str:
        return self.draft.layout.table.file

    @property
    def status(self) -> Status:
        return "withheld" if self.reasons else "written" if self.is_needed else "not needed"

    @property
    def goes_with(self) -> list[str]:
        others = (other for tables in self.companions.values() for other in tables)
        return list(dict.fromkeys(other.file for other in others if other.status == "written"))

    def object_to(self, reason: str, force: str | None) -> None:
        """Withhold the table, unless it is forced."""
        self.forced = force or self.forced
        (self.overridden if force else self.reasons).append(reason)

    def together(self, analysis: str) -> list["Decision"]:
        """The drafts that make up an analysis's new values, this one last."""
        return [*(other for other in reversed(self.companions[analysis]) if other.draft.content), self]

    def going_up(self, analysis: str) -> list[UplinkedEntries]:
        drafts = (table.draft for table in self.together(analysis))
        return [held for draft in drafts for held in draft.held(draft.numbers) if held.analysis == analysis]


def decide(plan: UplinkPlan, estimates: Estimates, find_passes: PassFinder | None = None) -> list[Decision]:
    boards = plan.on_board
    decisions = {layout: _decide_alone(layout, plan, estimates, boards) for layout in plan.layouts}
    for layout, decision in decisions.items():
        decision.companions = {a: [decisions[t] for t in layout.companions(a, plan.layouts)] for a in layout.analyses}
    for decision in (decision for decision in decisions.values() if decision.draft.content):
        _compare_with_onboard(decision, estimates, boards)
    _spread_to_companions(found := list(decisions.values()))
    for decision in (decision for decision in found if decision.status == "written"):
        for own in decision.scores:
            estimate, board = estimates.analyses[own.analysis], boards[own.analysis]
            for reason in objections_to_use(decision.draft, estimate, board, own, plan.ledger):
                decision.object_to(reason, plan.force)
    passes = cache(lambda analysis: find_passes(analysis, boards, estimates) if find_passes else ())
    for decision in (decision for decision in found if decision.status == "written"):
        for analysis in decision.draft.layout.analyses:
            _judge_on_other_passes(decision, analysis, plan, estimates, passes)
    _spread_to_companions(found)
    return found


def _spread_to_companions(decisions: Sequence[Decision]) -> None:
    """Being withheld, or needed, passes from a table to its companions and on to theirs."""
    for _ in decisions:
        for decision in decisions:
            decision.reasons = decision.reasons or list(_withheld_companions(decision))
            decision.is_needed |= bool(decision.goes_with)


def _judge_on_other_passes(
    decision: Decision,
    analysis: str,
    plan: UplinkPlan,
    estimates: Estimates,
    passes: Callable[[str], Sequence[OtherPass]],
) -> None:
    board, span = plan.on_board[analysis], estimates.provenance["span"]
    is_correction = board.uplinkable.correction_model.offset and decision.draft.layout.covered(analysis)
    is_same_data = board.uploads and (board.uploads[-1].build.span, board.uploads[-1].build.kind) == (span, "update")
    if board.now is None or not is_correction or is_same_data or (span_ns := span_ns_of(span)) is None:
        return
    own = next(found for found in decision.scores if found.analysis == analysis)
    scores = []
    if own.before_is == "on board":
        new = board.now.after(board.uplinkable, decision.going_up(analysis))
        decision.passes += (scores := score_passes(analysis, passes(analysis), board.now, new, own.before))
    observed_s = float(estimates.provenance.get("observed_s", (span_ns[1] - span_ns[0]) / SECOND_NS))
    if against := objection(analysis, scores, observed_s if plan.is_in_orbit and observed_s < MIN_ORBIT_S else None):
        decision.object_to(against.reason, plan.force if against.can_be_forced else None)


def _decide_alone(layout: Layout, plan: UplinkPlan, estimates: Estimates, boards: Mapping[str, OnBoard]) -> Decision:
    draft = draft_of(layout, plan.layouts, estimates, plan.uplinkables)
    decision = Decision(draft, [*([] if plan.force else draft.verdict_objections), *draft.objections])
    decision.reasons += layout.table.exceeded_limits(layout.counts)
    decision.forced = plan.force if draft.verdict_objections else None
    if draft.content:
        decision.old = old_numbers(draft, boards, plan.ledger)
        for name, link in layout.links.items():
            decision.change_sigmas[name] = sigmas_of_change(draft, link, boards[link.analysis], plan.ledger)
        last = plan.ledger.last_sent(layout.table.file)
        decision.has_new_layout = last is not None and last.layout not in (None, layout.signature)
        for analysis in layout.analyses:
            decision.reasons += conflicts(draft, analysis, estimates, boards[analysis])
    return decision


def _compare_with_onboard(decision: Decision, estimates: Estimates, boards: Mapping[str, OnBoard]) -> None:
    draft = decision.draft
    for analysis in draft.layout.analyses:
        tables = decision.together(analysis)
        # What a table of another layout meant on board is not known: it may be the very mistake that is being mended.
        is_comparable, board = not any(table.has_new_layout for table in tables), boards[analysis]
        moved = _moved(tables, analysis) if is_comparable else None
        found = score(
            analysis,
            estimates.analyses[analysis],
            board if is_comparable else OnBoard(board.uplinkable, None),
            decision.going_up(analysis),
            moved,
        )
        decision.scores.append(found)
        if found.outcome == "worse":
            than = f"the {analysis} values on board" if found.before_is == "on board" else "no correction at all"
            decision.reasons.append(
                f"It would do worse than {than}: on rows left out of the fit, the {found.title} is "
                f"{found.after:.3g} {found.unit} against {found.before:.3g}."
            )
        elif found.outcome != "not needed" and _is_outdated(estimates, board):
            decision.reasons.append(f"Later data than these gave the {analysis} values on board: {board.origin}.")
    constants = [spec.name for spec in draft.layout.table.fields if spec.source is None]
    has_new_constant = any(decision.old.get(name, draft.numbers[name]) != draft.numbers[name] for name in constants)
    has_only_unsent_constants = not decision.scores and len(decision.old) < len(constants)
    is_wanted = any(found.outcome != "not needed" for found in decision.scores)
    decision.is_needed = is_wanted or decision.has_new_layout or has_new_constant or has_only_unsent_constants


def _is_outdated(estimates: Estimates, board: OnBoard) -> bool:
    last = board.uploads[-1].build if board.uploads else None
    theirs_ns = stop_ns_of(last.span) if last and last.kind == "update" else None
    return theirs_ns is not None and estimates.stop_ns is not None and theirs_ns > estimates.stop_ns


def _moved(tables: Sequence[Decision], analysis: str) -> float | None:
    """The largest change in sigmas; None unless every old value is known."""
    fields = [(table, link.field.name) for table in tables for link in table.draft.layout.links_to(analysis)]
    if any(name not in table.old for table, name in fields):
        return None
    changes = (change_in_sigmas(t.draft.numbers[name], t.old[name], t.change_sigmas[name]) for t, name in fields)
    return max(float(np.abs(change).max()) for change in changes)


def _withheld_companions(decision: Decision) -> Iterator[str]:
    for analysis, others in decision.companions.items():
        going = {entry for other in others if not other.reasons for entry in other.draft.layout.covered(analysis)}
        if lost := [other.file for other in others if other.reasons and other.draft.layout.covered(analysis) - going]:
            yield f"Its values of {analysis} hold only with those in {listed(lost)}, which is withheld."
