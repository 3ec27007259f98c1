"""`run`, `check` and `demo`."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

import pipelines
from pipelines.cli.options import (
    DEFAULT_MISSION,
    ArchiveOption,
    FailOnOption,
    ForceOption,
    JsonOption,
    MissionOption,
    OnlyOption,
    OutOption,
    PriorOption,
    RunOption,
    StartOption,
    StopOption,
    TelemetryArgument,
    comma_list,
)

if TYPE_CHECKING:
    from pipelines import Run

VERDICT_STYLES = {"good": "bold green", "weak": "bold yellow", "failed": "bold red", "skipped": "dim"}


def run(
    files: TelemetryArgument = None,
    mission: MissionOption = None,
    out: OutOption = Path("out"),
    archive: ArchiveOption = None,
    start: StartOption = None,
    stop: StopOption = None,
    only: OnlyOption = None,
    undated_run: RunOption = None,
    plots: Annotated[str | None, Option(metavar="FORMATS", help="Also save each plot as pdf, svg or both.")] = None,
    as_json: JsonOption = False,
    force: ForceOption = None,
    fail_on: FailOnOption = None,
    prior: PriorOption = None,
) -> None:
    """Analyse a pass: results, uplink values and a report."""
    from pipelines.cli.terminal import working

    stale = f"{out} still holds an earlier run's results and uplink files." if any(out.glob("uplink/*")) else ""
    with working(stale) as progress:
        from pipelines.core.alerts import triggers_of

        triggers = triggers_of(comma_list(fail_on))
        done = pipelines.run(
            files or (),
            mission=mission or DEFAULT_MISSION,
            out=out,
            archive=archive,
            start=start,
            stop=stop,
            only=comma_list(only),
            undated_run=undated_run,
            plot_formats=comma_list(plots and plots.lower()),
            progress=progress,
            force=force,
            prior=prior,
        )
    _conclude(done, as_json, triggers)


def check(
    files: TelemetryArgument = None,
    mission: MissionOption = None,
    archive: ArchiveOption = None,
    start: StartOption = None,
    stop: StopOption = None,
    undated_run: RunOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test the mission file against the data. Nothing is written."""
    from dataclasses import asdict

    from pipelines.cli.terminal import print_json, say, show_findings, show_table, working

    with working() as progress:
        from pipelines.core.display import ABOUT_UNTESTED
        from pipelines.runs.check_only import check_files

        checked, findings = check_files(
            files or (), mission or DEFAULT_MISSION, archive, (start, stop), undated_run, progress
        )
    show_findings(findings)
    if as_json:
        print_json({"check": list(map(asdict, checked)), "findings": list(map(asdict, findings))})
    else:
        rows = [(each.key, each.status, "" if each.status == "wrong" else each.evidence) for each in checked]
        show_table(("declaration", "status", "evidence"), rows)
        if any(each.status == "untested" for each in checked):
            say(ABOUT_UNTESTED)
    raise Exit(3 * any(finding.severity == "error" for finding in findings))


def demo(
    out: OutOption = Path("postpass-demo"),
    as_json: JsonOption = False,
    daily: Annotated[bool, Option("--daily", help="Instead, watch six simulated passes into a mission page.")] = False,
) -> None:
    """Analyse a sample pass that comes with postpass.

    It is five simulated hours, taken from raw telemetry to the canceller's values.
    """
    from pipelines.cli.terminal import say, working

    if daily:
        _daily_demo(out, as_json)
    with working() as progress:
        from pipelines.runs.demo import copy_demo

        files, mission = copy_demo(out / "pass")
        done = pipelines.run(files, mission=mission, out=out, progress=progress)
    say(f"This is: postpass run {mission.parent} -m {mission} -o {out}", stderr=True)
    _conclude(done, as_json)


def _daily_demo(out: Path, as_json: bool) -> None:
    from pipelines.cli.terminal import say, working
    from pipelines.cli.watch import watch

    with working():
        from ingest import InputError
        from pipelines.runs.watch.sample import write_sample

        if as_json:
            raise InputError("--json", "it does not go with --daily.", "Each pass's folder holds its results.json.")
        write_sample(out)
    say(f"This is: postpass watch {out / 'inbox'} -m {out / 'mission.toml'} -o {out / 'site'} --once", stderr=True)
    watch(out / "inbox", out / "mission.toml", out / "site", once=True, settle=0)


def _conclude(done: "Run", as_json: bool, triggers: Collection[str] = ()) -> None:
    from pipelines.cli.terminal import print_json, show_findings
    from pipelines.core.alerts import FAIL_STATUS, states_of

    show_findings(done.findings, done.results)
    if as_json:
        print_json(done.document)
    else:
        show_results(done)
    raise Exit(FAIL_STATUS if states_of(done.document).intersection(triggers) else done.exit_status)


def show_results(done: "Run") -> None:
    from pipelines.cli.description import show_description
    from pipelines.cli.reviews import show_decision
    from pipelines.cli.terminal import as_text, say, show_table
    from pipelines.core import display

    described = show_description(done.document)
    for name, result in done.results.items():
        if result.verdict == "skipped" and name not in done.unlisted:
            say(as_text(f"{name}: skipped. {' '.join(result.reasons)}", "dim"))
    for name, result in done.results.items():
        if result.verdict == "skipped" or name in described:
            continue
        say("\n", as_text(f"{name}: ", "bold"), as_text(result.verdict, VERDICT_STYLES[result.verdict]))
        for reason in result.reasons:
            say(reason)
        declared_units = done.declared_units.get(name, {})
        if result.parameters:
            rows = [
                [
                    f"{key} ({parameter.unit})".removesuffix(" ()") if index == 0 else "",
                    *row,
                    *[display.NO_AXIS] * (len(row) == 1),
                ]
                for key, found in {**result.parameters, **result.beside}.items()
                for parameter in display.in_both_units(found, declared_units)
                for index, row in enumerate(display.parameter_rows(parameter))
            ]
            show_table(["value ± sigma" if result.verdict == "good" else "NOT FOR USE", *"xyz"], rows, (1, 2, 3))
            if result.beside:
                say(as_text(display.about_beside(result.beside), "dim"))
        for step, entry in zip(result.steps or (), done.document["analyses"][name].get("steps", ()), strict=True):
            when, (change,) = entry.get("time") or f"{entry['time_s']:g} s", display.parameter_rows(step.change)
            say(f"unlogged step at {when}: {', '.join(change)} {step.change.unit}")
        if result.headline:
            metrics = (display.metric(key, result.metrics[key], declared_units) for key in result.headline)
            say("; ".join(map(" ".join, metrics)))
    for review in done.document["uplink"]["tables"]:
        show_decision(review)
    if done.out:
        say(f"\nreport: {done.out / 'report.html'}")
    say(f"uplink: {', '.join(map(str, done.uplink_files)) or 'nothing was written'}")
