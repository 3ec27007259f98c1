"""The telemetry of one run, and the channels that the mission file picks from it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TypeVar

import numpy as np
import pandas as pd

from analysis.arrays import Floats, Mask, complete
from analysis.filtering.whole_seconds import Instants, instants_of
from ingest.archive.store import Archive, choose_run, column_names
from ingest.errors import InputError, counted, did_you_mean, listed, match_name, quoted
from ingest.recording import Recording
from ingest.tables.arrays import brief_names, shapes_of
from ingest.tables.blocks import SOURCE, Block, combine, shared_unit
from ingest.times.span import NO_SPAN, Span, in_spans, parse_span, parse_spans
from ingest.times.stamps import SECOND_NS, Nanoseconds, show_time
from pipelines.core import units
from pipelines.core.findings import Finding
from pipelines.mission.load import MissionFile
from pipelines.mission.value_types import Selection
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.damage import Damage
from pipelines.telemetry.holdings import all_dated, input_record, spans_of, with_names
from pipelines.telemetry.screened import Screened

NEEDED_BETWEEN_SPANS = ("orbit", "exclude_when", "regressors")
"""These are interpolated to a span's ends, or act on it from outside."""

MARGIN_NS = 900 * SECOND_NS
"""Channels are read this far past the span, so that its ends can be interpolated."""

FILL_VALUE = 1e30
"""Numbers this large are what loggers write for "no value"."""

ARRAY_ENTRY = re.compile(r"\[\d[\d, ]*\]$")
MAX_CONFLICT_SHARE = 0.1
Found = TypeVar("Found")
Units = str | Sequence[str]
Bound = datetime | str | float | None


class Telemetry:
    """The columns of one run. Those in the named files come from them alone, so the same files give the same answer.

    Any other comes from the archive. `findings`, `channels` and `inputs` fill up as channels are asked for.
    """

    def __init__(
        self,
        mission_file: MissionFile,
        recordings: Sequence[Recording],
        archive: Archive,
        *,
        start: Bound = None,
        stop: Bound = None,
        run: str | None = None,
    ) -> None:
        self.mission_file, self._archive = mission_file, archive
        self._blocks = [
            replace(part.block, rows=part.block.rows.assign(**{SOURCE: number}))
            for number, recording in enumerate(recordings)
            for part in recording.parts
        ]
        streams = archive.catalog(NO_SPAN) if recordings else archive.require(NO_SPAN)
        self._run = None if recordings else choose_run(streams, run, archive.folder)
        self.dated = all_dated(recordings, run) if recordings else self._run is None
        # An older reading of one of these files is about to be replaced, and an undated run joins nothing.
        self._stale = {recording.sha256 for recording in recordings}
        self._archived = column_names(streams, self._run) if self.dated or self._run else []
        self._where = listed(str(r.path) for r in recordings) or str(archive.folder)
        asked = parse_span(start, stop, dated=self.dated)
        self._spans = parse_spans(mission_file.mission.spans, mission_file.at("spans"), dated=self.dated)
        if self._spans:
            asked = (max(asked[0], min(self._spans)[0]), min(asked[1], max(last for _, last in self._spans)))
        self.span_ns = self._within([r.span_ns for r in recordings] or self._archived_spans(asked), asked)
        self._padded_ns = (self.span_ns[0] - MARGIN_NS, self.span_ns[1] + MARGIN_NS)
        self._used: set[str] = set()
        self._read: dict[object, Screened] = {}
        self.findings: list[Finding] = []
        self.channels: dict[str, Channel] = {}
        self.damage: dict[str, Sequence[Damage]] = {}
        self.inputs = {r.sha256: input_record(r.path.name, r.sha256, r.settings, r.counts) for r in recordings}

    def has(self, column: str) -> bool:
        return column.casefold() in map(str.casefold, self._known())

    def channel(
        self, key: str, columns: Sequence[str], unit: Units = "", target: Units = "", select: Selection | None = None
    ) -> Channel:
        """The sound rows of the columns listed at `key`, converted from `unit` to `target`, or else as logged."""
        return self.screened(key, columns, unit, target, select).sound

    def screened(
        self, key: str, columns: Sequence[str], unit: Units = "", target: Units = "", select: Selection | None = None
    ) -> Screened:
        """The same channel with its damaged rows, for a caller that must know where they lie."""
        asked = (key, tuple(columns), tuple(unit), tuple(target), select)
        if asked not in self._read:
            found = self._read[asked] = self._channel(key, columns, unit, target, select)
            name = listed(brief_names(columns), 4) + (f" at {select.column} = {select.value:g}" if select else "")
            self.channels[name], self.damage[name] = found.rows, found.found
            for message in found.notes:
                self.note(key, message)
        if (found := self._read[asked]).damaged.all():
            cause = f"no row of {listed(columns)} holds a measurement. {' '.join(found.notes)}"
            raise MissingChannel(listed(found.rows.places), cause, "Choose a span in which it worked.")
        return found

    def beside(self, main: Channel) -> Iterator[tuple[str, Floats]]:
        """Each numeric column of the named files that has a value in every one of a channel's rows."""
        for block in self._blocks:
            if block.rows.index.is_unique and (rows := block.rows.index.get_indexer(pd.Index(main.time_ns))).min() >= 0:
                for name in (name for name in block.columns if name not in block.text):
                    if np.isfinite(values := block.rows[name].iloc[rows].to_numpy(float)).all():
                        yield name, values

    def _channel(
        self, key: str, columns: Sequence[str], unit: Units, target: Units, select: Selection | None
    ) -> Screened:
        names = list(columns)
        blocks = self._blocks_with(key, names)
        given, wanted = ([u] * len(names) if isinstance(u, str) else list(u) for u in (unit, target))

        def scale(block: Block, name: str) -> float:
            return self._factor(key, block, name, given[names.index(name)], wanted[names.index(name)])

        merged = combine(blocks, names, scale if target else None)
        rows = merged.rows.loc[self._padded_ns[0] : self._padded_ns[1]]
        if self._spans and not any(word in key for word in NEEDED_BETWEEN_SPANS):
            rows = rows[in_spans(rows.index.to_numpy(np.int64), self._spans)]
        values = rows[names].to_numpy(float)
        whole = complete(np.where(np.abs(values) < FILL_VALUE, values, np.nan))
        if not whole.any():
            cause = f"no row from {self.show(self.span_ns)} has a value in each of {listed(names)}."
            raise MissingChannel(self._where, cause, f"Check the files and the span, and {self.mission_file.at(key)}.")
        if not whole.all():
            self.note(
                key,
                f"Left out for an empty cell in {listed(brief_names(names))}: {counted(int((~whole).sum()), 'row')}.",
            )
        self._report_conflicts(key, names, blocks, merged.conflicts_ns, len(rows))
        if select:
            whole &= np.isin(rows.index, self._selected_ns(f"{key.partition('.')[0]}.select", select))
            if not whole.any():
                cause = f"no row of {listed(names)} has {select.column} = {select.value:g}."
                raise MissingChannel(self._where, cause, f"Check select beside {self.mission_file.at(key)}.")
        instants = self._instants(blocks, merged.rows.index.to_numpy(np.int64))
        late_s = instants.late_s[merged.rows.index.get_indexer(rows.index)][whole] if instants else None
        time_ns = rows.index.to_numpy(np.int64)[whole]
        time_s = (time_ns - self.span_ns[0]) / SECOND_NS + (0.0 if late_s is None else late_s)
        # Most channels have the same times, which need be held only once.
        twin = next((other for other in self.channels.values() if np.array_equal(other.time_s, time_s)), None)
        channel = Channel(
            key=key,
            columns=tuple(columns),
            time_ns=twin.time_ns if twin else time_ns,
            time_s=twin.time_s if twin else time_s,
            values=values[whole],
            unit=wanted[0] or shared_unit(blocks, names[0])[0],
            places=tuple(block.place for block in blocks),
            late_s=late_s,
            jitter_s=instants.jitter_s if instants else 0.0,
        )
        factors = [scale(next(b for b in blocks if name in b.columns), name) if target else 1.0 for name in names]
        return Screened.of(channel, np.array(factors), self.mission_file.mission.column, self.dated)

    def _selected_ns(self, key: str, select: Selection) -> Nanoseconds:
        selector = self.channel(key, [select.column])
        return selector.take(selector.values[:, 0] == select.value).time_ns

    def _instants(self, blocks: Sequence[Block], stamps_ns: Nanoseconds) -> Instants | None:
        """From all the rows of these blocks, so that the channels of one table agree."""
        if np.any(stamps_ns % SECOND_NS):
            return None
        each_file = [rows.index.value_counts() for block in blocks for _, rows in block.rows.groupby(SOURCE)]
        counts = pd.concat(each_file).groupby(level=0).max()
        every_ns = counts.index.to_numpy(np.int64)
        if (found := instants_of((every_ns - every_ns[0]) / SECOND_NS, np.asarray(counts, np.intp))) is None:
            return None
        self.note(
            "source.time",
            f"The stamps of {listed(block.place for block in blocks)} are cut to whole seconds. Their repeats and "
            f"skips give the instants of reading, to within a jitter of {1e3 * found.jitter_s:.0f} ms.",
        )
        return found._replace(late_s=found.late_s[every_ns.searchsorted(stamps_ns)])

    def optional(self, fetch: Callable[[], Found], absent: list[MissingChannel] | None = None) -> Found | None:
        """Fetch a channel that the caller can do without. If it is not there, that is noted and added to `absent`."""
        try:
            return fetch()
        except MissingChannel as error:
            self.note("source", f"A channel is not used: {error.cause}")
            if absent is not None:
                absent.append(error)
            return None

    def shape_of(self, key: str, name: str) -> tuple[str, tuple[int, ...]]:
        """An array's name as the files spell it, and its shape."""
        shapes = shapes_of(self._known())
        if (found := match_name(name, shapes)) is None:
            raise self.missing(key, name, [name], is_partial=False)
        return found, shapes[found]

    def in_span(self, channel: Channel) -> Channel:
        """A channel's rows inside the run's span, without the margin that is read for interpolation."""
        first, last = self.span_ns
        inside = channel.take(slice(channel.time_ns.searchsorted(first), channel.time_ns.searchsorted(last, "right")))
        if len(inside.time_ns) == 0:
            cause = f"{listed(channel.columns)} have no rows from {self.show(self.span_ns)}."
            raise MissingChannel(self._where, cause, "Choose a span that they cover; `postpass status` shows it.")
        return inside

    def require_overlap(self, main: Channel, other: Channel, known: Mask) -> None:
        """Refuse two channels that do not overlap.

        `known` marks the main channel's rows at which the other has a value.
        """
        if not known.any():
            main_span, other_span = (self.show((int(c.time_ns[0]), int(c.time_ns[-1]))) for c in (main, other))
            raise InputError(
                f"{listed(main.places)} and {listed(other.places)}",
                f"they do not overlap. {listed(main.columns)} run from {main_span}, and {listed(other.columns)} "
                f"from {other_span}, with no value that can be carried to any of those rows.",
                "Give files of one pass, or correct the zone, since or offset_s under [[source]].",
            )
        if not known.all():
            rows = f"{int((~known).sum()):,} of the {len(known):,} rows of the {main.key.partition('.')[0]}"
            self.note(other.key, f"{rows} lie outside the span, or in gaps, of {listed(other.places)}.")

    def add_input(self, name: str, sha256: str, rows: int) -> None:
        """Add to the provenance a file that an analysis read by itself."""
        self.inputs[sha256] = input_record(name, sha256, {}, {"rows": rows})

    def scalar_blocks(self) -> list[Block]:
        """The named files' rows, or else the archive's columns that are no part of an array. None counts as used."""
        names = [name for name in self._archived if not ARRAY_ENTRY.search(name)]
        return self._blocks or self._archive.blocks(names, self.span_ns, self._run)

    def unused_files(self) -> list[str]:
        return [block.place for block in self._blocks if block.place not in self._used]

    def note(self, key: str, message: str) -> None:
        if all(message != finding.message for finding in self.findings):
            self.findings.append(Finding("note", key, message))

    def show(self, span_ns: Span) -> str:
        return " to ".join(show_time(time_ns, self.dated) for time_ns in span_ns)

    def _archived_spans(self, asked: Span) -> list[Span]:
        """The spans of the archived files on the days asked for; or of all files, if none of those overlaps."""
        near = spans_of(self._archive.catalog(asked, self._run), self._run)
        is_covered = any(first <= asked[1] and last >= asked[0] for first, last in near)
        return near if is_covered else spans_of(self._archive.require(), self._run)

    def _within(self, spans: list[Span], asked: Span) -> Span:
        inside = [
            (max(first, asked[0]), min(last, asked[1]))
            for first, last in spans
            if first <= asked[1] and last >= asked[0] and asked[0] <= asked[1]
        ]
        if not inside:
            whole = (min(first for first, _ in spans), max(last for _, last in spans))
            where = "between start and stop" + " and in spans" * bool(self._spans)
            cause = f"the data run from {self.show(whole)}, and none lie {where}."
            raise InputError(self._where, cause, "Choose a span that they cover; `postpass status` shows it.")
        return min(first for first, _ in inside), max(last for _, last in inside)

    def _known(self) -> list[str]:
        return list(dict.fromkeys([*(name for block in self._blocks for name in block.columns), *self._archived]))

    def _blocks_with(self, key: str, names: list[str]) -> list[Block]:
        """The blocks that hold these columns, renamed where a file spells one in another letter case."""
        blocks = [renamed for block in self._blocks if (renamed := with_names(block, names))]
        self._used |= {block.place for block in blocks}
        rest = [name for name in names if not any(name in block.columns for block in blocks)]
        spellings = [known for known in self._archived if known.casefold() in map(str.casefold, rest)]
        archived = self._archive.blocks(spellings, self._padded_ns, self._run) if spellings else []
        sources = self._archive.catalog(self._padded_ns, self._run).files if archived else []
        stored = []
        for block in archived:
            rows = block.rows[~block.rows[SOURCE].isin([f.id for f in sources if f.sha256 in self._stale])]
            present = set(rows[SOURCE].unique())
            files = [file for file in sources if file.id in present]
            self.inputs |= {f.sha256: input_record(f.name, f.sha256, f.settings, f.counts) for f in files}
            place = listed(f"{f.name} ({f.sha256[:8]})" for f in files)
            if files and (renamed := with_names(replace(block, rows=rows, place=place), rest)):
                stored.append(renamed)
        for name in (name for name in rest if not any(name in block.columns for block in stored)):
            raise self.missing(key, name, names, is_partial=bool(blocks or stored))
        for block in (*blocks, *stored):
            for name in set(block.text) & set(block.columns):
                place, cause = block.text[name]
                remedy = "Mend that cell, or leave it empty."
                if block in stored:
                    remedy = f"Ingest a mended copy, and take {block.place} out with `postpass ingest --remove HASH`."
                raise InputError(place, f"{cause}, and {key} needs numbers.", remedy)
        return blocks + stored

    def missing(self, key: str, name: str, names: list[str], is_partial: bool) -> InputError:
        kind, asked = InputError if is_partial else MissingChannel, f"which {self.mission_file.at(key)} asks for"
        if self.has(name):
            cause = f"column {quoted(name)}, {asked}, has no rows from {self.show(self.span_ns)}."
            return kind(self._where, cause, "Add the file that holds it for this pass.")
        known = self._known()
        remedy = did_you_mean(name, set(shapes_of(known)) - set(names))
        remedy += f"The columns are {listed(brief_names(known), 20)}."
        return kind(self._where, f"there is no column {quoted(name)}, {asked}.", remedy)

    def _factor(self, key: str, block: Block, name: str, declared: str, target: str) -> float:
        """The factor into `target`.

        A unit stated in the file overrides the mission file's, since exports change prefixes.
        """
        stated = block.units.get(name, "")
        if not units.is_physical(stated):
            return units.factor(declared, target)
        gyros = self.mission_file.mission.gyros if key == "gyro.columns" else ()
        try:
            stated = next((gyro.as_rate(stated) for gyro in gyros if name in gyro.columns), stated)
            size = units.factor(stated, target)
        except ValueError:
            cause = f"it is in {quoted(stated)}, and {self.mission_file.at(key)} expects {declared}."
            raise InputError(f"{block.place}, column {name}", cause, "Check that this is the column meant.") from None
        if not np.isclose(size, units.factor(declared, target), atol=0):
            self.note(key, f"{block.place} states {stated} where the mission file has {declared}; the file's is used.")
        return size

    def _report_conflicts(self, key: str, names: list[str], blocks: list[Block], at_ns: Nanoseconds, rows: int) -> None:
        if len(at_ns) == 0:
            return
        places = listed(block.place for block in blocks)
        first = show_time(at_ns[0], self.dated)
        cause = f"different values of {listed(names)} at {counted(len(at_ns), 'time')}, first at {first}"
        if len(at_ns) > MAX_CONFLICT_SHARE * rows:
            remedy = (
                "If they are different signals, give each file a prefix under [[source]]. If not, leave one out, "
                "or take it out of the archive with `postpass ingest --remove HASH`."
            )
            raise InputError(places, f"they hold {cause}.", remedy)
        self.note(key, f"{places} hold {cause}. The first file's are used.")
