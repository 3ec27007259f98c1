"""Which kept results count towards a trend, so that no data count twice and only like is combined with like."""

from bisect import bisect, insort
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from importlib.metadata import version

import numpy as np

from analysis.results import Parameter, Verdict
from ingest.times.span import Span
from pipelines.runs.kept.records import BY_RUN, KeptAnalysis, ParameterMeaning, Record
from pipelines.runs.kept.staleness import StalenessCheck
from pipelines.uplink.parameters import COEFFICIENT

TOUCHING_SHARE = 0.01
"""Two results may share this much of the shorter one's span: neighbouring files often repeat a few rows."""

LATEST_PASSES = 5
"""Where a parameter's meaning varies, these decide which is followed, so that the estimate is of the present."""


class Use(StrEnum):
    USED = "used"
    OUTDATED = "outdated"
    SUPERSEDED = "superseded"
    NOT_GOOD = "not good"
    OVERLAPS = "overlaps"
    OTHER_MEANING = "other meaning"
    NO_ERROR_BAR = "no error bar"


@dataclass(frozen=True, eq=False)
class PassResult:
    """One analysis of one record, whose `file` is in the archive."""

    file: str
    record: Record
    analysis: KeptAnalysis
    use: Use = Use.USED
    why: str = ""

    @property
    def time_ns(self) -> int:
        return (self.analysis.steady_from_ns + self.analysis.span_ns[1]) // 2

    def parameter(self, name: str) -> Parameter:
        return self.analysis.parameters[name].arrays

    def meaning(self, name: str) -> ParameterMeaning:
        return self.analysis.meanings.get(name, ParameterMeaning())

    def set_aside(self, use: Use, why: str) -> "PassResult":
        return replace(self, use=use, why=why)


class _Taken:
    """Spans that share no data."""

    def __init__(self) -> None:
        self._spans: list[Span] = []

    def take(self, span_ns: Span) -> bool:
        """Add a span unless it overlaps one already taken, and say whether it was added."""
        at = bisect(self._spans, span_ns)
        for first, last in self._spans[max(at - 1, 0) : at + 1]:
            shared_ns = min(last, span_ns[1]) - max(first, span_ns[0])
            if shared_ns >= TOUCHING_SHARE * min(last - first, span_ns[1] - span_ns[0]):
                return False
        insort(self._spans, span_ns)
        return True


def passes_by_analysis(records: Mapping[str, Record], staleness: StalenessCheck) -> dict[str, list[PassResult]]:
    """Each analysis's kept results in order of time, marked so that those which are used share no data."""
    found = defaultdict(list)
    for file, record in records.items():
        outdated = staleness.why_stale(record)
        for name, analysis in record.analyses.items():
            if analysis.verdict != Verdict.SKIPPED:
                found[name].append(PassResult(file, record, analysis, Use.OUTDATED if outdated else Use.USED, outdated))
    return {
        name: sorted(_apart(list(_newest(passes))), key=lambda each: (each.time_ns, each.record.created))
        for name, passes in found.items()
    }


def _newest(passes: Sequence[PassResult]) -> Iterator[PassResult]:
    """Mark superseded results. Any newer result replaces those of its span, and a window those that it overlaps."""
    spans: set[Span] = set()
    windows: dict[str, _Taken] = defaultdict(_Taken)
    for each in sorted(passes, key=lambda each: each.record.created, reverse=True):
        record, analysis = each.record, each.analysis
        if each.use != Use.USED:
            yield each
            continue
        is_newest = record.by == BY_RUN or windows[record.by].take(record.span_ns)
        if not is_newest or {record.span_ns, analysis.span_ns} & spans:
            yield each.set_aside(Use.SUPERSEDED, "these data were run again later")
            continue
        spans |= {record.span_ns, analysis.span_ns}
        is_good = analysis.verdict == Verdict.GOOD
        yield each if is_good else each.set_aside(Use.NOT_GOOD, " ".join(analysis.reasons[:1]))


def _apart(passes: Sequence[PassResult]) -> Iterator[PassResult]:
    """Mark results that overlap. This release's are preferred, and then the shorter, which show more of a trend."""
    taken, release = _Taken(), version("postpass")
    for each in sorted(passes, key=lambda each: (each.record.postpass != release, np.ptp(each.analysis.span_ns))):
        is_apart = each.use != Use.USED or taken.take(each.analysis.span_ns)
        yield each if is_apart else each.set_aside(Use.OVERLAPS, "it shares data with a result that is used")


def points_of(passes: Sequence[PassResult], name: str) -> tuple[list[PassResult], float]:
    """The passes that have this parameter, and the share of the good ones whose fit chose other terms."""
    points = [_with_error_bar(each, name) for each in passes if name in each.analysis.parameters]
    kinds = {each: _kind(each, name) for each in points if each.use == Use.USED}
    if not kinds:
        return points, 0.0
    counts, latest = Counter(kinds.values()), list(kinds.values())[-LATEST_PASSES:]
    followed = max(reversed(latest), key=lambda kind: (latest.count(kind), counts[kind]))
    unseen = sum(kind[0] != followed[0] for kind in kinds.values())
    unseen += sum(each.use == Use.USED and _chose_to_drop(each.analysis, name) for each in passes)
    differences = ("its fit kept other terms", "its rotation was found or held otherwise", "its unit or shape differs")
    for row, each in enumerate(points):
        if (kind := kinds.get(each, followed)) != followed:
            why = next(words for words, own, other in zip(differences, kind, followed, strict=True) if own != other)
            points[row] = each.set_aside(Use.OTHER_MEANING, why)
    return points, unseen / (unseen + counts[followed])


def _with_error_bar(each: PassResult, name: str) -> PassResult:
    parameter = each.parameter(name)
    if each.use != Use.USED or (np.isfinite([parameter.value, parameter.sigma]).all() and (parameter.sigma > 0).all()):
        return each
    return each.set_aside(Use.NO_ERROR_BAR, "a value or a sigma is missing")


def _kind(each: PassResult, name: str) -> tuple[str, str, str]:
    meaning, parameter = each.meaning(name), each.parameter(name)
    return str(meaning.absorbs), str(meaning.held_rotation), f"{parameter.unit} {parameter.value.shape}"


def _chose_to_drop(analysis: KeptAnalysis, name: str) -> bool:
    """Whether the fit tested this term and dropped it. A term whose column never changed was not tested."""
    ends = analysis.regressor_ranges.get(name.partition(COEFFICIENT)[2])
    return name not in analysis.parameters and not (ends and ends[0] == ends[1])
