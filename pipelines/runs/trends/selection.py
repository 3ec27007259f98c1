"""Which kept results count towards a trend, so that no data count twice and only like is combined with like."""

from bisect import bisect, insort
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from importlib.metadata import version

import numpy as np

from analysis.magcal.calibrate import DIRECTIONS_OBSERVED
from analysis.results import Parameter, Verdict
from ingest.times.span import Span
from pipelines.runs.kept.records import BY_RUN, KeptAnalysis, ParameterMeaning, Record
from pipelines.runs.kept.staleness import StalenessCheck
from pipelines.uplink.parameters import COEFFICIENT

TOUCHING_SHARE = 0.01
"""Two results may share this much of the shorter one's span: neighbouring files often repeat a few rows."""

LATEST_PASSES = 5
"""Where a parameter's meaning varies, these decide which is followed, so that the estimate is of the present."""

HELD = "matrix"
"""The parameter that a run with a prior holds."""


class Use(StrEnum):
    USED = "used"
    OUTDATED = "outdated"
    SUPERSEDED = "superseded"
    NOT_GOOD = "not good"
    OVERLAPS = "overlaps"
    OTHER_MEANING = "other meaning"
    NO_ERROR_BAR = "no error bar"
    HELD = "held"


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

    @property
    def is_good(self) -> bool:
        return self.analysis.verdict == Verdict.GOOD

    @property
    def counts_in_part(self) -> bool:
        """Whether it is weak only for having seen too few directions, and measured its offset along some."""
        analysis = self.analysis
        # A later objection, such as to the values on board, adds a reason.
        is_only_fault = analysis.verdict == Verdict.WEAK and len(analysis.reasons) == 1
        is_stored = analysis.covariance_of(analysis.offset, HELD) is not None
        return is_only_fault and is_stored and bool(analysis.metrics.get(DIRECTIONS_OBSERVED))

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
        yield (
            each
            if each.is_good or each.counts_in_part
            else each.set_aside(Use.NOT_GOOD, " ".join(analysis.reasons[:1]))
        )


def _apart(passes: Sequence[PassResult]) -> Iterator[PassResult]:
    """Mark results that overlap. Rows that gave a held matrix count only through the calibration that gave it.

    Otherwise good results are preferred, then this release's, and then the shorter, which show more of a trend.
    """
    taken, release = _Taken(), version("postpass")
    priors = {span for each in passes if each.use == Use.USED and (span := each.analysis.prior_span_ns)}
    sources = {span for span in sorted(priors) if taken.take(span)}
    for each in sorted(passes, key=lambda e: (not e.is_good, e.record.postpass != release, np.ptp(e.analysis.span_ns))):
        is_source = bool({each.analysis.span_ns, each.record.span_ns} & sources)
        is_apart = each.use != Use.USED or is_source or taken.take(each.analysis.span_ns)
        yield each if is_apart else each.set_aside(Use.OVERLAPS, "it shares data with a result that is used")


def points_of(passes: Sequence[PassResult], name: str) -> tuple[list[PassResult], float]:
    """The passes that have this parameter, and the share of the good ones whose fit chose other terms."""
    points = [_if_measured(each, name) for each in passes if name in each.analysis.parameters]
    kinds = {each: _kind(each, name) for each in points if each.use == Use.USED}
    if not kinds:
        return points, 0.0
    good = [kind for each, kind in kinds.items() if each.is_good]
    counts, latest = Counter(kinds.values()), (good or list(kinds.values()))[-LATEST_PASSES:]
    followed = max(reversed(latest), key=lambda kind: (latest.count(kind), counts[kind]))
    unseen = sum(kind[0] != followed[0] for kind in good)
    unseen += sum(each.use == Use.USED and each.is_good and _chose_to_drop(each.analysis, name) for each in passes)
    differences = ("its fit kept other terms", "its rotation was found or held otherwise", "its unit or shape differs")
    for row, each in enumerate(points):
        if (kind := kinds.get(each, followed)) != followed:
            why = next(words for words, own, other in zip(differences, kind, followed, strict=True) if own != other)
            points[row] = each.set_aside(Use.OTHER_MEANING, why)
    return points, unseen / (unseen + counts[followed])


def _if_measured(each: PassResult, name: str) -> PassResult:
    if each.use == Use.USED and not each.is_good and name != each.analysis.offset:
        return each.set_aside(Use.NOT_GOOD, each.analysis.reasons[0])
    if each.use == Use.USED and each.analysis.prior_span_ns and name == HELD:
        return each.set_aside(Use.HELD, "it is an earlier calibration's, and was not measured again")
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
