"""`plot`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipelines.cli.options import (
    DEFAULT_MISSION,
    ArchiveOption,
    MissionOption,
    RunOption,
    StartOption,
    StopOption,
    archive_folder,
)


def plot(
    columns: Annotated[list[str], Argument(metavar="COLUMN...", help="Names, or patterns such as 'gyro_*'.")],
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    out: Annotated[
        Path, Option("--out", "-o", metavar="FILE", help="A .png, .pdf or .svg, or an .html that zooms.")
    ] = Path("plot.png"),
    start: StartOption = None,
    stop: StopOption = None,
    undated_run: RunOption = None,
) -> None:
    """Draw columns of the archive.

    A mission file adds limits and eclipses.
    """
    from pipelines.cli.terminal import as_text, say, working

    with working():
        from ingest import Archive
        from pipelines.mission.load import load_mission
        from pipelines.runs.quick_look import plot_columns

        store = Archive(archive_folder(archive, mission))
        mission_file = load_mission(mission or DEFAULT_MISSION) if mission or DEFAULT_MISSION.is_file() else None
        notes = plot_columns(columns, store, out, mission_file, (start, stop), undated_run)
    for note in notes:
        say(as_text("note: ", "dim"), note, stderr=True)
    say(f"Wrote {out}.", stderr=True)
