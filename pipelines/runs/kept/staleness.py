"""Whether kept results are stale: the mission file, the ledger and the archive may all have changed since."""

from collections.abc import Mapping
from typing import Any

from ingest.archive.catalog import Catalog
from ingest.errors import listed
from pipelines.mission.load import MissionFile
from pipelines.runs.kept.from_run import on_board_until
from pipelines.runs.kept.records import KeptOnBoard, Record
from pipelines.uplink.onboard import OnBoard

UNANALYSED = ("source", "uplink", "thrusters")
"""The mission file's sections that no analysis reads."""

DESCRIBING_KEYS = ("limits", "motion", "pointing", "command", "max_speed_rad_s")
"""The keys of the analyses that describe a pass. A new limit must not outdate a calibration."""

IRRELEVANT_KEYS = (*UNANALYSED, *DESCRIBING_KEYS, "name", "object_id", "onboard", "tle", "oem")
"""Keys that leave a parameter's meaning alone. How files were read and what is on board are compared apart."""

NOTHING_SAID = KeptOnBoard(applied=None, declared={}, uploads=[])


class StalenessCheck:
    """A test of kept results. With `across_changes`, changes to the mission file do not make them stale."""

    def __init__(
        self, mission_file: MissionFile, boards: Mapping[str, OnBoard], catalog: Catalog, across_changes: bool
    ) -> None:
        self._settings, self._boards, self._across_changes = (
            relevant_keys(mission_file.document()),
            boards,
            across_changes,
        )
        self._files = {file.sha256: file.settings for file in catalog.files}

    def why_stale(self, record: Record) -> str:
        """Why a record is stale; empty if it is not."""
        if any(self._files.get(file.sha256) != file.settings for file in record.telemetry):
            return "its telemetry has since been removed, or ingested with other settings"
        then, onboard = relevant_keys(record.mission.keys), on_board_until(self._boards, record.span_ns[1])
        changed = sorted(f"[{key}]" for key in {*then, *self._settings} if then.get(key) != self._settings.get(key))
        for analysis, now in onboard.items():
            board = self._boards[analysis]
            was = record.on_board.get(analysis, now if now.applied is False else NOTHING_SAID)
            if was.uploads != now.uploads and (was.applied is not False or now.applied):
                return "the ledger's uploads before its end have changed"
            # The mission file speaks of today, so a later upload explains any difference.
            is_explained = len(board.uploads) > len(now.uploads)
            is_same = bool(was.applied) == bool(now.applied) and (bool(now.uploads) or was.declared == now.declared)
            changed += [] if is_explained or is_same else [board.uplinkable.key]
        return f"the mission file has changed in {listed(changed)}" if changed and not self._across_changes else ""


def relevant_keys(keys: Any) -> Any:
    if isinstance(keys, list):
        return [relevant_keys(entry) for entry in keys]
    if not isinstance(keys, dict):
        return keys
    kept = {key: relevant_keys(entry) for key, entry in keys.items() if key not in IRRELEVANT_KEYS}
    return {key: entry for key, entry in kept.items() if entry != {}}
