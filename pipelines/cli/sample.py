"""`sample`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Tutorial(StrEnum):
    BENCH = "bench"
    MISSION = "mission"


def sample(
    tutorial: Annotated[Tutorial, Argument(metavar="TUTORIAL", help="bench or mission.")],
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="DIR", help="A new folder; by default the tutorial's name.")
    ] = None,
) -> None:
    """Write the simulated data for a tutorial.

    `postpass docs tutorial-bench` and `postpass docs tutorial-mission` print the tutorials.
    """
    from pipelines.cli.terminal import say, working

    folder = out or Path(tutorial)
    with working():
        from pipelines.core.new_folder import write_new_folder
        from pipelines.studies.samples.bench import bench_files
        from pipelines.studies.samples.mission import mission_files

        write_new_folder(folder, bench_files() if tutorial is Tutorial.BENCH else mission_files())
    say(f"Wrote simulated data into {folder}. `postpass docs tutorial-{tutorial}` prints the tutorial.")
