"""`trend` and `reprocess`."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from pipelines.cli.options import (
    DEFAULT_MISSION,
    ArchiveOption,
    JobsOption,
    JsonOption,
    MissionOption,
    OnlyOption,
    OutOption,
    PriorOption,
    SchedulerOption,
    StartOption,
    StopOption,
    archive_folder,
    comma_list,
)

if TYPE_CHECKING:
    from pipelines.runs.reprocess.campaign import Campaign
    from pipelines.runs.trends.series import ParameterTrend, Trends

MAX_LISTED = 10


def trend(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME", help="Parameters, like magcal.bias, or analyses. With none, all in brief."),
    ] = None,
    mission: MissionOption = None,
    out: OutOption = Path("trend"),
    archive: ArchiveOption = None,
    start: StartOption = None,
    stop: StopOption = None,
    by: Annotated[
        str | None, Option("--by", metavar="WINDOW", help="Only the results of `reprocess --by` this, or of run.")
    ] = None,
    across_changes: Annotated[
        bool, Option("--across-changes", help="Also combine results made before the mission file changed.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Follow parameters over the mission.

    Flags steps and drift, and combines the passes.
    """
    from pipelines.cli.terminal import print_json, say, show_findings, working

    with working() as progress:
        from pipelines.runs.trends.output import PAGE, TABLE, write_trends
        from pipelines.runs.trends.series import trends_of

        progress("Reading the kept results")
        trends = trends_of(
            mission or DEFAULT_MISSION, archive, names or (), span=(start, stop), by=by, across_changes=across_changes
        )
        progress("Drawing the plots")
        document = write_trends(trends, out, archive_folder(archive, mission))
    show_findings(trends.notes)
    if as_json:
        return print_json(document)
    for history in trends.histories:
        _show_history(history, trends, has_passes=bool(names))
    return say(f"report: {out / PAGE}\ntable: {out / TABLE}")


def reprocess(
    fleet: Annotated[
        list[Path] | None, Argument(metavar="MISSION", help="A fleet's mission files, in place of -m.")
    ] = None,
    missions: Annotated[
        list[Path] | None,
        Option("--mission", "-m", metavar="FILE", help="The mission file. May be repeated. [default: mission.toml]"),
    ] = None,
    archive: ArchiveOption = None,
    by: Annotated[str, Option("--by", metavar="WINDOW", help="pass, orbit, or a duration like 30min or 6h.")] = "pass",
    gap: Annotated[
        str | None, Option("--gap", metavar="DURATION", help="A longer gap ends a pass. [default: 10min]")
    ] = None,
    start: StartOption = None,
    stop: StopOption = None,
    only: OnlyOption = None,
    again: Annotated[bool, Option("--again", help="Run the unchanged windows too.")] = False,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    prior: PriorOption = None,
) -> None:
    """Analyse the whole archive in windows, for trend."""
    from pipelines.cli.terminal import print_json, show_findings, working

    with working() as progress:
        from pipelines.runs.reprocess import campaign
        from pipelines.runs.windows import Windowing

        windowing = Windowing.of(by, gap)
        done = campaign.reprocess(
            [*(fleet or ()), *(missions or ())] or [DEFAULT_MISSION],
            windowing,
            archive=archive,
            span=(start, stop),
            only=comma_list(only),
            again=again,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            prior=prior,
        )
    for each in done:
        show_findings(each.notes)
        _show_faults(each)
    if as_json:
        listing = [
            {"name": c.name, "file": str(c.mission), "windows": [window.summary() for window in c.windows]}
            for c in done
        ]
        print_json({"format": 1, "by": windowing.by, "missions": listing})
    else:
        for each in done:
            _show_campaign(each)
    raise Exit(campaign.exit_status(done))


def _show_history(history: "ParameterTrend", trends: "Trends", has_passes: bool) -> None:
    from pipelines.cli.terminal import as_text, say, show_table
    from pipelines.runs.trends import descriptions
    from pipelines.runs.trends.output import pass_rows

    say(as_text(f"{history.name} ({history.unit})".removesuffix(" ()"), "bold"))
    if has_passes:
        rows = pass_rows(history)
        for up in trends.uplinks:
            at = descriptions.show_second(up.at_ns)
            place = next((k for k, row in enumerate(rows) if row[0] > at), len(rows))
            rows.insert(place, [at, "", "uplink", up.file])
        show_table(("start", "stop", "verdict", "use", *("xyz" if history.shape else [""] * 3)), rows, (4, 5, 6))
    for flag in descriptions.flags(history, trends.uplinks):
        say(as_text(flag, "bold yellow"))
    say(descriptions.headline(history))
    if history.trend:
        show_table(("", "value ± sigma", "95 % within", "scatter"), descriptions.estimate_rows(history), (1, 2, 3))
    for caution in descriptions.cautions(history):
        say(as_text(caution, "dim"))
    say()


def _show_faults(campaign: "Campaign") -> None:
    from ingest.errors import counted
    from pipelines.cli.terminal import as_text, say
    from pipelines.runs.trends.descriptions import show_second

    faults = [
        (f"{label} {campaign.mission}, {' to '.join(map(show_second, window.job.span_ns))}: ", text)
        for window in campaign.windows
        for label, text in [
            *([("failed:", f"{window.failure.message}\n{window.failure.trace}".strip())] if window.failure else []),
            *((f"error at {error.key}:", error.message) for error in window.errors),
        ]
    ]
    for label, text in faults[:MAX_LISTED]:
        say(as_text(label, "bold red"), text, stderr=True)
    if len(faults) > MAX_LISTED:
        say(f"--json lists {counted(len(faults) - MAX_LISTED, 'more fault')}.", stderr=True)


def _show_campaign(campaign: "Campaign") -> None:
    from ingest.errors import counted
    from pipelines.cli.terminal import as_text, say, show_table

    statuses = Counter(window.status for window in campaign.windows)
    counts = ", ".join(f"{statuses[status]:,} {status}" for status in ("done", "unchanged", "failed"))
    say(as_text(campaign.name, "bold"), f", {counted(len(campaign.windows), 'window')}: {counts}.")
    tally = Counter(pair for window in campaign.windows for pair in window.verdicts.items())
    verdicts = ("good", "weak", "failed", "skipped")
    analyses = dict.fromkeys(name for name, verdict in tally if verdict != "skipped")
    if analyses:
        rows = [[name, *(f"{tally[name, verdict]:,}" for verdict in verdicts)] for name in analyses]
        show_table(("", *verdicts), rows, (1, 2, 3, 4))
