"""`watch`."""

import shlex
import shutil
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from pipelines.cli.options import (
    DEFAULT_MISSION,
    ArchiveOption,
    FailOnOption,
    MissionOption,
    OnlyOption,
    OutOption,
    PriorOption,
    archive_folder,
    comma_list,
)

POLL_S = 5.0


def watch(
    inbox: Annotated[Path, Argument(metavar="INBOX", help="The folder in which telemetry and TLEs arrive.")],
    mission: MissionOption = None,
    out: OutOption = Path("site"),
    archive: ArchiveOption = None,
    only: OnlyOption = None,
    once: Annotated[bool, Option("--once", help="Do what waits, and exit.")] = False,
    settle: Annotated[
        float, Option(min=0, max=86400, metavar="SECONDS", help="A file is complete once unchanged this long.")
    ] = 10.0,
    on_alert: Annotated[
        str | None,
        Option(metavar="COMMAND", help="Run this, with no shell, with a pass's alerts as JSON on its input."),
    ] = None,
    fail_on: FailOnOption = None,
    prior: PriorOption = None,
) -> None:
    """Analyse passes as they arrive, and keep a mission page."""
    from pipelines.cli.description import show_alerts
    from pipelines.cli.terminal import is_interactive, say, working

    with working() as progress:
        from pipelines.core.alerts import FAIL_STATUS, triggers_of
        from pipelines.runs.watch.logbook import Logbook
        from pipelines.runs.watch.watcher import Watcher

        triggers = triggers_of(comma_list(fail_on))
        # A log already has a line for each file and pass, and must not grow while nothing arrives.
        shown = progress if is_interactive() else lambda _: None
        watcher = Watcher(
            inbox=inbox,
            mission=mission or DEFAULT_MISSION,
            archive=archive_folder(archive, mission),
            site=out,
            only=comma_list(only),
            prior=prior,
            settle_s=settle,
            on_alert=_command(on_alert) if on_alert else (),
            tell=lambda line: say(line, stderr=True),
            progress=shown,
        )
        with watcher.alone():
            shown("Waiting until the files are complete")
            time.sleep(watcher.unsettled_s())
            met = triggers & watcher.round()
            while not (once or met):
                shown(f"Waiting for files in {inbox}")
                time.sleep(POLL_S)
                met = triggers & watcher.round(renews_page=False)
        alerts = Logbook.load(out).open_alerts()
    show_alerts(map(asdict, alerts))
    say(f"mission page: {out / 'index.html'}")
    raise Exit(FAIL_STATUS if met else 0)


def _command(text: str) -> list[str]:
    from ingest.errors import InputError, quoted

    try:
        words = shlex.split(text)
    except ValueError:
        raise InputError("--on-alert", "a quote is not closed.", "Close it.") from None
    if not words or shutil.which(words[0]) is None:
        raise InputError("--on-alert", f"{quoted(text)} starts with no program.", "Give a program's name or path.")
    return words
