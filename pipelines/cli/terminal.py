"""Talking to the user: results on standard output; progress, notes and errors on standard error."""

import re
import sys
import time
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pipelines.cli.progress_bars import ProgressBars
from pipelines.core.findings import Finding
from pipelines.core.progress import Counted, Level, Progress

LONG_WORK_S = 5.0
"""In a log, stages are named only once the work has lasted this long, and files or plots only this often."""

UNWRAPPED_WIDTH = 400

_with_bars: list[Console] = []
"""The console that shows progress bars, while one does. Only what goes through it stays clear of them."""


def as_text(words: object, style: str = "") -> Text:
    """Users' names stay text: no markup, and no control characters for the terminal to obey."""
    printable = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(words))
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable.encode(encoding, "replace").decode(encoding), style)


def say(*pieces: str | Text, stderr: bool = False) -> None:
    texts = (piece if isinstance(piece, Text) else as_text(piece) for piece in pieces)
    console = _with_bars[-1] if stderr and _with_bars else Console(stderr=stderr, highlight=False)
    console.print(Text.assemble(*texts), soft_wrap=True)


def print_json(document: Mapping[str, Any]) -> None:
    from pipelines.core.strict_json import to_json

    print(to_json(document), end="")


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[int] = ()) -> None:
    """Lines are never cut to the terminal's width, since a cut number misleads."""
    table = Table(box=None, pad_edge=False, header_style="dim")
    for index, title in enumerate(header):
        table.add_column(as_text(title), justify="right" if index in numeric else "left")
    for row in rows:
        table.add_row(*map(as_text, row))
    Console(width=UNWRAPPED_WIDTH, highlight=False).print(table)


def show_findings(findings: Iterable[Finding], analyses: Container[str] = ()) -> None:
    """Errors come last, where they are seen."""
    for finding in sorted(findings, key=lambda finding: finding.severity == "error"):
        label = (
            as_text(f"error at {finding.key}: ", "bold red")
            if finding.severity == "error"
            else as_text("note: ", "dim")
        )
        say(label, f"{finding.key}: " * (finding.key in analyses), finding.message, stderr=True)


def is_interactive() -> bool:
    return Console(stderr=True).is_interactive


@contextmanager
def working(if_refused: str = "") -> Iterator[Progress]:
    """Show progress, and turn bad input into its message and exit status 2."""
    try:
        with _bars() if is_interactive() else nullcontext(_logger()) as progress:
            yield progress
    except Exception as error:
        from ingest.errors import InputError  # only now, so that the spinner does not wait for the libraries

        if not isinstance(error, InputError):
            raise
        say(as_text("error: ", "bold red"), f"{error}\n{if_refused}".strip(), stderr=True)
        raise typer.Exit(2) from None


@contextmanager
def _bars() -> Iterator[Progress]:
    bars = ProgressBars(console := Console(stderr=True, highlight=False))
    _with_bars.append(console)
    try:
        with bars.live:
            yield lambda stage: bars.show(stage, as_text(stage.replace("\n", " ")))
    finally:
        _with_bars.pop()


def _logger() -> Progress:
    started_s = said_s = time.monotonic()

    def log(stage: str) -> None:
        nonlocal said_s
        is_item = isinstance(stage, Counted) and stage.level == Level.ITEM
        if time.monotonic() - (said_s if is_item else started_s) > LONG_WORK_S:
            say(stage, stderr=True)
            said_s = time.monotonic()

    return log
