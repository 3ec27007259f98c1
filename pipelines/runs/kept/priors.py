"""`--prior`: earlier calibrations, from a run's results.json or from the results that the archive keeps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from analysis.magcal.held_matrix import EarlierCalibration
from analysis.results import Verdict
from analysis.verdict_rules import DECISIVE_RATIO
from ingest.archive.store import Archive
from ingest.errors import InputError, quoted
from ingest.times.span import Span
from pipelines.core.findings import Finding
from pipelines.core.output_folder import RESULTS
from pipelines.mission.load import MissionFile
from pipelines.runs.kept.records import KeptMission, KeptResult, read_records
from pipelines.runs.kept.staleness import StalenessCheck, relevant_keys
from pipelines.steps.magcal_prior import PriorCalibration
from pipelines.steps.order import uplinkable_parameters
from pipelines.uplink.estimates import stored_results
from pipelines.uplink.ledger import read_ledger, span_ns_of
from pipelines.uplink.onboard import on_board
from pipelines.uplink.parameters import COEFFICIENT

ARCHIVE = "archive"


@dataclass(frozen=True, eq=False)
class Priors:
    """The good calibrations that may serve, by analysis."""

    candidates: Mapping[str, list[PriorCalibration]]

    @classmethod
    def of(cls, source: Path | str | None, mission_file: MissionFile, archive: Archive) -> "Priors":
        """`source` is the word "archive", a results.json or its folder. With None there are no priors."""
        if source is None:
            return cls({})
        candidates: dict[str, list[PriorCalibration]] = {s.analysis_name: [] for s in mission_file.mission.magnetometer}
        for name, prior in _kept(mission_file, archive) if source == ARCHIVE else _read(Path(source), mission_file):
            candidates[name].append(prior)
        return cls(candidates)

    def chosen(self, span_ns: Span | None, inputs: frozenset[str] = frozenset()) -> dict[str, PriorCalibration]:
        """Of those that share no rows with this span and are about as precise as the best, the nearest in time."""

        def sigma(prior: PriorCalibration) -> float:
            return float(np.sqrt(np.trace(prior.calibration.matrix_covariance)))

        def distance_ns(prior: PriorCalibration) -> int:
            return abs(sum(prior.span_ns) - sum(span_ns)) if prior.span_ns and span_ns else 0

        chosen = {}
        for name, candidates in self.candidates.items():
            if apart := [each for each in candidates if not each.shares_rows(span_ns, inputs)]:
                limit = DECISIVE_RATIO * min(map(sigma, apart))
                chosen[name] = min((each for each in apart if sigma(each) <= limit), key=distance_ns)
        return chosen

    def notes(self, chosen: Mapping[str, PriorCalibration]) -> Iterator[Finding]:
        for name in sorted(self.candidates.keys() - chosen.keys()):
            why = "it holds no good calibration of this magnetometer under the present mission file"
            if self.candidates[name]:
                why = "its calibration rests on rows of this span, which must not count twice"
            yield Finding("note", name, f"--prior is not used: {why}.")


def _kept(mission_file: MissionFile, archive: Archive) -> Iterator[tuple[str, PriorCalibration]]:
    mission = mission_file.mission
    records = [r for r in read_records(archive.folder)[0].values() if r.dated and r.mission.name == mission.name]
    if not records:
        return
    boards = on_board(uplinkable_parameters(mission), read_ledger(archive.folder), mission.name)
    staleness = StalenessCheck(mission_file, boards, archive.catalog(), False)
    current = [record for record in sorted(records, key=lambda r: r.created) if not staleness.why_stale(record)]
    for name in (sensor.analysis_name for sensor in mission.magnetometer):
        # A later result on the same rows replaces an earlier one, whatever its verdict.
        latest = {r.analyses[name].span_ns: r.analyses[name] for r in current if name in r.analyses}
        for span_ns, result in latest.items():
            if result.prior_span_ns is None and (calibration := _calibration(result)):
                yield name, PriorCalibration(calibration, span_ns)


def _read(path: Path, mission_file: MissionFile) -> list[tuple[str, PriorCalibration]]:
    path = path / RESULTS if path.is_dir() else path
    remedy = f'Give --prior the {RESULTS} of a run with a good calibration, or the word "{ARCHIVE}".'
    with stored_results(path, remedy) as document:
        then = KeptMission.model_validate(document["provenance"]["mission"])
        found = list(_calibrations(document, mission_file))
    if then.name != mission_file.mission.name:
        cause = f"these are results of {quoted(then.name)}, not of {quoted(mission_file.mission.name)}."
        raise InputError(path, cause, remedy)
    if relevant_keys(then.keys.get("magnetometer")) != relevant_keys(mission_file.document().get("magnetometer")):
        cause = "[magnetometer] in the mission file has changed since these results."
        raise InputError(path, cause, "Run their span again with the present mission file.")
    if not found:
        raise InputError(path, "it holds no good calibration of a magnetometer.", remedy)
    return found


def _calibrations(document: Mapping[str, Any], mission_file: MissionFile) -> Iterator[tuple[str, PriorCalibration]]:
    provenance = document["provenance"]
    own = provenance["span"] | {"inputs": [given["sha256"] for given in provenance["inputs"]]}
    for name in (sensor.analysis_name for sensor in mission_file.mission.magnetometer):
        entry = document["analyses"].get(name)
        if entry and (calibration := _calibration(KeptResult.model_validate(entry))):
            origin = provenance.get("priors", {}).get(name, own)  # a matrix that was held comes from further back
            span_ns = span_ns_of(origin) if "stop" in origin else None
            yield name, PriorCalibration(calibration, span_ns, frozenset(origin.get("inputs", ())))


def _calibration(result: KeptResult) -> EarlierCalibration | None:
    values = {name: parameter.arrays.value for name, parameter in result.parameters.items()}
    if result.verdict != Verdict.GOOD or (covariance := result.covariance_of("matrix")) is None:
        return None
    terms = (values[COEFFICIENT + column] * mean for column, mean in getattr(result, "regressor_means", {}).items())
    bias_nT, matrix = sum(terms, values["bias"]).reshape(3), values["matrix"].reshape(3, 3)
    if not np.isfinite([bias_nT, *matrix]).all():
        return None
    return EarlierCalibration(
        bias_nT=bias_nT,
        matrix=matrix,
        matrix_covariance=covariance,
        is_aligned="misalignment_deg" in result.metrics,
        clock_offset_s=float(values.get("clock_offset", 0.0)),
    )
