"""From telemetry files to a mission file on disk."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ingest.errors import InputError, listed
from pipelines.mission.placeholders import MARK
from pipelines.studies.init.files import Files, sort_files
from pipelines.studies.init.magnetometer import magnetometer_section
from pipelines.studies.init.motion import motion_sections
from pipelines.studies.init.orbit import reference_sections
from pipelines.studies.init.signals import signals_in
from pipelines.studies.init.survey import survey
from pipelines.studies.init.toml_text import Section, known, render, toml

HEADING = (
    f"Drafted by `postpass init`. Replace each {MARK} outside the comments: the files do not state it, and a "
    "likely value is only a suggestion. `postpass docs mission` describes each key."
)
ABOUT_NAME = "Choose the name before the first run: results and uploads are kept under it."
ABOUT_UPLINK = "For a flight table, add an [[uplink]] table: `postpass docs uplink` shows one."


def write_draft(paths: Sequence[Path], target: Path, overwrite: bool, progress: Callable[[str], None]) -> str:
    """Write the drafted mission file, and give its text."""
    if target.exists() and not overwrite:
        raise InputError(target, "it exists already.", "Choose another name with -m, or replace it with --overwrite.")
    files = sort_files(paths)
    inputs = [*files.telemetry, *(path for found in files.helpers.values() for path in found)]
    if target.resolve() in map(Path.resolve, inputs):
        raise InputError(target, "it is one of the files to be read.", "Choose another name with -m.")
    text = render(_sections(files, target.parent, progress))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("w" if overwrite else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(target, f"it cannot be written: {error.strerror}.", "Choose another name with -m.") from None
    return text


def _sections(files: Files, folder: Path, progress: Callable[[str], None]) -> list[Section]:
    sheets, sources = survey(files, folder, progress)
    signals = signals_in(sheets)
    magnetometer = magnetometer_section(signals, sheets)
    sections = [
        Section("", [known("name", "Unnamed spacecraft", ABOUT_NAME)], HEADING),
        *sources,
        *reference_sections(files, signals, sheets, folder, magnetometer is not None),
        *([magnetometer] if magnetometer else []),
        *motion_sections(signals, sheets, magnetometer is not None),
    ]
    used = " ".join(entry.value or entry.likely or "" for s in sections if s not in sources for entry in s.entries)
    names = dict.fromkeys(toml(name) for sheet in sheets for name in sheet.values)
    sections.append(Section("", [], ABOUT_UPLINK))
    if unused := [name for name in names if name not in used]:
        sections.append(Section("", [], f"Columns not used above: {listed(unused, 60)}."))
    return sections
