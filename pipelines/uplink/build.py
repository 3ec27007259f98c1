"""From results to the files of the uplink folder, and their entries in the ledger."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from pipelines.report.sheet import sheet_html
from pipelines.uplink.decide import Decision, Plan, decide
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.ledger import Build, StoredField
from pipelines.uplink.review import Review, review_of
from pipelines.uplink.rounding import Unsafe
from pipelines.uplink.table import Contents


@dataclass(frozen=True)
class Uplink:
    """`files` holds each file's content by its name, and `builds` those that the ledger is to record."""

    files: Mapping[str, bytes] = field(default_factory=dict)
    reviews: Sequence[Review] = ()
    builds: Sequence[tuple[Build, bytes]] = ()

    @property
    def withheld(self) -> dict[str, str]:
        return {review.file: " ".join(review.reasons) for review in self.reviews if review.status == "withheld"}

    @property
    def listing(self) -> dict[str, Any]:
        """For `results.json`."""
        return {"files": list(self.files), "withheld": self.withheld, "tables": [asdict(r) for r in self.reviews]}


def build_tables(plan: Plan, estimates: Estimates) -> Uplink:
    files: dict[str, bytes] = {}
    reviews, builds, boards = [], [], plan.on_board
    for decision in decide(plan, estimates):
        draft, table = decision.draft, decision.draft.layout.table
        rollback, rollback_note = _rollback(decision) if draft.content else (None, "")
        reviews.append(review := review_of(decision, estimates, boards, rollback_note))
        if decision.status != "written" or draft.content is None:
            continue
        builds.append(_build(decision, "update", draft.content, draft.numbers, plan, estimates))
        files |= {table.file: draft.content, **table.beside(draft.numbers)}
        if rollback:
            builds.append(_build(decision, "rollback", *rollback, plan, estimates))
            files[table.rollback_file] = rollback[0]
        files[table.review_file] = sheet_html(review, draft.content, table.IS_TEXT, estimates).encode(errors="replace")
    return Uplink(files, reviews, builds)


def _rollback(decision: Decision) -> tuple[tuple[bytes, Contents] | None, str]:
    """With a sentence for the review."""
    try:
        rollback = decision.rollback()
    except Unsafe as error:
        return None, f"There is no rollback file, since the old values do not fit the table: {error}"
    if rollback is None:
        return None, "There is no rollback file, since the values on board are not all known."
    unsent = len(decision.old) < len(decision.draft.numbers)
    caution = " Its constants are the new ones, since the old are not known." * unsent
    return rollback, f"{decision.draft.layout.table.rollback_file} restores the old values.{caution}"


def _build(
    decision: Decision,
    kind: Literal["update", "rollback"],
    content: bytes,
    numbers: Contents,
    plan: Plan,
    estimates: Estimates,
) -> tuple[Build, bytes]:
    layout, table = decision.draft.layout, decision.draft.layout.table
    build = Build(
        file=table.file if kind == "update" else table.rollback_file,
        table=table.file,
        kind=kind,
        format=table.format,
        sha256=hashlib.sha256(content).hexdigest(),
        checksums=table.checksums(content),
        forced=decision.forced if kind == "update" else None,
        span=estimates.provenance["span"],
        fields=[
            StoredField(name=f.name, type=f.type, meaning=f.meaning, numbers=numbers[f.name]) for f in table.fields
        ],
        held=decision.draft.held(numbers),
        declared={a: {name: v.tolist() for name, v in plan.offers[a].declared.items()} for a in layout.analyses},
        goes_with=decision.goes_with,
    )
    return build, content
