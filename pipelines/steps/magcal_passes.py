"""Naming the passes that do not fit a calibration of several."""

from dataclasses import replace

import numpy as np

from analysis.filtering.robust import MAD_TO_SIGMA
from analysis.magcal.diagnostics import CalibrationDiagnostics
from analysis.results import Verdict
from analysis.verdict_rules import DECISIVE_RATIO, MIN_ROWS
from ingest.errors import counted
from ingest.times.stamps import SECOND_NS, Nanoseconds, show_time
from pipelines.core.outcome import Outcome

PASS_GAP_NS = 600 * SECOND_NS
MAX_NAMED = 3


def with_misfitting_passes(
    outcome: Outcome, evidence: CalibrationDiagnostics, time_ns: Nanoseconds, dated: bool, stale_tle_days: float | None
) -> Outcome:
    """Name each pass whose residual is decisively above the others'. If the last is one, the values are out of date."""
    rows = np.flatnonzero(np.isfinite(evidence.residual_nT))
    parts = np.split(rows, np.flatnonzero(np.diff(time_ns[rows]) > PASS_GAP_NS) + 1)
    if len(passes := [part for part in parts if len(part) >= MIN_ROWS // 2]) < 2:
        return outcome
    sizes_nT = MAD_TO_SIGMA * np.array([np.median(np.abs(evidence.residual_nT[part])) for part in passes])
    usual_nT = max(float(np.quantile(sizes_nT, 0.5, method="lower")), outcome.result.metrics["white_noise_nT"])
    if not (worst := [k for k in np.argsort(-sizes_nT) if sizes_nT[k] > DECISIVE_RATIO * usual_nT]):
        return outcome
    is_last = len(passes) - 1 in worst
    named = sorted(sorted(worst, key=lambda k: k != len(passes) - 1)[:MAX_NAMED])
    spans = "; ".join(
        f"{show_time(int(time_ns[passes[k][0]]), dated)} to {show_time(int(time_ns[passes[k][-1]]), dated)} "
        f"leaves {sizes_nT[k]:,.0f} nT"
        for k in named
    )
    more = f"; and {counted(len(worst) - len(named), 'other')}" * (len(worst) > len(named))
    text = (
        f"Of {len(passes):,} passes, {len(worst):,} {'does' if len(worst) == 1 else 'do'} not fit the calibration "
        f"that suits the rest, which leave about {usual_nT:,.0f} nT: {spans}{more}. "
    )
    if stale_tle_days:
        text += f"The nearest element set is up to {stale_tle_days:.0f} days from the data, so add a nearer one first. "
    if is_last:
        text += "The last pass is one, so the sensor may have changed. Calibrate on the data since the change."
    else:
        text += "Choose a span without them, or look for equipment that ran during them."
    if is_last or outcome.result.verdict != Verdict.GOOD:
        return outcome.objected(Verdict.WEAK, text)
    return replace(outcome, result=replace(outcome.result, notes=(*outcome.result.notes, text)))
