"""The uplink files of a mission that lays out no tables: every good parameter that is of use, as JSON and as CSV."""

import csv
import io
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from analysis.results import Result, Verdict
from pipelines.core.display import as_cell_text, entry_names
from pipelines.core.findings import Finding
from pipelines.core.outcome import RunOutcome
from pipelines.core.strict_json import parameter_entries, to_json
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.usefulness import useless, why_useless
from pipelines.uplink.validity import fitted_ranges, reading_scale

FORMAT = 1


def default_files(run_outcome: RunOutcome, boards: Mapping[str, OnBoard] | None = None) -> dict[str, bytes]:
    good = {}
    for name, result, left_out in _good(run_outcome, boards or {}):
        if kept := {key: parameter for key, parameter in result.parameters.items() if key not in left_out}:
            good[name] = replace(result, parameters=kept)
    scales = {name: reading_scale(r.parameters, run_outcome.declared_units.get(name, {})) for name, r in good.items()}
    files = {"parameters.json": _json(run_outcome, good, scales), "parameters.csv": _csv(good, scales)}
    return {name: text.encode() for name, text in files.items()} if good else {}


def notes_on_left_out(run_outcome: RunOutcome, boards: Mapping[str, OnBoard]) -> Iterator[Finding]:
    for name, _, left_out in _good(run_outcome, boards):
        if left_out:
            yield Finding(
                "note", "uplink", f"Left out of the uplink values. {why_useless(name, left_out, boards[name])}"
            )


def _good(run_outcome: RunOutcome, boards: Mapping[str, OnBoard]) -> Iterator[tuple[str, Result, list[str]]]:
    """Each result that may go up, with the names of its parameters that are of no use."""
    for name, outcome in run_outcome.outcomes.items():
        if outcome.describes_pass or not outcome.is_for_uplink or not _may_go_up(result := outcome.result):
            continue
        left_out = []
        if board := boards.get(name):
            own = board.uplinkable.under_own_names(result.parameters)
            names = useless({n: p.value for n, p in own.items()}, {n: p.sigma for n, p in own.items()}, board)
            left_out = list(map(board.uplinkable.name_in_results, names))
        yield name, result, left_out


def _may_go_up(result: Result) -> bool:
    finite = all(np.isfinite([p.value, p.sigma]).all() for p in result.parameters.values())
    return result.verdict == Verdict.GOOD and bool(result.parameters) and finite


def _json(run_outcome: RunOutcome, results: Mapping[str, Result], scales: Mapping[str, str]) -> str:
    analyses = {
        name: {
            "formula": result.formula,
            "notes": result.notes,
            "parameters": parameter_entries(result),
            "reading": scales[name],
            "regressor_ranges": dict(result.regressor_ranges),
        }
        for name, result in results.items()
    }
    provenance = run_outcome.provenance
    origin = {key: provenance[key] for key in ("postpass", "span", "inputs")}
    return to_json({"format": FORMAT, "mission": provenance["mission"]["name"], **origin, "analyses": analyses})


def _csv(results: Mapping[str, Result], scales: Mapping[str, str]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(["analysis", "entry", "value", "sigma", "unit", "formula", "reading", "range"])
    for analysis, result in results.items():
        ranges = fitted_ranges(result.parameters, result.regressor_ranges)
        for name, parameter in result.parameters.items():
            entries = entry_names(name, parameter.value.shape)
            for entry, value, sigma in zip(entries, parameter.value.flat, parameter.sigma.flat, strict=True):
                conditions = (result.formula, scales[analysis], ranges.get(name, ""))
                words = [as_cell_text(word) for word in (analysis, entry, parameter.unit, *conditions)]
                writer.writerow([*words[:2], repr(float(value)), f"{sigma:.3g}", *words[2:]])
    return text.getvalue()
