"""From a finished run to its record."""

from collections.abc import Mapping
from datetime import UTC, datetime

from analysis.results import Result
from analysis.rotations import split_polar
from ingest.archive.catalog import Catalog
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS
from pipelines.core.outcome import Outcome, RunOutcome
from pipelines.core.strict_json import plain
from pipelines.reporting.results_json import results_document
from pipelines.runs.kept.records import KeptFile, KeptOnBoard, ParameterMeaning, Record
from pipelines.telemetry.onboard import UPLOAD_MARGIN_NS
from pipelines.uplink.ledger import span_ns_of
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.parameters import UplinkableParameters

ROTATION_DECIMALS = 4
"""A rotation that went up as 32-bit floats still comes back the same."""


def record_of(run_outcome: RunOutcome, span_ns: Span, boards: Mapping[str, OnBoard], catalog: Catalog) -> Record:
    """The record that the archive keeps of a run. The catalog must already hold the run's files."""
    document = results_document(run_outcome, {}, [])
    provenance, analyses = document["provenance"], document["analyses"]
    for name, outcome in run_outcome.outcomes.items():
        analyses[name].pop("trial", None)  # large, and only for scoring tables
        analyses[name] |= _times(outcome, span_ns)
        analyses[name]["meanings"] = _meanings(outcome.result, boards[name].uplinkable) if name in boards else {}
        analyses[name]["offset"] = boards[name].uplinkable.correction_model.offset if name in boards else ""
    for name, origin in provenance.get("priors", {}).items():
        analyses[name]["prior_span_ns"] = span_ns_of(origin) if "stop" in origin else span_ns
    used = {given["sha256"] for given in provenance["inputs"]}
    return Record(
        postpass=provenance["postpass"],
        created=datetime.now(UTC),
        mission=provenance["mission"],
        dated=run_outcome.dated,
        span_ns=span_ns,
        telemetry=[
            KeptFile(name=f.name, sha256=f.sha256, settings=f.settings) for f in catalog.files if f.sha256 in used
        ],
        on_board=on_board_until(boards, span_ns[1]),
        findings=document["findings"],
        analyses=analyses,
    )


def on_board_until(boards: Mapping[str, OnBoard], stop_ns: int) -> dict[str, KeptOnBoard]:
    """What is declared to have been on board while data that end at `stop_ns` were logged."""
    return {
        analysis: KeptOnBoard(
            applied=board.uplinkable.applied,
            declared=plain(board.uplinkable.declared) if board.uplinkable.applied else {},
            uploads=[(up.at_ns, up.build.sha256) for up in board.uploads if up.at_ns <= stop_ns + UPLOAD_MARGIN_NS],
        )
        for analysis, board in boards.items()
    }


def _times(outcome: Outcome, span_ns: Span) -> dict[str, Span | int]:
    rows_ns = outcome.series.time_ns if outcome.series and len(outcome.series.time_ns) else span_ns
    steps_ns = [span_ns[0] + round(step.time_s * SECOND_NS) for step in outcome.result.steps or ()]
    return {"span_ns": (int(rows_ns[0]), int(rows_ns[-1])), "steady_from_ns": max([int(rows_ns[0]), *steps_ns])}


def _meanings(result: Result, uplinkable: UplinkableParameters) -> dict[str, ParameterMeaning]:
    correction_model, meanings = uplinkable.correction_model, {}
    if correction_model.offset in result.parameters:
        optional = (uplinkable.name_in_results(name) for name, each in uplinkable.quantities.items() if each.optional)
        dropped = [name for name in optional if name not in result.parameters]
        # A column that stayed at zero has no effect to absorb.
        idle = {uplinkable.term_prefix + column for column, ends in result.regressor_ranges.items() if not any(ends)}
        meanings[correction_model.offset] = ParameterMeaning(absorbs=sorted(set(dropped) - idle))
    if (
        correction_model.matrix in result.parameters
        and correction_model.rotation_metric
        and correction_model.rotation_metric not in result.metrics
    ):
        rotation = split_polar(result.parameters[correction_model.matrix].value)[0]
        meanings[correction_model.matrix] = ParameterMeaning(
            held_rotation=(rotation.round(ROTATION_DECIMALS) + 0.0).tolist()
        )
    return meanings
