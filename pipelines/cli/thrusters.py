"""`thrusters`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pipelines.cli.analyse import show_results
from pipelines.cli.options import (
    DEFAULT_MISSION,
    ArchiveOption,
    ForceOption,
    JobsOption,
    JsonOption,
    MissionOption,
    OutOption,
    SeedOption,
)


def thrusters(
    results: Annotated[
        Path | None, Argument(metavar="RESULTS", help="A results.json, or the folder of its run, for the inertia.")
    ] = None,
    mission: MissionOption = None,
    out: OutOption = Path("thrusters"),
    runs: Annotated[
        int, Option("--runs", "-n", min=1, max=10_000, metavar="N", help="Flights over the error bounds.")
    ] = 20,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    example: Annotated[bool, Option("--example", help="Copy a discoid satellite's mission file, and use it.")] = False,
    archive: ArchiveOption = None,
    force: ForceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Design attitude gains for a burn, and test them."""
    from pipelines.cli.terminal import print_json, say, show_findings, working

    stale = f"{out} still holds earlier results and uplink files." if any(out.glob("uplink/*")) else ""
    with working(stale) as progress:
        from ingest.errors import InputError
        from pipelines.runs.demo import copy_shipped
        from pipelines.studies.thrusters.output import EXAMPLE, design_and_verify

        if example:
            if mission:
                raise InputError("--example", "it brings its own mission file.", "Leave out either it or -m.")
            copy_shipped(EXAMPLE, out / "mission", "postpass thrusters -m")
            mission = out / "mission" / DEFAULT_MISSION
            say(f"This is: postpass thrusters -m {mission} -o {out}", stderr=True)
        done = design_and_verify(
            mission or DEFAULT_MISSION,
            results,
            out,
            seeds=range(seed, seed + runs),
            archive=archive,
            jobs=jobs,
            force=force,
            progress=progress,
        )
    show_findings(done.findings, done.results)
    print_json(done.document) if as_json else show_results(done)
    is_good = all(result.verdict == "good" for result in done.results.values())
    raise Exit(done.exit_status or (0 if is_good or done.uplink_files else 3))
