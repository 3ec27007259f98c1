"""Building tables from a saved `results.json`."""

import tomllib
from pathlib import Path
from typing import Any

from ingest.archive.store import Archive
from ingest.errors import InputError, listed, quoted
from pipelines.core.output_folder import RESULTS, OutputFolder
from pipelines.core.strict_json import to_json
from pipelines.mission.load import MissionFile
from pipelines.reporting.review_sheet import sheet_html
from pipelines.runs.recent_passes import RecentPasses
from pipelines.uplink.build import Uplink, build_tables
from pipelines.uplink.decide import UplinkPlan
from pipelines.uplink.estimates import Estimates, read_estimates
from pipelines.uplink.layout import MANIFEST
from pipelines.uplink.ledger import record_builds

FORMAT = 1


def saved_estimates(path: Path, mission_file: MissionFile, plan: UplinkPlan) -> Estimates:
    """`path` is the results, or a run's folder."""
    estimates = read_estimates(path / RESULTS if path.is_dir() else path, plan.uplinkables)
    if (name := estimates.provenance["mission"]["name"]) != mission_file.mission.name:
        cause = f"these are the results of {quoted(name)}, and {mission_file.path} is for another spacecraft."
        raise InputError(path, cause, "Name the right mission file with -m.")
    return estimates


def build_saved(results: Path, mission_file: MissionFile, plan: UplinkPlan, archive: Path, out: Path) -> Uplink:
    """The tables go into `out`, in place of those of the last build there."""
    estimates = saved_estimates(results, mission_file, plan)
    try:
        then, now = (
            _analysed(tomllib.loads(text)) for text in (estimates.provenance["mission"]["text"], mission_file.text)
        )
    except (tomllib.TOMLDecodeError, RecursionError):
        raise InputError(results, "its copy of the mission file is damaged.", "Run again.") from None
    if changed := sorted(key for key in {*then, *now} if then.get(key) != now.get(key)):
        cause = f"{listed(changed)} changed since these results were made, which may have changed their values."
        raise InputError(mission_file.path, cause, "Run again. Only the tables and the values on board may differ.")
    if out.resolve().is_relative_to(archive.resolve()):
        raise InputError(out, "this folder is in the archive.", "Choose another with -o.")
    plan = plan.only(designs=any(plan.uplinkables[analysis].is_design for analysis in estimates.analyses))
    if not plan.layouts:
        raise InputError(
            mission_file.path, "no [[uplink]] table takes these results.", "`postpass docs uplink` shows one."
        )
    uplink = build_tables(plan, estimates, sheet_html, RecentPasses(mission_file, Archive(archive)))
    folder = OutputFolder(out, MANIFEST, [""])
    names = [MANIFEST, *uplink.files]
    folder.check(names)
    record_builds(archive, uplink.builds, uplink.judged_by)
    folder.write({MANIFEST: to_json({"format": FORMAT, **uplink.listing, "files": names}).encode(), **uplink.files})
    return uplink


def _analysed(keys: Any) -> Any:
    """A mission file without what only the uplink reads. Values on board that were applied shaped the results."""
    if isinstance(keys, list):
        return [_analysed(entry) for entry in keys]
    if not isinstance(keys, dict):
        return keys
    kept = {key: _analysed(entry) for key, entry in keys.items() if key not in ("uplink", "onboard")}
    if isinstance(onboard := keys.get("onboard"), dict) and onboard.get("applied"):
        kept["onboard"] = onboard
    return {key: entry for key, entry in kept.items() if entry != {}}
