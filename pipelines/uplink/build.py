"""From results to the files of the uplink folder, and their entries in the ledger."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ingest.errors import listed
from ingest.files import read_bytes
from ingest.limits import MAX_SMALL_FILE_BYTES
from pipelines.uplink.decide import Decision, PassFinder, UplinkPlan, decide
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.formats.table import Contents
from pipelines.uplink.ledger import Build, Sending, StoredField
from pipelines.uplink.review import Review, review_of
from pipelines.uplink.rounding import Unsafe, rounded
from pipelines.uplink.validity import fitted_ranges, reading_scale

SheetWriter = Callable[[Review, bytes, bool, Estimates], str]
"""A function that gives a review sheet from the review, the file's content, whether that is text, and the results."""


@dataclass(frozen=True)
class Uplink:
    """`files` holds each file's content by its name, and `builds` those that the ledger is to record.

    `judged_by` holds the uploads that the ledger had when the tables were decided on.
    """

    files: Mapping[str, bytes] = field(default_factory=dict)
    reviews: Sequence[Review] = ()
    builds: Sequence[tuple[Build, bytes]] = ()
    judged_by: Sequence[Sending] = ()

    @property
    def withheld(self) -> dict[str, str]:
        return {review.file: " ".join(review.reasons) for review in self.reviews if review.status == "withheld"}

    @property
    def listing(self) -> dict[str, Any]:
        """The `uplink` entry of `results.json`."""
        return {"files": list(self.files), "withheld": self.withheld, "tables": [asdict(r) for r in self.reviews]}


def build_tables(
    plan: UplinkPlan, estimates: Estimates, sheet_html: SheetWriter, find_passes: PassFinder | None = None
) -> Uplink:
    plan = plan.refreshed(estimates.provenance["mission"]["name"])  # an analysis can take minutes
    files: dict[str, bytes] = {}
    reviews, builds = [], []
    for decision in decide(plan, estimates, find_passes):
        draft, table = decision.draft, decision.draft.layout.table
        if decision.status != "written" or draft.content is None:
            reviews.append(review_of(decision, estimates, plan.on_board, []))
            continue
        update = _build(decision, draft.content, draft.numbers, draft.sigmas, plan, estimates)
        rollback, rollback_note = _rollback(decision, update[0], plan, estimates)
        builds += (made := [update, *filter(None, [rollback])])
        notes = [*_conditions(decision, plan, estimates), rollback_note]
        for build, content in made:
            if (name := table.loadable_name(build.file)) != build.file:
                files[name] = content
                notes.append(f"The name {build.file} is too long to open on board. Send {name}, which is the same.")
        reviews.append(review_of(decision, estimates, plan.on_board, notes))
        files |= {build.file: content for build, content in made} | table.beside(draft.numbers)
        files[table.review_file] = sheet_html(reviews[-1], draft.content, table.IS_TEXT, estimates).encode(
            errors="replace"
        )
    return Uplink(files, reviews, builds, plan.ledger.sendings)


def _conditions(decision: Decision, plan: UplinkPlan, estimates: Estimates) -> Iterator[str]:
    for analysis in decision.draft.layout.analyses:
        estimate = estimates.analyses[analysis]
        yield from filter(None, [reading_scale(estimate.values, plan.declared_units.get(analysis, {}), in_table=True)])
        yield from fitted_ranges(estimate.values, estimate.regressor_ranges).values()


def _rollback(
    decision: Decision, update: Build, plan: UplinkPlan, estimates: Estimates
) -> tuple[tuple[Build, bytes] | None, str]:
    """The rollback file and a sentence for the review.

    It holds the bytes last sent, or else the old values in this layout.
    """
    draft, table, caution = decision.draft, decision.draft.layout.table, ""
    if sent := plan.ledger.standing(table.file):
        old, content = sent, read_bytes(plan.archive / sent.copy_name, MAX_SMALL_FILE_BYTES)
        if hashlib.sha256(content).hexdigest() != sent.sha256:
            return None, f"There is no rollback file, since the archive's {sent.copy_name} is not as it was built."
    elif decision.old and set(draft.layout.links) <= set(decision.old):
        numbers = {**draft.numbers, **decision.old}
        try:
            encoded = draft.encode({spec.name: rounded(spec, numbers[spec.name]) for spec in table.fields})
        except Unsafe as error:
            return None, f"There is no rollback file, since the old values do not fit the table: {error}"
        old, content = _build(decision, *encoded, {}, plan, estimates)
        caution = " Its constants are the new ones, since the old are not known." * (len(decision.old) < len(numbers))
    else:
        return None, "There is no rollback file, since the values on board are not all known."
    renamed = {"id": 0, "built": "", "file": table.rollback_file, "kind": "rollback", "forced": None}
    build = old.model_copy(
        update={**renamed, "span": update.span, "inputs": update.inputs, "goes_with": update.goes_with}
    )
    checks = listed(f"{name} {value}" for name, value in {**old.checksums, "SHA-256": old.sha256[:12]}.items())
    return (build, content), f"{table.rollback_file} ({checks}) restores the old values.{caution}"


def _build(
    decision: Decision,
    content: bytes,
    numbers: Contents,
    sigmas: Mapping[str, list[float]],
    plan: UplinkPlan,
    estimates: Estimates,
) -> tuple[Build, bytes]:
    layout, table = decision.draft.layout, decision.draft.layout.table
    build = Build(
        file=table.file,
        table=table.file,
        kind="update",
        format=table.format,
        sha256=hashlib.sha256(content).hexdigest(),
        checksums=table.checksums(content),
        forced=decision.forced,
        span=estimates.provenance["span"],
        fields=[
            StoredField(
                name=f.name, type=f.type, meaning=f.meaning, numbers=numbers[f.name], sigmas=sigmas.get(f.name, [])
            )
            for f in table.fields
        ],
        held=decision.draft.held(numbers),
        declared={a: {name: v.tolist() for name, v in plan.uplinkables[a].declared.items()} for a in layout.analyses},
        goes_with=decision.goes_with,
        mission=estimates.provenance["mission"]["name"],
        layout=layout.signature,
        inputs=[given["sha256"] for given in estimates.provenance["inputs"]],
    )
    return build, content
