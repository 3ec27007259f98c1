"""The folder that `trend` writes."""

import base64
import csv
import io
import re
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from analysis.trend.estimate import Level
from ingest.errors import InputError
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core import display
from pipelines.core.output_folder import OutputFolder
from pipelines.core.strict_json import plain, to_json
from pipelines.reporting.plot_style import render
from pipelines.reporting.templates import template
from pipelines.runs.trends import descriptions
from pipelines.runs.trends.plots import trend_plot
from pipelines.runs.trends.selection import PassResult
from pipelines.runs.trends.series import ParameterTrend, Trends

FORMAT = 1
MANIFEST, TABLE, PAGE = "trend.json", "trend.csv", "trend.html"
MAX_ROWS_ON_PAGE = 200
LEVEL_ARRAYS = ("value", "sigma", "half_width_95", "scatter", "scatters", "shared", "drifts")


def write_trends(trends: Trends, out: Path, archive: Path) -> dict[str, Any]:
    """Write the trends' folder, and give the content of its manifest."""
    if out.resolve().is_relative_to(archive.resolve()):
        raise InputError(out, "this folder is in the archive.", "Choose another with -o.")
    folder, stems = OutputFolder(out, MANIFEST, [""]), _stems(trends)
    names = [MANIFEST, TABLE, PAGE, *(f"{stem}.png" for stem in stems)]
    folder.check(names)
    plots = [trend_plot(history, trends.uplinks) for history in trends.histories]
    images = [render(plot, ["png"])["png"] for plot in plots]
    document = {
        "format": FORMAT,
        "postpass": version("postpass"),
        "mission": trends.mission,
        "findings": [asdict(note) for note in trends.notes],
        "uplinks": [
            {"file": up.file, "at": show_time(up.at_ns), "analyses": sorted(up.analyses)} for up in trends.uplinks
        ],
        "parameters": {history.name: _parameter(history) for history in trends.histories},
        "files": names,
    }
    page = template(f"{PAGE}.j2").render(
        trends=trends,
        sections=zip(trends.histories, plots, [base64.b64encode(image).decode() for image in images], strict=True),
        descriptions=descriptions,
        rows_of=pass_rows,
        most_rows=MAX_ROWS_ON_PAGE,
    )
    contents = [text.encode(errors="replace") for text in (to_json(document), _table(trends), page)]
    folder.write(dict(zip(names, [*contents, *images], strict=True)))
    return dict(plain(document))


def pass_rows(history: ParameterTrend) -> list[list[str]]:
    """Start, stop, verdict, use and three numbers. A matrix takes three rows."""
    return [
        [*(words if index == 0 else [""] * len(words)), *numbers, *[""] * (3 - len(numbers))]
        for each in history.points
        for words in [
            [*map(descriptions.show_second, each.analysis.span_ns), str(each.analysis.verdict), str(each.use)]
        ]
        for index, numbers in enumerate(display.parameter_rows(each.parameter(history.parameter)))
    ]


def _stems(trends: Trends) -> list[str]:
    """A parameter's name may hold a user's column, which is no safe name for a file."""
    stems: list[str] = []
    for number, history in enumerate(trends.histories):
        stem = re.sub(r"[^A-Za-z0-9_.-]", "_", history.name)[:100]
        stems.append(f"{stem}+{number}" if stem.casefold() in map(str.casefold, stems) else stem)
    return stems


def _parameter(history: ParameterTrend) -> dict[str, Any]:
    levels = [_level(history, level) for level in history.trend.levels] if history.trend else []
    steps = [
        {
            "after": show_time(history.used[step.row - 1].time_ns),
            "before": show_time(history.used[step.row].time_ns),
            "change": step.change.reshape(history.shape),
            "sigma": step.sigma.reshape(history.shape),
        }
        for step in (history.trend.steps if history.trend else ())
    ]
    return {
        "unit": history.unit,
        "combined": levels[-1] if levels else None,
        "steps": steps,
        "levels": levels,
        "notes": list(descriptions.cautions(history)),
        "passes": [_point(each) | asdict(each.parameter(history.parameter)) for each in history.points],
    }


def _level(history: ParameterTrend, level: Level) -> dict[str, Any]:
    start_ns, stop_ns = descriptions.span_of(history, level)
    return {
        "start": show_time(start_ns),
        "stop": show_time(stop_ns),
        "passes": level.end - level.first,
        "at": show_time(round(level.at_s) * SECOND_NS) if level.drifts.any() else None,
        **{key: getattr(level, key).reshape(history.shape) for key in LEVEL_ARRAYS},
        "slope_per_day": level.slope_per_s.reshape(history.shape) * descriptions.DAY_S,
        "slope_sigma_per_day": level.slope_sigma_per_s.reshape(history.shape) * descriptions.DAY_S,
    }


def _point(each: PassResult) -> dict[str, str]:
    return {
        "time": descriptions.show_second(each.time_ns),
        "start": show_time(each.analysis.span_ns[0]),
        "stop": show_time(each.analysis.span_ns[1]),
        "verdict": str(each.analysis.verdict),
        "use": str(each.use),
        "why": each.why,
        "by": each.record.by,
        "record": each.file,
    }


def _table(trends: Trends) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["entry", "value", "sigma", "unit", *_point(trends.histories[0].points[0])])
    for history in trends.histories:
        for each in history.points:
            found = each.parameter(history.parameter)
            words = [display.as_cell_text(text) for text in (found.unit, *_point(each).values())]
            names = display.entry_names(display.as_cell_text(history.name), found.value.shape)
            numbers = zip(names, plain(found.value.ravel()), plain(found.sigma.ravel()), strict=True)
            writer.writerows([*entry, *words] for entry in numbers)
    return text.getvalue()
