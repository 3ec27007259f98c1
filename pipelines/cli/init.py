"""`init`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipelines.cli.options import DEFAULT_MISSION


def init(
    files: Annotated[list[Path], Argument(metavar="FILE|DIR", help="Telemetry, and a TLE if it lies elsewhere.")],
    mission: Annotated[
        Path, Option("--mission", "-m", "--out", "-o", metavar="FILE", help="The mission file to write.")
    ] = DEFAULT_MISSION,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace it if it exists.")] = False,
) -> None:
    """Draft a mission file from telemetry.

    What the files do not state is marked, for you to fill in.
    """
    from pipelines.cli.terminal import say, working

    with working() as progress:
        from pipelines.mission.placeholders import marked_lines
        from pipelines.studies.init.draft import write_draft
        from pipelines.studies.init.files import sort_files

        marks = marked_lines(write_draft(files, mission, overwrite, progress))
        telemetry = sort_files(files).telemetry
    say(f"Wrote {mission}. " + ("Fill in these lines:" if marks else "Nothing is left to fill in; read it through."))
    for number, line in marks:
        say(f"  line {number}: {line}")
    words = [str(path) for path in files if path.is_dir() or path in telemetry]
    words += ["-m", str(mission)] if mission != DEFAULT_MISSION else []
    say(f"Then: postpass run {shlex.join(words)}")
