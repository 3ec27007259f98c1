"""Filling the report's template."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis.results import Verdict
from analysis.summary import as_rows, rounded_like
from analysis.verdict_rules import SIGNIFICANT_SIGMAS
from ingest.errors import listed
from pipelines.core.outcome import Outcome, RunOutcome
from pipelines.reporting.templates import template
from pipelines.uplink.build import Uplink
from pipelines.uplink.validity import fitted_ranges

TABLE_ACTIONS = {
    "written": "Review and send uplink/{}.",
    "withheld": "{} is withheld.",
    "not needed": "{} needs no update.",
}


@dataclass(frozen=True)
class Change:
    """How far a parameter is from its value until now."""

    rows: list[list[str]]
    most_sigmas: float


def report_html(run_outcome: RunOutcome, uplink: Uplink, products: Mapping[str, bytes]) -> str:
    """`products` holds each plot's PNG."""
    changes = {name: _changes(outcome) for name, outcome in run_outcome.outcomes.items()}
    estimated = {name: outcome for name, outcome in run_outcome.outcomes.items() if not outcome.describes_pass}
    to_do: dict[str, list[str]] = {}
    for name, outcome in estimated.items():
        if outcome.result.verdict != Verdict.SKIPPED and (action := _action(name, outcome, changes[name], uplink)):
            to_do.setdefault(action, []).append(outcome.title)
    return template("report.html.j2").render(
        run_outcome=run_outcome,
        uplink=uplink,
        fitted_ranges=fitted_ranges,
        changes=changes,
        estimated=estimated,
        described={
            name: outcome
            for name, outcome in run_outcome.outcomes.items()
            if outcome.describes_pass and outcome.result.verdict != Verdict.SKIPPED
        },
        to_do=to_do,
        png=lambda stem: base64.b64encode(products[f"{stem}.png"]).decode(),
    )


def _changes(outcome: Outcome) -> dict[str, Change]:
    changes = {}
    for name, before in outcome.before.items() if outcome.result.verdict == Verdict.GOOD else ():
        parameter = outcome.result.parameters[name]
        change = parameter.value - before
        rows = zip(as_rows(change), as_rows(parameter.sigma), strict=True)
        texts = [[rounded_like(*pair, signed=True) for pair in zip(*row, strict=True)] for row in rows]
        changes[name] = Change(texts, float(np.max(np.abs(change) / parameter.sigma)))
    return changes


def _action(analysis: str, outcome: Outcome, changes: Mapping[str, Change], uplink: Uplink) -> str:
    """What the operator should do about this analysis."""
    tables = [review for review in uplink.reviews if analysis in review.sources]
    if outcome.result.verdict != Verdict.GOOD and not any(review.forced for review in tables):
        values = f" No uplink file holds its {listed(outcome.result.parameters)}." * bool(outcome.result.parameters)
        return f"Do not rely on this result until the cause above is removed.{values}"
    if not outcome.result.parameters:
        return f"The time history is in series/{analysis}.parquet." if outcome.series else ""
    if not outcome.is_for_uplink:
        return "These values are for reading. No uplink file holds them."
    if uplink.reviews:
        return " ".join(TABLE_ACTIONS[r.status].format(r.file) for r in tables) or "No uplink table holds these values."
    files = " and ".join(f"uplink/{name}" for name in uplink.files)
    names = outcome.result.parameters
    how = "These belong together: apply them all" if len(names) > 1 else "Apply it"
    action = f"Review {listed(names)} in {files}. {how} by the formula below."
    if changes and max(change.most_sigmas for change in changes.values()) < SIGNIFICANT_SIGMAS:
        moved = " and ".join(changes)
        action += f" No entry of {moved} is {SIGNIFICANT_SIGMAS:g} sigma from its {outcome.before_is} value."
    return action
