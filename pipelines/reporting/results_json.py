"""`results.json`: the whole run as strict JSON. docs/results.md describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from analysis.results import Jump, Result
from pipelines.core.display import entry_names
from pipelines.core.outcome import Outcome, RunOutcome
from pipelines.core.strict_json import RESULTS_FORMAT, parameter_entries, plain


def results_document(run_outcome: RunOutcome, uplink: Mapping[str, Any], files: Sequence[str]) -> dict[str, Any]:
    document = {
        "format": RESULTS_FORMAT,
        "provenance": run_outcome.provenance,
        "alerts": [asdict(alert) for alert in run_outcome.alerts],
        "findings": [asdict(finding) for finding in run_outcome.findings],
        "check": [asdict(each) for each in run_outcome.checked],
        "analyses": {
            name: _analysis(outcome.result, run_outcome) | _description(outcome)
            for name, outcome in run_outcome.outcomes.items()
        },
        "uplink": uplink,
        "files": files,
    }
    return dict(plain(document))


def _description(outcome: Outcome) -> dict[str, Any]:
    return {"summary": outcome.summary, **outcome.lists} if outcome.describes_pass else {}


def _step(step: Jump, run_outcome: RunOutcome) -> dict[str, Any]:
    when = (
        {"time": run_outcome.show_time(step.time_s)}
        if run_outcome.dated
        else {"time_s": run_outcome.start_ns / 1e9 + step.time_s}
    )
    return {**when, "time_sigma_s": step.time_sigma_s, **asdict(step.change)}


def _analysis(result: Result, run_outcome: RunOutcome) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "verdict": str(result.verdict),
        "reasons": result.reasons,
        "formula": result.formula,
        "parameters": parameter_entries(result),
        "metrics": result.metrics,
    }
    if result.beside:
        entry["beside"] = {name: asdict(parameter) for name, parameter in result.beside.items()}
    if result.steps is not None:
        entry["steps"] = [_step(step, run_outcome) for step in result.steps]
    if result.regressor_ranges:
        entry |= {"regressor_means": result.regressor_means, "regressor_ranges": result.regressor_ranges}
    if result.trial:
        entry["trial"] = asdict(result.trial)
    if result.covariance is None:
        return entry
    names = [each for name, p in result.parameters.items() for each in entry_names(name, p.value.shape)]
    return entry | {"covariance": {"entries": names, "matrix": result.covariance}}
