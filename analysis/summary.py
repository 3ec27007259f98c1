"""Numbers with their sigmas, and a result in a few lines of text or HTML."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from textwrap import shorten

import numpy as np

from analysis.arrays import Floats

MAX_LINES, MAX_LINE_LENGTH = 10, 160
COLOURS = {"good": "#009E73", "weak": "#E69F00", "failed": "#D55E00", "skipped": "#8a8a8a"}
LEFT, NUMBER = (
    'style="text-align:left;vertical-align:top"',
    'style="text-align:right;white-space:nowrap;padding:0 .6em"',
)


def rounded_like(value: float, sigma: float, *, signed: bool = False) -> str:
    """`value` to the place of its sigma's second digit."""
    if not 0 < sigma < math.inf:
        return f"{value:.6g}"
    places = max(1 - math.floor(math.log10(sigma)), 0)
    return f"{round(value, places) + 0.0:{'+' * signed},.{places}f}"


def with_sigma(value: float, sigma: float) -> str:
    if math.isnan(sigma):
        return f"{value:.6g}"
    size = max(abs(value), sigma)
    if 0 < sigma < math.inf and (
        (size < 1e-4 and sigma < 1e-5) or (sigma > 1e3 and 1e7 < size < math.inf)
    ):  # no row of digits
        power = 3 * math.floor(math.log10(size) / 3)
        return f"({with_sigma(value / 10**power, sigma / 10**power)})e{power}"
    return f"{rounded_like(value, sigma)} ± {rounded_like(sigma, sigma)}"


def as_rows(values: Floats) -> list[list[float]]:
    """A scalar or vector as one row, a matrix as its rows, and a list longer than x, y and z as a column."""
    rows = values[:, None] if np.ndim(values) == 1 and len(values) > 3 else np.atleast_2d(values)
    return [[float(value) for value in row] for row in rows]


def sigma_rows(value: Floats, sigma: Floats) -> list[list[str]]:
    rows = zip(as_rows(value), as_rows(sigma), strict=True)
    return [list(map(with_sigma, values, sigmas)) for values, sigmas in rows]


@dataclass(frozen=True, kw_only=True)
class Summary:
    """`values` holds the rows of each parameter by its name and unit, and `beside` of those that are for reference."""

    verdict: str
    reasons: Sequence[str]
    values: Mapping[str, list[list[str]]]
    beside: Mapping[str, list[list[str]]]
    metrics: Mapping[str, float]
    notes: Sequence[str]

    def text(self, title: str) -> str:
        """The first reason; or for a good result, each parameter, with a matrix given only by its shape."""
        if self.reasons:
            return f"<{title}: {self.verdict}. {shorten(self.reasons[0], 2 * MAX_LINE_LENGTH, placeholder=' ...')}>"
        lines = [
            f"{name}: {', '.join(rows[0]) if len(rows) == 1 else f'{len(rows)} x {len(rows[0])} values'}"
            for name, rows in self.values.items()
        ] + self._metric_lines()
        more = [f"and {len(lines) - MAX_LINES} more"] * (len(lines) > MAX_LINES)
        shown = [shorten(line, MAX_LINE_LENGTH, placeholder=" ...") for line in lines[:MAX_LINES]]
        return "\n  ".join([f"<{title}: {self.verdict}", *shown, *more]) + ">"

    def html(self, title: str, sentences: Sequence[str] = ()) -> str:
        heading = "value ± sigma" if self.verdict == "good" else "NOT FOR USE"
        tables = _table(heading, self.values) + _table("for reference", self.beside)
        lines = "".join(f"<div>{escape(line)}</div>" for line in (*sentences, *self.reasons))
        metrics = f"<div>{escape('; '.join(self._metric_lines()))}</div>"
        return card(f"{title}: {self.verdict}", COLOURS[self.verdict], lines + tables + metrics + folded(self.notes))

    def _metric_lines(self) -> list[str]:
        return [f"{name}: {value:.4g}" for name, value in self.metrics.items()]


def card(heading: str, colour: str, body_html: str) -> str:
    """It sets no colour of text, so it suits a dark theme. Its classes keep a notebook from typesetting a user's $."""
    return (
        f'<div class="tex2jax_ignore mathjax_ignore" style="border-left:5px solid {colour};padding:.2em .8em;'
        f'margin:.6em 0;overflow-x:auto"><b>{escape(heading)}</b>{body_html}</div>'
    )


def folded(notes: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(note)}</li>" for note in notes)
    return f"<details><summary>Notes ({len(notes)})</summary><ul>{items}</ul></details>" if notes else ""


def _table(heading: str, values: Mapping[str, list[list[str]]]) -> str:
    lines = []
    for name, rows in values.items():
        for index, row in enumerate(rows):
            label = "" if index else f'<td rowspan="{len(rows)}" {LEFT}>{escape(name)}</td>'
            lines.append(f"<tr>{label}{''.join(f'<td {NUMBER}>{cell}</td>' for cell in row)}</tr>")
    return f"<table><tr><th {LEFT}>{heading}</th></tr>{''.join(lines)}</table>" if lines else ""
