"""A table's numbers from the results alone, with every reason why they may not go up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from analysis.models.parameters import Values
from analysis.results import Verdict
from analysis.verdict_rules import SIGNIFICANT_SIGMAS
from ingest.errors import listed
from pipelines.mission.uplink_table import Number
from pipelines.uplink.estimates import Estimate, Estimates
from pipelines.uplink.formats.table import Contents, Unreadable
from pipelines.uplink.layout import Entry, Layout, Link, mirrored
from pipelines.uplink.ledger import UplinkedEntries
from pipelines.uplink.parameters import COEFFICIENT, UplinkableParameters, express, terms_of
from pipelines.uplink.rounding import Unsafe, rounded


@dataclass(eq=False)
class Draft:
    """A table's numbers by field, in the stored unit: `exact` with its `sigmas`, and `numbers` as read back.

    Only `verdict_objections` can be overridden by force; `objections` holds all other reasons against the table.
    `mapped` holds the entries of this table and its companions, and `at` where each offset is evaluated.
    `ambiguous_offsets` names the offsets that another field holds for other conditions.
    """

    layout: Layout
    mapped: set[Entry]
    ambiguous_offsets: set[str]
    column_ranges: dict[tuple[str, str], float] = field(default_factory=dict)
    verdict_objections: list[str] = field(default_factory=list)
    objections: list[str] = field(default_factory=list)
    at: dict[str, Mapping[str, float]] = field(default_factory=dict)
    exact: dict[str, list[Number]] = field(default_factory=dict)
    sigmas: dict[str, list[float]] = field(default_factory=dict)
    numbers: Contents = field(default_factory=dict)
    content: bytes | None = None

    def maps(self, analysis: str, parameter: str) -> bool:
        return any(entry[:2] == (analysis, parameter) for entry in self.mapped)

    def allowance(self, name: str) -> list[float]:
        return [SIGNIFICANT_SIGMAS * sigma for sigma in self.sigmas[name]]

    def encode(self, numbers: Contents) -> tuple[bytes, Contents]:
        """The file, and the numbers that reading it gives."""
        table = self.layout.table
        try:
            back = table.read(content := table.write(numbers), self.layout.counts)
        except Unreadable as error:
            raise Unsafe(f"It cannot be read back: {error}.") from None
        if back != numbers:
            raise Unsafe("Read back, it does not give the numbers that were written.")
        return content, back

    def held(self, numbers: Contents) -> list[UplinkedEntries]:
        """What these numbers mean, in the results' units."""
        links, found = self.layout.links, []
        for name, link in links.items():
            entries, values = list(link.entries), [(n - link.field.offset) / link.scale for n in numbers[name]]
            if link.is_half:
                entries, values = entries + [mirrored(entry) for entry in entries], 2 * values
            at = self.at[name]
            column = link.parameter.removeprefix(COEFFICIENT)
            held = UplinkedEntries(
                analysis=link.analysis,
                parameter=link.parameter,
                entries=entries,
                values=values,
                outside=link.outside,
                centres={c: x for c, x in at.items() if self.maps(link.analysis, COEFFICIENT + c)},
                is_one_of_several=name in self.ambiguous_offsets,
                column_range=self.column_ranges.get((link.analysis, column), 0.0),
            )
            found.append(held)
        return found


def draft_of(
    layout: Layout, layouts: Sequence[Layout], estimates: Estimates, uplinkables: Mapping[str, UplinkableParameters]
) -> Draft:
    together = ((a, table) for a in layout.analyses for table in (layout, *layout.companions(a, layouts)))
    draft = Draft(
        layout,
        {entry for analysis, table in together for entry in table.covered(analysis)},
        _ambiguous_offsets(layout, layouts),
    )
    for analysis in layout.analyses:
        _take(draft, analysis, estimates.analyses.get(analysis), uplinkables[analysis])
    draft.exact |= {spec.name: spec.value for spec in layout.table.fields if spec.source is None}
    numbers = {}
    for spec in (spec for spec in layout.table.fields if spec.name in draft.exact):
        try:
            numbers[spec.name] = rounded(spec, draft.exact[spec.name], draft.sigmas.get(spec.name))
        except Unsafe as error:
            draft.objections.append(str(error))
    for name, link in layout.links.items():
        is_exact = uplinkables[link.analysis].is_design and name in numbers
        if is_exact and np.any(np.abs(np.subtract(numbers[name], draft.exact[name])) > draft.allowance(name)):
            draft.objections.append(
                f"Rounding moves {name} further than the proof of {link.analysis} covers. Give it a finer unit."
            )
    if not draft.objections:
        try:
            draft.content, draft.numbers = draft.encode(numbers)
        except Unsafe as error:
            draft.objections.append(str(error))
    return draft


def _ambiguous_offsets(layout: Layout, layouts: Sequence[Layout]) -> set[str]:
    """The fields whose offset another field also holds, for other values of the regressors.

    Within one table any other `at` counts. In another table, only other values of the same columns do.
    """

    def are_alternatives(link: Link, other: Link) -> bool:
        ours, theirs = link.field.at, other.field.at
        is_alike = other in layout.links.values() or (
            isinstance(ours, dict) and isinstance(theirs, dict) and ours.keys() == theirs.keys()
        )
        return (link.analysis, link.parameter) == (other.analysis, other.parameter) and ours != theirs and is_alike

    others = [other for table in layouts for other in table.links.values()]
    return {name for name, link in layout.links.items() if any(are_alternatives(link, other) for other in others)}


def _take(draft: Draft, analysis: str, estimate: Estimate | None, uplinkable: UplinkableParameters) -> None:
    """Fill in the fields that this analysis is the source of."""
    if estimate is None:
        return draft.objections.append(f"These results have no {analysis}: run it too.")
    if estimate.verdict != Verdict.GOOD:
        against = draft.verdict_objections if estimate.values else draft.objections
        state = "has failed" if estimate.verdict == "failed" else f"is {estimate.verdict}"
        against.append(" ".join([f"{analysis} {state}.", *estimate.reasons[:1]]))
        if not estimate.values:
            return None
    if not estimate.is_finite:
        return draft.objections.append(f"A value or an error bar of {analysis} is not finite.")
    if lacking := [f"{analysis}.{name}" for name in uplinkable.essential if not draft.maps(analysis, name)]:
        draft.objections.append(f"Its values hold only with {listed(lacking)}, which no table has.")
    values, links = dict(estimate.completed(uplinkable)), draft.layout.links_to(analysis)
    draft.column_ranges |= {(analysis, c): high - low for c, (low, high) in estimate.regressor_ranges.items()}
    for link in links:
        needed = [link.parameter, *[uplinkable.correction_model.matrix] * link.outside]
        for name in (name for name in needed if name not in values):
            return draft.objections.append(f"{link.field.name} needs {analysis}.{name}, which these data do not give.")
    for link in (link for link in links if link.is_half):
        draft.objections += _asymmetry(link, values, estimate, uplinkable)
        values[link.parameter] = (values[link.parameter] + values[link.parameter].T) / 2
    for link in links:
        name, entries = link.field.name, list(link.entries)
        draft.at[name] = at = _where(draft, link, estimate)
        draft.objections += _missing_parts(draft, link, estimate, uplinkable)
        form = (values, uplinkable.correction_model, link.parameter, at, link.outside)
        with np.errstate(all="ignore"):
            draft.exact[name] = (np.ravel(express(*form))[entries] * link.scale + link.field.offset).tolist()
            draft.sigmas[name] = (estimate.sigma(*form)[entries] * abs(link.scale)).tolist()
    return None


def _where(draft: Draft, link: Link, estimate: Estimate) -> Mapping[str, float]:
    """The regressors' values at which an offset is evaluated.

    A term with its own field is not also taken at its mean.
    """
    if link.field.at != "mean":
        return {column: float(x) for column, x in (link.field.at or {}).items()}
    return {c: mean for c, mean in estimate.regressor_means.items() if not draft.maps(link.analysis, COEFFICIENT + c)}


def _missing_parts(draft: Draft, link: Link, estimate: Estimate, uplinkable: UplinkableParameters) -> Iterator[str]:
    name, analysis, matrix = link.field.name, link.analysis, uplinkable.correction_model.matrix

    def is_mapped(parameter: str, entries: Sequence[int]) -> bool:
        return {(analysis, parameter, entry) for entry in entries} <= draft.mapped

    if link.outside and matrix in estimate.values and not is_mapped(matrix, range(9)):
        yield f"{name} stands outside {analysis}.{matrix}, so it holds only with that matrix, which no table has whole."
    if link.parameter != uplinkable.correction_model.offset:
        return
    for column, x in draft.at[name].items():
        low, high = estimate.regressor_ranges.get(column, (x, x))
        is_centre = draft.maps(analysis, COEFFICIENT + column) and COEFFICIENT + column in estimate.values
        if not is_centre and not 2 * low - high <= x <= 2 * high - low:
            yield f"{name} is wanted at {column} = {x:g}, far from the data's {low:.4g} to {high:.4g}."
    kept = (column for column in terms_of(estimate.values) if column not in draft.at[name])
    if lacking := [column for column in kept if not is_mapped(COEFFICIENT + column, link.entries)]:
        other_way = "run again, which records the means" if link.field.at == "mean" else 'give at = "mean" or values'
        yield (
            f"{name} holds only with {listed(lacking)} at zero. Map {analysis}.{uplinkable.term_prefix}{lacking[0]}"
            f"{' and the others' * (len(lacking) > 1)} too, or {other_way}."
        )


def _asymmetry(link: Link, values: Values, estimate: Estimate, uplinkable: UplinkableParameters) -> Iterator[str]:
    matrix = values[link.parameter]
    sigma = estimate.sigma(values, uplinkable.correction_model, link.parameter, {}, False).reshape(3, 3)
    lost = np.abs(matrix - matrix.T) / 2
    if np.any(lost > SIGNIFICANT_SIGMAS * sigma + 1e-12 * np.abs(matrix).max()):
        yield (
            f"{link.field.name} has six entries, but {link.analysis}.{link.parameter} is not symmetric: it holds a "
            f'rotation, and they would be off by {lost.max():.2g}. Send all nine, by "rows" or "columns".'
        )
