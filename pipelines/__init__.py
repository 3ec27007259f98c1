"""Joins `ingest` and `analysis` into a run. The names below, and the command line, are its stable interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pipelines.core.findings import Finding
    from pipelines.runs.runner import Run, run

__all__ = ["Finding", "Run", "run"]
_HOMES = {"Finding": "pipelines.core.findings", "Run": "pipelines.runs.runner", "run": "pipelines.runs.runner"}


def __getattr__(name: str) -> object:
    """Import on first use, so that `postpass --help` loads no numerical library."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
