"""Sorting the paths given into telemetry and the files that a mission file names."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ingest.errors import InputError, listed
from pipelines.mission.schema import Mission
from pipelines.telemetry.files import TELEMETRY_SUFFIXES, files_under, is_telemetry

SIGNS = {
    "tle": rb"(?m)^\W*1 [ \dA-Z]{5}[A-Z ] .{50,}\s+2 [ \dA-Z]{5} |CCSDS_OMM_VERS",
    "oem": rb"CCSDS_OEM_VERS",
    "xtce": rb"<(\w+:)?SpaceSystem\b",
}
FRAME_SUFFIXES = (".hex", ".bin")
"""Other commands take these for telemetry once the draft has a source for them."""

SUFFIXES_BESIDE = (".tle", ".2le", ".3le", ".txt", ".oem", ".xml", ".xtce")


@dataclass(frozen=True)
class Files:
    """`helpers` has, for each key of SIGNS, those among the paths given, or else those beside the telemetry."""

    telemetry: list[Path]
    helpers: dict[str, list[Path]]


def sort_files(paths: Sequence[Path]) -> Files:
    given: list[Path] = []
    for path in paths:
        given += filter(_is_wanted, files_under(path)) if path.is_dir() else [path]
    kinds = {path: _kind(path) for path in given}
    if not (telemetry := [path for path, kind in kinds.items() if kind is None]):
        cause = f"there is no telemetry here: in a folder, it must end in {listed(TELEMETRY_SUFFIXES, 20)}."
        raise InputError(listed(map(str, paths)), cause, "Name the telemetry files themselves.")
    folders = dict.fromkeys(path.parent for path in telemetry)
    near = (path for folder in folders for path in sorted(folder.glob("*")) if path.suffix.lower() in SUFFIXES_BESIDE)
    beside = {path: _kind(path) for path in near}
    among, nearby = ({key: [p for p in found if found[p] == key] for key in SIGNS} for found in (kinds, beside))
    has_orbit = among["tle"] or among["oem"]
    return Files(telemetry, {key: among[key] or ([] if has_orbit and key != "xtce" else nearby[key]) for key in SIGNS})


def relative(path: Path, folder: Path) -> str:
    """A path as a mission file in `folder` would name it."""
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _is_wanted(path: Path) -> bool:
    return is_telemetry(path, Mission()) or path.suffix.lower() in FRAME_SUFFIXES or _kind(path) is not None


def _kind(path: Path) -> str | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(8192).replace(b"\0", b"")  # enough to see through UTF-16
    except OSError:
        return None  # if it is telemetry, its reader says why
    return next((kind for kind, sign in SIGNS.items() if re.search(sign, head)), None)
