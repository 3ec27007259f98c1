"""Talking to the user: results on standard output; progress, notes and errors on standard error."""

import re
import sys
import time
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from pipelines.core.findings import Finding

LONG_WORK_S = 5.0
"""In a log, stages are named only once the work has lasted this long."""

UNWRAPPED_WIDTH = 400


def as_text(words: object, style: str = "") -> Text:
    """Users' names stay text: no markup, and no control characters for the terminal to obey."""
    printable = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(words))
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable.encode(encoding, "replace").decode(encoding), style)


def say(*pieces: str | Text, stderr: bool = False) -> None:
    texts = (piece if isinstance(piece, Text) else as_text(piece) for piece in pieces)
    Console(stderr=stderr, highlight=False).print(Text.assemble(*texts), soft_wrap=True)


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


@contextmanager
def working(if_refused: str = "") -> Iterator[Callable[[str], None]]:
    """Show progress, and turn bad input into its message and exit status 2."""
    console, started = Console(stderr=True), time.monotonic()
    columns = (SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn())
    spinner = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = spinner.add_task("Starting")

    def progress(stage: str) -> None:
        spinner.update(task, description=as_text(stage).plain)
        if not console.is_terminal and time.monotonic() - started > LONG_WORK_S:
            say(stage, stderr=True)

    if console.is_terminal:
        spinner.start()
    from ingest.errors import InputError

    try:
        try:
            yield progress
        finally:
            if console.is_terminal:
                spinner.stop()
    except InputError as error:
        say(as_text("error: ", "bold red"), f"{error}\n{if_refused}".strip(), stderr=True)
        raise typer.Exit(2) from None
