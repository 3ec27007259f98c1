"""The archive's passes near a run's span, as rows on which two magnetometer calibrations can be compared."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from analysis.arrays import complete, length
from analysis.held_out import HeldOutRows, block_numbers, random_subset
from ingest.archive.store import Archive
from ingest.errors import InputError
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.mission.load import MissionFile
from pipelines.mission.sensors import Magnetometer
from pipelines.runs.windows import DAY_NS, passes_within
from pipelines.telemetry.measurements import Measurements
from pipelines.telemetry.source import Telemetry
from pipelines.uplink.estimates import Estimates
from pipelines.uplink.ledger import span_ns_of, stop_ns_of
from pipelines.uplink.onboard import OnBoard
from pipelines.uplink.other_passes import MIN_ORBIT_S, OtherPass
from pipelines.uplink.parameters import COEFFICIENT

RECENT_NS = 30 * DAY_NS
MAX_PASSES, MIN_ROWS = 24, 20
ORBIT_NS = MIN_ORBIT_S * SECOND_NS


@dataclass(frozen=True)
class RecentPasses:
    """A `PassFinder`. Nothing is fitted, so a pass counts even if it could give no calibration of its own."""

    mission_file: MissionFile
    archive: Archive

    def __call__(self, analysis: str, boards: Mapping[str, OnBoard], estimates: Estimates) -> list[OtherPass]:
        sensor = next((s for s in self.mission_file.mission.magnetometer if s.analysis_name == analysis), None)
        if sensor is None or (own := span_ns_of(estimates.provenance["span"])) is None:
            return []
        clock_offset_s = float(estimates.analyses[analysis].values.get("clock_offset", 0.0))
        found: list[OtherPass] = []
        for span in sorted(self._spans(own, boards[analysis]), key=lambda s: max(s[0] - own[1], own[0] - s[1])):
            if len(found) < MAX_PASSES and (rows := self._rows(sensor, span, boards, clock_offset_s)):
                found.append(OtherPass(span, span[0] > own[1], rows))
        return sorted(found, key=lambda other: other.span_ns)

    def _spans(self, own: Span, board: OnBoard) -> Iterator[Span]:
        """Passes since the data behind the values on board, which those would fit unfairly well or supersede."""
        updates = (upload.build for upload in board.uploads[-1:] if upload.build.kind == "update")
        since_ns = max([own[0] - RECENT_NS, *((stop_ns_of(build.span) or 0) + 1 for build in updates)])
        try:
            passes = passes_within(self.mission_file, self.archive, (since_ns, own[1] + RECENT_NS))
        except InputError:  # the archive has nothing of these sensors yet
            return
        for first, last in passes:
            pieces = [(first, last)]
            if first <= own[1] and last >= own[0]:  # the rest of the run's own pass counts only in whole orbits
                pieces = [(a, b) for a, b in ((first, own[0] - 1), (own[1] + 1, last)) if b - a >= ORBIT_NS]
            for start, stop in pieces:
                size = (stop - start) // max(1, (stop - start) // ORBIT_NS) + 1
                yield from ((at, min(at + size - 1, stop)) for at in range(start, stop, size))

    def _rows(
        self, sensor: Magnetometer, span: Span, boards: Mapping[str, OnBoard], clock_offset_s: float
    ) -> HeldOutRows | None:
        try:
            telemetry = Telemetry(
                self.mission_file, [], self.archive, start=show_time(span[0]), stop=show_time(span[1])
            )
            measurements = Measurements(telemetry, boards)
            readings = measurements.sensors.magnetometer(sensor)
            field = measurements.reference_field(readings.logged)
            reference_nT = length(field.at(clock_offset_s if field.has_own_clock else 0.0))
            regressors = measurements.regressors.at("magnetometer.regressors", sensor.regressors, readings.logged)
        except InputError:  # it lacks a channel or an orbit
            return None
        slopes = {"bias": np.ones(len(reference_nT))} | {COEFFICIENT + c: r.values for c, r in regressors.items()}
        usable = complete(np.column_stack([readings.raw_nT, reference_nT, *slopes.values()])) & ~readings.excluded
        if usable.sum() < MIN_ROWS:
            return None
        rows = random_subset(np.flatnonzero(usable))
        return HeldOutRows(
            title="field magnitude less the reference",
            unit="nT",
            block=block_numbers(len(rows)),
            target=reference_nT[rows],
            slopes={name: values[rows] for name, values in slopes.items()},
            reading=readings.raw_nT[rows],
            matrix="matrix",
        )
