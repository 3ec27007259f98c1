"""Options that several commands share, so that they mean the same in each."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DEFAULT_MISSION = Path("mission.toml")

TelemetryArgument = Annotated[
    list[Path] | None, Argument(metavar="FILE|DIR", help="Telemetry. With none, the archive is read.")
]
OutOption = Annotated[Path, Option("--out", "-o", metavar="DIR", help="Where the files go.")]
OnlyOption = Annotated[
    str | None,
    Option(
        metavar="NAMES",
        help="Only these, parted by commas: magcal, attitude, inertia, dipole, star_rate, "
        "motion, pointing, wheels, limits.",
    ),
]
SeedOption = Annotated[int, Option(min=0, max=2**32, metavar="N", help="The random seed, or the first of several.")]
MissionOption = Annotated[
    Path | None, Option("--mission", "-m", metavar="FILE", help="The mission file. [default: mission.toml]")
]
ArchiveOption = Annotated[
    Path | None, Option("--archive", metavar="DIR", help="The archive. [default: archive/ beside the mission file]")
]
StartOption = Annotated[
    str | None, Option("--start", metavar="T", help="First time, like 2025-03-01T12:00:00Z; seconds if undated.")
]
StopOption = Annotated[str | None, Option("--stop", metavar="T", help="Last time, which is included.")]
RunOption = Annotated[str | None, Option("--run", metavar="NAME", help="An undated bench run in the archive.")]
ForceOption = Annotated[
    str | None, Option("--force", metavar="REASON", help="Write tables whatever the verdicts. The reason is recorded.")
]
PriorOption = Annotated[
    str | None,
    Option(
        "--prior",
        metavar="RESULTS",
        help="For short passes, hold the magnetometer's matrix at that of a results.json, or of the word archive.",
    ),
]
JobsOption = Annotated[int | None, Option(min=1, max=512, metavar="N", help="Processes. [default: one for each core]")]
SchedulerOption = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers instead.")
]
FailOnOption = Annotated[
    str | None,
    Option("--fail-on", metavar="WHAT", help="Exit with 4 on red or yellow alerts, or on failed or weak verdicts."),
]
JsonOption = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]


def archive_folder(folder: Path | None, mission: Path | None) -> Path:
    from ingest import InputError

    if mission and not mission.is_file():
        raise InputError(mission, "there is no such mission file.", "Correct -m, or name the archive with --archive.")
    return folder or (mission or DEFAULT_MISSION).parent / "archive"


def comma_list(text: str | None) -> list[str]:
    return [word.strip() for word in (text or "").split(",") if word.strip()]
