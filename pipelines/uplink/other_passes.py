"""Old against new values on other passes. A fit's own rows cannot show an error that changes round an orbit."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import median_abs_deviation

from analysis.arrays import Floats, rms
from analysis.held_out import HeldOutRows
from analysis.models.parameters import Values
from ingest.times.span import Span
from ingest.times.stamps import show_time
from pipelines.core.display import figure
from pipelines.core.findings import Finding
from pipelines.uplink.compare import BY_CHANCE_SHARE, CLEAR_ERRORS, CLEAR_SHARE, can_score, gain_over
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.onboard import OnBoard, OnBoardValues

MIN_ORBIT_S = 5300
OUTLIER_SIGMAS = 5.0

LONE_PASS_SHARE = 0.1
"""One pass shows no scatter, so the residuals on it differ clearly only by this share."""

STEP_SIGMAS, STEP_RATIO, LONE_STEP_RATIO = 3.0, 1.25, 2.0
"""The sensor has changed if the old residual rises by this much scatter and this ratio; the last, with few passes."""


@dataclass(frozen=True, eq=False)
class OtherPass:
    span_ns: Span
    is_later: bool
    rows: HeldOutRows


@dataclass(frozen=True)
class PassScore:
    """RMS residuals on one pass. It is not `counted` if the sensor has changed since."""

    analysis: str
    start: str
    stop: str
    unit: str
    before: float
    after: float
    is_later: bool
    counted: bool = True


@dataclass(frozen=True)
class Objection:
    reason: str
    can_be_forced: bool


def score_passes(
    analysis: str, passes: Sequence[OtherPass], old: OnBoardValues, new: OnBoardValues, own_before: float | None
) -> list[PassScore]:
    """Score passes that are in order of time. `own_before` is the old values' residual on the new values' data."""
    scores = []
    for other in () if old.is_ambiguous or new.is_ambiguous else passes:
        if residuals := _residuals(other.rows, old.values, new.values):
            start, stop = map(show_time, other.span_ns)
            scores.append(PassScore(analysis, start, stop, other.rows.unit, *residuals, other.is_later))
    earlier = [score.before for score in scores if not score.is_later]
    stale = _passes_before_step(np.array([*earlier, own_before])) if own_before else 0
    return [replace(score, counted=index >= stale) for index, score in enumerate(scores)]


def objection(analysis: str, scores: Sequence[PassScore], short_span_s: float | None) -> Objection | None:
    """Why new values should not replace the old. Those from under an orbit must be shown to be better."""
    counted = [score for score in scores if score.counted]
    short = f"The data cover {(short_span_s or 0) / 60:.0f} minutes, too little to show what changes round an orbit"
    remedy = "Give a whole orbit, or use --force."
    if not counted:
        reason = f"{short}, and the new {analysis} values could be scored on no other pass. {remedy}"
        return None if short_span_s is None else Objection(reason, True)
    before, after = np.array([(score.before, score.after) for score in counted]).T
    loss = np.log(after / before)
    is_clear = abs(loss.mean()) > LONE_PASS_SHARE
    if len(loss) > 1:
        is_clear = abs(loss.mean()) > max(CLEAR_SHARE, CLEAR_ERRORS * loss.std(ddof=1) / np.sqrt(len(loss)))
    figures = (
        f"it is worse on {np.sum(loss > 0)} of {len(loss)}, with an RMS residual of {figure(rms(after))} "
        f"{counted[0].unit} against {figure(rms(before))}"
    )
    if loss.mean() > (0 if is_clear else BY_CHANCE_SHARE):
        # Earlier passes cannot rule out a small change in the sensor, which the operator may know of.
        is_certain = is_clear and any(score.is_later and score.after > score.before for score in counted)
        reason = f"It would do worse than the {analysis} values on board on other passes: {figures}."
        return Objection(reason + " If the sensor has changed since, use --force." * (not is_certain), not is_certain)
    if short_span_s is not None and not is_clear:
        return Objection(f"{short}, and other passes show no clear gain in {analysis}: {figures}. {remedy}", True)
    return None


def effect_of_uploads(estimates: Estimates, boards: Mapping[str, OnBoard], start_ns: int) -> Iterator[Finding]:
    """Say whether each analysis's last upload helped, on data that all come after it."""
    for analysis, estimate in estimates.analyses.items():
        board = boards[analysis]
        if not board.uploads or board.uploads[-1].at_ns > start_ns or not estimate.trial or estimates.errors:
            continue
        # Tables that were built together count as one upload.
        last = board.uploads[-1]
        earlier = [up for up in board.uploads if (up.build.span, up.build.kind) != (last.build.span, last.build.kind)]
        previous = earlier[-1].state if earlier else board.first
        compared = gain_over(estimate, previous or OnBoardValues(board.uplinkable.neutral), last.state)
        if compared is None:
            continue
        effect = "made no clear difference" if not compared.is_clear else "helped" if compared.gain > 0 else "did harm"
        yield Finding(
            "note",
            "uplink",
            f"{board.origin}, {effect}: in these data the {estimate.trial.title} of {analysis} is "
            f"{figure(compared.after)} {estimate.trial.unit}, and would be {figure(compared.before)} with "
            f"{'the values before it' if previous else 'no correction'}.",
        )


def _residuals(rows: HeldOutRows, old: Values, new: Values) -> tuple[float, float] | None:
    """The RMS with each, without the rows that are outliers for both."""
    if not (can_score(rows, old) and can_score(rows, new)):
        return None
    both = np.array([rows.residual(old), rows.residual(new)])
    sigmas = median_abs_deviation(both, axis=1, scale="normal", keepdims=True)
    kept = np.any(np.abs(both - np.median(both, axis=1, keepdims=True)) <= OUTLIER_SIGMAS * sigmas, axis=0)
    before, after = rms(both[0, kept]), rms(both[1, kept])
    return (before, after) if before > 0 and after > 0 else None


def _passes_before_step(residuals: Floats) -> int:
    """How many passes came before the last lasting rise in the old values' residual."""
    for count in range(len(residuals) - 1, 0, -1):
        before, since = residuals[:count], residuals[count:].min()
        limit = LONE_STEP_RATIO * before.max()
        if count > 2:
            limit = max(STEP_RATIO * before.mean(), before.mean() + STEP_SIGMAS * before.std(ddof=1))
        if since > limit:
            return count
    return 0
