"""`uplink build`, `show`, `diff`, `verify`, `history` and `mark-sent`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option, Typer

from pipelines.cli.options import (
    DEFAULT_MISSION,
    ArchiveOption,
    ForceOption,
    JsonOption,
    MissionOption,
    OutOption,
    archive_folder,
)

if TYPE_CHECKING:
    from pipelines.mission.load import MissionFile
    from pipelines.uplink.decide import UplinkPlan
    from pipelines.uplink.inspection import Difference

app = Typer(help="Build and verify tables, and record what went up.", no_args_is_help=True)

FileArgument = Annotated[Path, Argument(metavar="FILE", help="A table's file, or a dump of it from the spacecraft.")]
ResultsArgument = Annotated[Path, Argument(metavar="RESULTS", help="A results.json, or the folder of its run.")]
TableOption = Annotated[
    str | None, Option("--table", metavar="NAME", help="The table's file in the mission file, if that is in doubt.")
]


@app.command()
def build(
    results: ResultsArgument,
    mission: MissionOption = None,
    out: OutOption = Path("uplink-build"),
    archive: ArchiveOption = None,
    force: ForceOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write the mission file's tables from saved results."""
    from pipelines.cli.terminal import print_json, say, working

    with working(f"{out} still holds an earlier build's files." * any(out.glob("*.review.html"))):
        from pipelines.cli.reviews import show_decision, show_numbers
        from pipelines.runs.uplink_build import build_saved

        uplink = build_saved(results, *_plan(mission, archive, force), archive_folder(archive, mission), out)
    if as_json:
        print_json(uplink.listing)
    else:
        for review in uplink.listing["tables"]:
            show_decision(review)
            show_numbers(review)
        say(f"\nuplink: {', '.join(str(out / name) for name in uplink.files) or 'nothing was written'}")
    raise Exit(3 if uplink.withheld else 0)


@app.command()
def show(
    file: FileArgument,
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    table: TableOption = None,
    as_json: JsonOption = False,
) -> None:
    """Decode a file, and say if it was built here and sent."""
    from pipelines.cli.terminal import as_text, print_json, say, show_table, working

    with working():
        from pipelines.uplink.inspection import decode_file

        _, plan = _plan(mission, archive)
        decoded = decode_file(file, plan, table)
    laid_out, numbers = decoded.layout.table, decoded.numbers
    checksums = {**laid_out.checksums(decoded.content), "SHA-256": decoded.sha256}
    builds = [b.id for b in plan.ledger.builds if b.numbers == numbers]
    sent = [sending.at for sending, b in plan.ledger.sent if b.id in builds]
    if as_json:
        found = {"table": laid_out.file, "values": numbers, "checksums": checksums, "builds": builds, "sent": sent}
        return print_json(found)
    say(as_text(laid_out.file, "bold"), f": {laid_out.TITLE}, {len(decoded.content):,} bytes")
    rows = [(f.name, f.type, f.meaning, " ".join(map(f.spell, numbers[f.name]))) for f in laid_out.fields]
    show_table(("field", "type", "meaning", "values"), rows)
    for name, checksum in checksums.items():
        say(f"{name}: {checksum}")
    made = f"build {', '.join(map(str, builds))}; {'sent at ' + ', '.join(sent) if sent else 'not marked as sent'}"
    return say(f"ledger: {made if builds else 'no build has these values'}")


@app.command()
def diff(
    first: Annotated[Path, Argument(metavar="OLD", help="A table's file, or a dump of it from the spacecraft.")],
    second: Annotated[Path, Argument(metavar="NEW", help="Another of the same table.")],
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    table: TableOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the numbers in which two files of a table differ."""
    from pipelines.cli.terminal import print_json, say, working

    with working():
        from pipelines.uplink.inspection import decode_file, differences, require_alike

        _, plan = _plan(mission, archive)
        one, other = (decode_file(path, plan, table) for path in (first, second))
        require_alike(one, other)
        found = list(differences(plan, one.layout, one.numbers, other.numbers))
    if as_json:
        return print_json({"differences": [asdict(difference) for difference in found]})
    return _show_differences(found, str(first), str(second)) if found else say("They hold the same numbers.")


@app.command()
def verify(
    file: FileArgument,
    results: ResultsArgument,
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    table: TableOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check that a file or a dump holds what the results give."""
    from pipelines.cli.terminal import as_text, print_json, say, working

    with working():
        from pipelines.runs.uplink_build import saved_estimates
        from pipelines.uplink import inspection

        mission_file, plan = _plan(mission, archive)
        decoded = inspection.decode_file(file, plan, table)
        found = inspection.verify(decoded, plan, saved_estimates(results, mission_file, plan))
    if as_json:
        print_json({"table": decoded.layout.table.file, "agrees": found.agrees, **asdict(found)})
    elif found.agrees:
        say(as_text("verified: ", "bold green"), f"{file} holds {decoded.layout.table.file} as these results give it.")
        say(f"It was forced because: {found.forced}") if found.forced else None
    else:
        why = "These results give no table to send." if found.reasons else "It differs from the results."
        say(as_text("not verified: ", "bold red"), " ".join([why, *found.reasons]))
        _show_differences(found.differences, str(file), "results") if found.differences else None
    raise Exit(0 if found.agrees else 3)


@app.command()
def history(mission: MissionOption = None, archive: ArchiveOption = None, as_json: JsonOption = False) -> None:
    """List what was built, and what went up when."""
    from pipelines.cli.terminal import print_json, say, show_table, working

    with working():
        from pipelines.uplink.ledger import read_ledger

        ledger = read_ledger(folder := _existing_archive(archive, mission))
    if as_json:
        return print_json(ledger.model_dump())
    rows = []
    for each in ledger.builds:
        sendings = [sending for sending in ledger.sendings if sending.build == each.id]
        sent = ", ".join(sending.at + " (withdrawn)" * bool(sending.withdrawn) for sending in sendings)
        remarks = ["last sent"] * (ledger.last_sent(each.table) is each) + [sending.note for sending in sendings]
        remarks += [f"forced: {each.forced}"] * bool(each.forced)
        data_to = str(list(each.span.values())[-1])
        rows.append(
            (str(each.id), each.file, each.sha256[:12], each.built, data_to, sent, "; ".join(filter(None, remarks)))
        )
    header = ("build", "file", "SHA-256", "built", "data to", "sent", "")
    return show_table(header, rows, (0,)) if rows else say(f"No table is recorded in {folder}.")


@app.command("mark-sent")
def mark_sent(
    files: Annotated[list[str], Argument(metavar="FILE|BUILD", help="The files, or their numbers in the history.")],
    at: Annotated[
        str | None, Option("--at", metavar="T", help="When they took effect, like 2025-03-01T12:00:00Z; or now.")
    ] = None,
    note: Annotated[str, Option(metavar="TEXT", help="Kept in the ledger.")] = "",
    undo: Annotated[bool, Option("--undo", help="Withdraw the last such record, which was a mistake.")] = False,
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    as_json: JsonOption = False,
) -> None:
    """Record that files went up. Later runs start from them."""
    from pipelines.cli.terminal import print_json, say, working

    with working():
        from ingest import InputError
        from pipelines.uplink.mark_sent import mark_sent as record_sent
        from pipelines.uplink.mark_sent import withdraw

        if undo == (at is not None):
            remedy = "Give the time at which they took effect, as --at 2025-03-01T12:00:00Z or --at now."
            raise InputError("mark-sent", "it takes either --at or --undo.", remedy)
        folder = _existing_archive(archive, mission)
        builds, cautions = (withdraw(folder, files), []) if at is None else record_sent(folder, files, at, note)
        cautions += _contradictions(mission, archive)
    for caution in cautions:
        say(f"note: {caution}", stderr=True)
    if as_json:
        return print_json({"withdrawn" if undo else "sent": [each.id for each in builds]})
    state = "no longer marked as sent" if undo else "marked as sent"
    return say("\n".join(f"Build {each.id}, {each.file}, is {state}." for each in builds))


def _contradictions(mission: Path | None, archive: Path | None) -> list[str]:
    """Where the mission file's values on board differ from the ledger's, which would fail the next pass."""
    from ingest import InputError

    try:
        _, plan = _plan(mission, archive)
    except InputError:  # the ledger can be kept without a sound mission file
        return []
    return [board.contradiction for board in plan.on_board.values() if board.contradiction]


def _existing_archive(archive: Path | None, mission: Path | None) -> Path:
    """Only the archive beside a mission file may be yet to be made."""
    from pipelines.uplink.ledger import require_archive

    folder = archive_folder(archive, mission)
    if archive or not (mission or DEFAULT_MISSION).is_file():
        require_archive(folder)
    return folder


def _plan(mission: Path | None, archive: Path | None, force: str | None = None) -> tuple["MissionFile", "UplinkPlan"]:
    from ingest import InputError
    from pipelines.mission.load import load_mission
    from pipelines.steps.order import uplinkable_parameters
    from pipelines.uplink.decide import UplinkPlan
    from pipelines.uplink.ledger import require_archive

    mission_file = load_mission(mission or DEFAULT_MISSION)
    if archive:
        require_archive(archive, may_be_empty=True)
    if not mission_file.mission.uplink:
        raise InputError(
            mission_file.path, "it has no [[uplink]] table.", "`postpass docs uplink` shows how to write one."
        )
    return mission_file, UplinkPlan.of(
        mission_file, uplinkable_parameters(mission_file.mission), archive_folder(archive, mission), force
    )


def _show_differences(found: Sequence["Difference"], first: str, second: str) -> None:
    from pipelines.cli.terminal import show_table

    show_table(("field", "", "unit", first, second), [tuple(asdict(each).values()) for each in found], (3, 4))
