"""A table as a person reviews it. The sheet, the report, the terminal and `results.json` all show this."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from analysis.verdict_rules import SIGNIFICANT_SIGMAS
from ingest.errors import listed
from pipelines.core.display import entry_names
from pipelines.mission.uplink_table import Field
from pipelines.uplink.compare import HoldOutScore, change_in_sigmas
from pipelines.uplink.conflicts import keeps_rotation
from pipelines.uplink.decide import Decision, Status
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.layout import Layout, Link
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.other_passes import PassScore
from pipelines.uplink.parameters import COEFFICIENT, UplinkableParameters


@dataclass(frozen=True, kw_only=True)
class Row:
    """One number, spelt as stored. `change_sigmas` is infinite where a dropped term is cleared."""

    entry: str
    new: str
    old: str | None
    sigma: float | None
    change_sigmas: float | None


@dataclass(frozen=True, kw_only=True)
class Line:
    name: str
    type: str
    place: str
    meaning: str
    unit: str
    limits: tuple[float, ...] | None
    rows: list[Row]


@dataclass(frozen=True, kw_only=True)
class Review:
    """One table's review. If its numbers could not be worked out it has only reasons; only a written one has a size."""

    file: str
    format: str
    description: str
    sources: list[str]
    status: Status
    reasons: list[str]
    forced: str | None
    overridden: list[str]
    fields: list[Line]
    scores: list[HoldOutScore]
    passes: list[PassScore]
    formulas: list[str]
    notes: list[str]
    size: int | None
    checksums: dict[str, str]


def review_of(decision: Decision, estimates: Estimates, boards: Mapping[str, OnBoard], file_notes: list[str]) -> Review:
    draft, layout, table = decision.draft, decision.draft.layout, decision.draft.layout.table
    content = draft.content if decision.status == "written" else None
    analyses = layout.analyses if draft.content else []
    notes = [note for analysis in analyses for note in _notes(decision, analysis, estimates, boards[analysis])]
    if decision.has_new_layout:
        notes.append("Its layout differs from that last sent, so the old numbers may have meant something else.")
    if decision.status == "not needed" and len(decision.old) < len(table.fields):
        notes.append("The constants on board are not known, and were not compared.")
    if content:
        notes += [f"Send it together with {listed(decision.goes_with)}."] * bool(decision.goes_with)
        notes += [*table.remarks(), *file_notes]
    return Review(
        file=table.file,
        format=table.TITLE,
        description=table.description,
        sources=layout.analyses,
        status=decision.status,
        reasons=decision.reasons,
        forced=decision.forced if content else None,
        overridden=[*draft.verdict_objections, *decision.overridden] if content else [],
        fields=[_line(decision, spec, boards) for spec in table.fields] if draft.content else [],
        scores=decision.scores,
        passes=decision.passes,
        formulas=[_formula(decision, analysis, boards[analysis].uplinkable) for analysis in analyses],
        notes=notes,
        size=len(content) if content else None,
        checksums={**table.checksums(content), "SHA-256": hashlib.sha256(content).hexdigest()} if content else {},
    )


def entries_of(layout: Layout, spec: Field, uplinkables: Mapping[str, UplinkableParameters]) -> list[str]:
    """A label for each of a field's numbers, such as "xy"."""
    if (link := layout.links.get(spec.name)) is None:
        return [str(index) if len(spec.value) > 1 else "" for index in range(len(spec.value))]
    names = entry_names("", uplinkables[link.analysis].quantities[link.parameter].neutral.shape)
    return [names[entry].lstrip(".") for entry in link.entries]


def unit_of(layout: Layout, spec: Field) -> str:
    if (link := layout.links.get(spec.name)) is None:
        return spec.unit or ""
    is_term = link.parameter.startswith(COEFFICIENT)
    return f"{link.unit} per {link.parameter.removeprefix(COEFFICIENT)}" if is_term else link.unit


def _line(decision: Decision, spec: Field, boards: Mapping[str, OnBoard]) -> Line:
    draft, layout = decision.draft, decision.draft.layout
    new, old, sigmas = draft.numbers[spec.name], decision.old.get(spec.name), draft.sigmas.get(spec.name)
    changes = change_in_sigmas(new, old, sigmas).tolist() if old and sigmas else None
    labels = entries_of(layout, spec, {analysis: board.uplinkable for analysis, board in boards.items()})
    rows = [
        Row(
            entry=label,
            new=spec.spell(new[k]),
            old=spec.spell(old[k]) if old else None,
            sigma=sigmas[k] if sigmas and sigmas[k] else None,
            change_sigmas=changes[k] if changes else None,
        )
        for k, label in enumerate(labels)
    ]
    return Line(
        name=spec.name,
        type=spec.type,
        place=layout.table.places(layout.counts).get(spec.name, ""),
        meaning=spec.meaning,
        unit=unit_of(layout, spec),
        limits=spec.limits,
        rows=rows,
    )


def _formula(decision: Decision, analysis: str, uplinkable: UplinkableParameters) -> str:
    """What the flight software must do with the values of this table and its companions."""
    correction_model, tables = uplinkable.correction_model, decision.together(analysis)
    if not correction_model.offset:
        return correction_model.remark
    if not any(table.draft.layout.covered(analysis) for table in tables):
        return f"each value of {analysis} is as `postpass docs results` defines it"
    links = {link.parameter: (table, link) for table in tables for link in table.draft.layout.links_to(analysis)}
    at = (
        links[correction_model.offset][0].draft.at[links[correction_model.offset][1].field.name]
        if correction_model.offset in links
        else {}
    )

    def term(link: Link) -> str:
        column = link.parameter.removeprefix(COEFFICIENT)
        counted = f"({column} - {at[column]:g})".replace("- -", "+ ") if at.get(column) else column
        return link.parameter if link.parameter == correction_model.offset else f"{link.parameter} * {counted}"

    parts = [
        link
        for name, (_, link) in links.items()
        if uplinkable.is_in_correction(name) and name != correction_model.matrix
    ]
    parts.sort(key=lambda link: link.parameter != correction_model.offset)
    unsent = [correction_model.offset] * (correction_model.offset not in links)
    inside, outside = ([term(link) for link in parts if link.outside == side] for side in (False, True))
    if not correction_model.reading:
        return f"{correction_model.output} = {' + '.join(unsent + inside)}{correction_model.remark}"
    centred = " - ".join([correction_model.reading, *unsent, *inside])
    if correction_model.matrix in links or not uplinkable.quantities[correction_model.matrix].optional:
        centred = f"{correction_model.matrix} ({centred})"
    return f"{correction_model.output} = {' - '.join([centred, *outside])}{correction_model.remark}"


def _notes(decision: Decision, analysis: str, estimates: Estimates, board: OnBoard) -> Iterator[str]:
    draft, estimate, uplinkable = decision.draft, estimates.analyses[analysis], board.uplinkable
    if board.now:
        yield f"The old values of {analysis} are from {board.origin}."
    if keeps_rotation(draft, analysis, estimate, board):
        is_known = board.now and board.now.knows(uplinkable.correction_model.matrix, range(9))
        kept = "that of the matrix on board" if is_known else "the mounting's, since no matrix is known to be on board"
        yield f"Alignment was not estimated by {analysis}. The rotation that is kept is {kept}."
    whole = {name: {(analysis, name, k) for k in range(value.size)} for name, value in estimate.values.items()}
    unsent = [name for name in whole if uplinkable.is_in_correction(name) and not whole[name] <= draft.mapped]
    folded = {COEFFICIENT + column for link in draft.layout.links_to(analysis) for column in draft.at[link.field.name]}
    if (unsent := [name for name in unsent if name not in folded]) and draft.layout.covered(analysis):
        yield (
            f"No table holds all of {listed(f'{analysis}.{name}' for name in unsent)}: the rest stays as it is on "
            "board."
        )
    for link in draft.layout.links_to(analysis):
        name = link.field.name
        if at := draft.at[name]:
            yield f"{name} is evaluated at {listed((f'{column} = {x:.6g}' for column, x in at.items()), 40)}."
        if link.parameter not in estimate.values:
            yield f"The fit dropped {analysis}.{link.parameter}, so {name} is set to have no effect."
        elif (
            lost := np.abs(change_in_sigmas(draft.numbers[name], draft.exact[name], draft.sigmas[name])).max()
        ) > SIGNIFICANT_SIGMAS:
            yield f"Rounding moves {name} by up to {lost:,.0f} sigma."
