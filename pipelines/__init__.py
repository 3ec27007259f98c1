"""Joins `ingest` and `analysis` into a run. The names below, and the command line, are its stable interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipelines.core.findings import Finding
    from pipelines.runs.finished_run import Run
    from pipelines.runs.notebook import figures_of, series_of
    from pipelines.runs.runner import run

__all__ = ["Finding", "Run", "figures_of", "run", "series_of"]
_HOMES = {
    "Finding": "pipelines.core.findings",
    "Run": "pipelines.runs.finished_run",
    "figures_of": "pipelines.runs.notebook",
    "run": "pipelines.runs.runner",
    "series_of": "pipelines.runs.notebook",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `postpass --help` loads no numerical library."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
