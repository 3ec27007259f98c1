"""A hash of all that a window's results rest on."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from ingest.archive.store import Archive
from ingest.errors import InputError
from ingest.files import sha256_of
from ingest.times.span import Span
from ingest.tle import read_element_sets
from pipelines.mission.load import MissionFile
from pipelines.runs.kept.from_run import on_board_until
from pipelines.runs.kept.records import digest
from pipelines.runs.kept.staleness import UNANALYSED
from pipelines.runs.windows import DAY_NS
from pipelines.steps.order import steps_for, uplinkable_parameters
from pipelines.telemetry.source import MARGIN_NS
from pipelines.uplink.ledger import read_ledger
from pipelines.uplink.onboard import on_board

UNIX_EPOCH_JD = 2440587.5
ELEMENTS = ("bstar", "inclo", "nodeo", "ecco", "argpo", "mo", "no_kozai")


class Fingerprinter:
    """Hashes of what a window's results depend on. These are left out, since they cannot change the results:
    comments, uplink tables, later uploads, and element sets and telemetry of other dates.
    """

    def __init__(self, mission_file: MissionFile, archive: Archive, only: Sequence[str] | None) -> None:
        mission = mission_file.mission
        self.catalog = archive.require()
        self.boards = on_board(uplinkable_parameters(mission), read_ledger(archive.folder), mission.name)
        tle, packets = mission.orbit and mission.orbit.tle, {source.xtce for source in mission.source}
        self._common = digest(
            [
                version("postpass"),
                {key: entry for key, entry in mission_file.document().items() if key not in UNANALYSED},
                [_hash(path) for path in mission.named_files if path != tle and path not in packets],
                [step.name for step in steps_for(only)],
            ]
        )
        # Of sets with one epoch, the last is the correction.
        sets = {s.jdsatepoch + s.jdsatepochF: s for s in read_element_sets(tle)} if tle else {}
        self._sets = [[epoch_jd, *(getattr(sets[epoch_jd], key) for key in ELEMENTS)] for epoch_jd in sorted(sets)]
        epochs_ns = (np.array(sorted(sets)) - UNIX_EPOCH_JD) * DAY_NS
        self._handovers_ns = (epochs_ns[1:] + epochs_ns[:-1]) / 2
        parts = [(f, p) for f in self.catalog.files for p in f.parts if self.catalog.streams[p.stream].run is None]
        self._files = [file for file, _ in parts]
        self._spans_ns = np.array([(part.first_ns, part.last_ns) for _, part in parts], np.int64).reshape(-1, 2)

    def fingerprint(self, span_ns: Span) -> str:
        first_ns, last_ns = span_ns[0] - MARGIN_NS, span_ns[1] + MARGIN_NS
        near = np.flatnonzero((self._spans_ns[:, 0] <= last_ns) & (self._spans_ns[:, 1] >= first_ns))
        files = sorted((self._files[row] for row in near), key=lambda file: file.id)  # the earlier wins a conflict
        first_set, last_set = np.searchsorted(self._handovers_ns, [first_ns, last_ns])
        return digest(
            [
                self._common,
                span_ns,
                [(file.sha256, file.settings) for file in files],
                self._sets[first_set : last_set + 1],
                {name: on.uploads for name, on in on_board_until(self.boards, span_ns[1]).items() if on.uploads},
            ]
        )


def _hash(path: Path) -> str:
    try:
        return sha256_of(path)
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}.", "Check the path and its permissions.") from None
