"""Options that several commands share, so that they mean the same in each."""

from pathlib import Path
from typing import Annotated

from typer import Option

DEFAULT_MISSION = Path("mission.toml")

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
JsonOption = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]


def comma_list(text: str | None) -> list[str]:
    return [word.strip() for word in (text or "").split(",") if word.strip()]
