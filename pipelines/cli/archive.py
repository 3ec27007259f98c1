"""`ingest`, `status` and `export`."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from pipelines.cli.options import (
    DEFAULT_MISSION,
    ArchiveOption,
    JsonOption,
    MissionOption,
    RunOption,
    StartOption,
    StopOption,
    archive_folder,
    comma_list,
)

if TYPE_CHECKING:
    from ingest import Archive


def ingest(
    files: Annotated[list[Path] | None, Argument(metavar="FILE|DIR", help="Telemetry to store.")] = None,
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    remove: Annotated[
        str | None, Option(metavar="NAME", help="Take a file's rows out instead, by its name or its hash.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Store telemetry in the archive: all the files, or none."""
    from pipelines.cli.terminal import print_json, say, show_findings, show_table, working

    with working() as progress:
        from ingest import InputError
        from pipelines.core.progress import Stage, in_stages
        from pipelines.mission.load import load_mission
        from pipelines.mission.schema import Mission
        from pipelines.telemetry.files import file_notes, read_inputs

        if bool(files) == bool(remove):
            raise InputError("ingest", "it takes either files or --remove.", "Try: postpass ingest pass.csv")
        store = _archive(archive, mission)
        if remove:
            removed = store.remove(remove)
        else:
            has_mission = mission is not None or DEFAULT_MISSION.exists()
            settings = load_mission(mission or DEFAULT_MISSION).mission if has_mission else Mission()
            staged = in_stages(progress, 2)
            staged(Stage("Reading the telemetry"))
            recordings, findings = read_inputs(files or [], settings, staged, _scratch_for(store.folder))
            staged(Stage("Storing the telemetry"))
            stored = store.add(recordings)
    if remove:
        return print_json({"removed": removed}) if as_json else say(f"Removed {removed} from {store.folder}.")
    show_findings([*findings, *(note for file in stored for note in file_notes(file.name, file.notes))])
    entries: list[dict[str, Any]] = [
        {"name": file.name, "outcome": file.outcome, "run": file.run, "counts": recording.counts}
        for file, recording in zip(stored, recordings, strict=True)
    ]
    if as_json:
        return print_json({"files": entries})
    rows = [
        (e["name"], f"{e['counts']['rows']:,}", e["outcome"] + (f" as run {e['run']}" if e["run"] else ""))
        for e in entries
    ]
    return show_table(("file", "rows", f"in {store.folder}"), rows, (1,))


def status(
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    files: Annotated[bool, Option("--files", help="List the source files in place of the streams.")] = False,
    as_json: JsonOption = False,
    verify: Annotated[
        bool, Option("--verify", help="Check every file of the archive instead. Exit status 3 if any is damaged.")
    ] = False,
) -> None:
    """Show the archive's streams, spans, rates and gaps."""
    from pipelines.cli.terminal import print_json, show_table, working

    if verify:
        _verify(archive, mission, as_json)
        return
    with working():
        from pipelines.runs.archive_status import archive_status

        found = archive_status(_archive(archive, mission))
    if as_json:
        print_json(found)
    elif files:
        rows = [
            (f["name"], f["sha256"][:12], f"{f['counts']['rows']:,}", f["start"], f["stop"], _oddities(f["counts"]))
            for f in found["files"]
        ]
        show_table(("file", "SHA-256", "rows", "start", "stop", "odd rows"), rows, (2,))
    else:
        for name, stream in found["streams"].items():
            _show_stream(name, stream)


def export(
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    out: Annotated[
        Path | None, Option("--out", "-o", metavar="FILE", help="A .csv, .csv.gz or .parquet. [default: print]")
    ] = None,
    columns: Annotated[str | None, Option(metavar="NAMES", help="Only these, parted by commas.")] = None,
    start: StartOption = None,
    stop: StopOption = None,
    undated_run: RunOption = None,
    aem: Annotated[
        Path | None, Option("--aem", metavar="DIR", help="Instead, the attitude in this run's folder as a CCSDS AEM.")
    ] = None,
    plain: Annotated[bool, Option("--plain", help="Plain numbers, with the units in the header.")] = False,
) -> None:
    """Write telemetry as a table, or an attitude as an AEM."""
    from pipelines.cli.terminal import say, working

    if aem:
        return _export_aem(aem, out, has_other_options=any((columns, start, stop, undated_run, plain)))
    with working():
        from ingest import InputError
        from pipelines.reporting.export import as_csv, save

        store = _archive(archive, mission)
        rows = store.read(comma_list(columns), start, stop, run=undated_run)
        if rows.empty:
            raise InputError(store.folder, "it has no rows in that span.", "`postpass status` shows what it covers.")
        if plain:
            rows = rows.rename(columns={name: f"{name} [{unit}]" for name, unit in rows.attrs["units"].items() if unit})
            rows.attrs["units"] = {}
        if out:
            save(rows, out, store)
    if out:
        say(f"Wrote {len(rows):,} rows to {out}.", stderr=True)
    else:
        sys.stdout.buffer.write(as_csv(rows))
    return None


def _verify(folder: Path | None, mission: Path | None, as_json: bool) -> None:
    from pipelines.cli.terminal import as_text, print_json, say, working

    with working() as progress:
        from ingest.errors import counted
        from pipelines.runs.archive_status import verify_archive

        store = _archive(folder, mission)
        progress("Checking the archive")
        found = verify_archive(store)
    if as_json:
        print_json(found)
    else:
        for each in found["damage"]:
            say(as_text("damaged: ", "bold red"), f"{each['file']}: {each['cause']}\n{each['remedy']}")
        for note in found["notes"]:
            say(as_text("note: ", "dim"), note, stderr=True)
        files, days, builds = found["checked"].values()
        checked = f"{counted(days, 'stream day')} from {counted(files, 'source file')}"
        verdict = "No damage" if found["sound"] else counted(len(found["damage"]), "fault")
        say(f"{verdict} found in {store.folder}. Checked {checked}, and {counted(builds, 'uplink file')}.")
    if not found["sound"]:
        raise Exit(3)


def _export_aem(run_folder: Path, out: Path | None, has_other_options: bool) -> None:
    from pipelines.cli.terminal import say, working

    with working():
        from ingest import InputError
        from pipelines.reporting.aem import attitude_aem
        from pipelines.reporting.export import write_export

        if has_other_options:
            raise InputError("--aem", "it exports a run's whole attitude.", "Give --start, --stop or --run to `run`.")
        text = attitude_aem(run_folder)
        if out:
            write_export(out, text.encode())
    return say(f"Wrote {out}.", stderr=True) if out else print(text, end="")


def _archive(folder: Path | None, mission: Path | None) -> "Archive":
    from ingest import Archive

    return Archive(archive_folder(folder, mission))


def _scratch_for(archive: Path) -> Path | None:
    """A scratch folder on the archive's disk, since the system's temporary files may be held in memory."""
    nearest = next(filter(os.path.isdir, (archive, *archive.absolute().parents)), None)
    return nearest if nearest and os.access(nearest, os.W_OK) else None


def _oddities(counts: dict[str, int]) -> str:
    return ", ".join(
        f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items() if count and kind != "rows"
    )


def _show_stream(name: str, stream: dict[str, Any]) -> None:
    from pipelines.cli.terminal import as_text, say

    say(as_text(name, "bold"), f" (undated: --run {stream['run']})" if stream["run"] else "")
    from ingest.tables.arrays import brief_names

    columns = (f"{key} ({c['unit'] or c['type']})".removesuffix(" (number)") for key, c in stream["columns"].items())
    say(f"  columns  {', '.join(brief_names(columns))}")
    say(f"  span     {stream['start']} to {stream['stop']}")
    say(f"  rows     {stream['rows']:,}", f" at {stream['rate_hz']:.4g} Hz" if stream["rate_hz"] else "")
    say(f"  gaps     {stream['gaps']:,}", ", the longest:" if stream["gaps"] else "")
    for gap in stream["longest_gaps"]:
        say(f"           {gap['length_s']:,.1f} s after {gap['after']}")
