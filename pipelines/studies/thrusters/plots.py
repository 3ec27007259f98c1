"""The plots of `thrusters`: the worst run in full, and every run against its limits."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.arrays import Floats, length
from analysis.control.closed_loop import FlightRecord
from analysis.control.verdict import FlightScore
from pipelines.core.outcome import Plot
from pipelines.reporting.plot_style import BLUE, INK, ORANGE, SHADE, TimeAxis, legend_below
from pipelines.studies.thrusters.study import Study

TIME = TimeAxis(1.0, "Time since control began (s)")


def thruster_plots(study: Study, scores: Sequence[FlightScore], trace: FlightRecord, seed: int) -> list[Plot]:
    phases = "A free tumble, the capture, the burn (shaded), and last the disturbance that measures the gain."
    of_one_run = [
        ("pointing", "Pointing", f"{phases} The lower panel is cut off near the limit.", 5.0, _pointing),
        ("rates", "Rates", "Relative to the target. The lower panel is cut off near the limit.", 5.0, _rates),
        (
            "on_times",
            "On-times",
            "On-modulated, one nozzle always rests. Off-modulated, one never stops.",
            6.0,
            _pulses,
        ),
        ("fuel", "Fuel", "As the tank empties, the centre of mass moves away from it.", 4.6, _fuel),
    ]
    caption = (
        "Even seeds have each error at a bound. The proof covers only the gain with the true state. A run that did "
        "not get as far as a figure has no mark for it."
    )
    return [
        Plot("runs", "Every run against its limits", caption, 6.4, partial(_runs, study, scores)),
        *(
            Plot(name, f"{title} in the worst run, seed {seed}", words, inches, partial(draw, study, trace))
            for name, title, words, inches, draw in of_one_run
        ),
    ]


def _panels(study: Study, trace: FlightRecord, figure: Figure, labels: Sequence[str]) -> list[Axes]:
    panels: list[Axes] = list(figure.subplots(len(labels), sharex=True))
    for axes, label in zip(panels, labels, strict=True):
        axes.axvspan(*trace.time_s[[study.phases.burn.start, study.phases.burn.stop]], color=SHADE, lw=0, label="burn")
        axes.set(ylabel=label, xlim=trace.time_s[[0, -1]])
    panels[-1].set_xlabel(TIME.label)
    return panels


def _within(axes: Axes, limit: float, time_s: Floats, vectors: Floats) -> None:
    TIME.xyz(axes, time_s, vectors)
    for sign in (-1, 1):
        axes.axhline(sign * limit, color=INK, linestyle=":", linewidth=0.9, label="limit on the whole")
    axes.set_ylim(-1.5 * limit, 1.5 * limit)


def _pointing(study: Study, trace: FlightRecord, figure: Figure) -> None:
    whole, near = _panels(study, trace, figure, ["Angle (deg)", "Error from the target (deg)"])
    TIME.line(whole, trace.time_s, np.degrees(trace.filter_error_rad), color=ORANGE, lw=0.7, label="filter's error")
    TIME.line(whole, trace.time_s, np.degrees(length(trace.error_rad)), color=INK, label="from the target")
    whole.set(yscale="log", ylim=(0.02, 250))
    _within(near, np.degrees(study.burn.pointing_rad), trace.time_s, np.degrees(trace.error_rad))
    legend_below(figure)


def _rates(study: Study, trace: FlightRecord, figure: Figure) -> None:
    whole, near = _panels(study, trace, figure, ["Rate (deg/s)"] * 2)
    TIME.xyz(whole, trace.time_s, np.degrees(trace.rate_rad_s))
    _within(near, np.degrees(study.burn.rate_rad_s), trace.time_s, np.degrees(trace.rate_rad_s))
    legend_below(figure)


def _pulses(study: Study, trace: FlightRecord, figure: Figure) -> None:
    panels = _panels(study, trace, figure, [f"Nozzle {number} (s)" for number in range(1, 5)])
    for axes, open_s in zip(panels, trace.open_s.T, strict=True):
        TIME.dots(axes, trace.time_s, open_s, color=BLUE, label="time open in a period")
        axes.set_ylim(-0.05 * study.vehicle.period_s, 1.05 * study.vehicle.period_s)
    legend_below(figure)


def _fuel(study: Study, trace: FlightRecord, figure: Figure) -> None:
    vehicle = study.vehicle
    fuel, centre = _panels(study, trace, figure, ["Fuel used (kg)", "Centre of mass moved (mm)"])
    TIME.line(fuel, trace.time_s, trace.used_kg, color=INK, label="used")
    fuel.axhline(vehicle.fuel_kg, color=INK, linestyle=":", linewidth=0.9, label="most that the proof covers")
    TIME.xyz(centre, trace.time_s, -1e3 * np.outer(list(map(vehicle.emptied, trace.used_kg)), vehicle.tank_m))
    legend_below(figure)


def _runs(study: Study, scores: Sequence[FlightScore], figure: Figure) -> None:
    def each(name: str) -> Floats:
        return np.array([getattr(score, name) for score in scores], float)

    burn, seeds = study.burn, each("seed")
    panels = {
        "Time to capture (s)": (each("capture_s"), burn.settled_by_s),
        "Worst pointing in the burn (deg)": (np.degrees(each("pointing_rad")), np.degrees(burn.pointing_rad)),
        "Worst rate in the burn (deg/s)": (np.degrees(each("rate_rad_s")), np.degrees(burn.rate_rad_s)),
        "Fuel used by the burn's end (kg)": (each("used_kg"), study.vehicle.fuel_kg),
        "Disturbance gain: true state, ideal thrust": (each("ideal_gain"), study.design.disturbance_gain),
        "Disturbance gain: filter and pulses": (each("flown_gain"), study.design.disturbance_gain),
    }
    grid = figure.subplots(3, 2, sharex=True)
    for axes, (title, (values, limit)) in zip(grid.flat, panels.items(), strict=True):
        for odd, colour, marker, label in ((0, BLUE, "s", "errors at their bounds"), (1, ORANGE, "o", "within them")):
            these = seeds % 2 == odd
            axes.plot(seeds[these], values[these], marker, color=colour, markersize=3.5, label=label)
        axes.axhline(limit, color=INK, linestyle=":", linewidth=0.9, label="limit, or designed gain")
        axes.set(title=title, ylim=(0, 1.1 * max(limit, values[np.isfinite(values)].max(initial=0))))
        axes.set_xlim(seeds[0] - 1, seeds[-1] + 1)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for axes in grid[-1]:
        axes.set_xlabel("Seed")
    legend_below(figure)
