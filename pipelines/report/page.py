"""Filling the report's template."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from analysis.results import Verdict
from pipelines import display
from pipelines.outcome import Account, Outcome
from pipelines.uplink.plain import Uplink

REAL_CHANGE_SIGMAS = 3.0


@dataclass(frozen=True)
class Change:
    """How far a parameter is from its value until now."""

    rows: list[list[str]]
    most_sigmas: float


def report_html(account: Account, uplink: Uplink, products: Mapping[str, bytes]) -> str:
    """`products` holds each plot's PNG."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    changes = {name: _changes(outcome) for name, outcome in account.outcomes.items()}
    return environment.get_template("report.html.j2").render(
        account=account,
        uplink=uplink,
        changes=changes,
        actions={name: _action(outcome, changes[name], uplink) for name, outcome in account.outcomes.items()},
        display=display,
        png=lambda stem: base64.b64encode(products[f"{stem}.png"]).decode(),
    )


def _changes(outcome: Outcome) -> dict[str, Change]:
    changes = {}
    for name, before in outcome.before.items() if outcome.result.verdict == Verdict.GOOD else ():
        parameter = outcome.result.parameters[name]
        change = parameter.value - before
        rows = zip(display.as_rows(change), display.as_rows(parameter.sigma), strict=True)
        texts = [[display.rounded_like(*pair, signed=True) for pair in zip(*row, strict=True)] for row in rows]
        changes[name] = Change(texts, float(np.max(np.abs(change) / parameter.sigma)))
    return changes


def _action(outcome: Outcome, changes: Mapping[str, Change], uplink: Uplink) -> str:
    """What the operator should do about this analysis."""
    if outcome.result.verdict != Verdict.GOOD:
        return "Send nothing. No uplink file holds these values."
    if not outcome.result.parameters:
        return "There is nothing to send. The history is under series/."
    if not uplink.files:
        return "The values can be trusted, but no uplink file was written: see the withheld tables."
    files = " and ".join(f"uplink/{name}" for name in uplink.files)
    action = f"Review {files}. The values belong together: apply them all, by the formula below."
    if changes and max(change.most_sigmas for change in changes.values()) < REAL_CHANGE_SIGMAS:
        moved = " and ".join(changes)
        action += f" No entry of {moved} is {REAL_CHANGE_SIGMAS:g} sigma from its {outcome.before_is} value."
    return action
