"""`simulate`, `montecarlo` and `plan`."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from pipelines.cli.options import JobsOption, JsonOption, OnlyOption, OutOption, SchedulerOption, SeedOption, comma_list

if TYPE_CHECKING:
    from pipelines.studies.simulation.setup import SimulationSetup

ScenarioArgument = Annotated[
    Path,
    Argument(metavar="SCENARIO", help="A scenario file, or the name of one that comes with postpass, like survey."),
]
MissionOption = Annotated[
    Path | None,
    Option("--mission", "-m", metavar="FILE", help="The mission file. [default: mission.toml beside the scenario]"),
]
SetOption = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario. May be repeated.")
]
ManoeuvreOption = Annotated[str | None, Option(metavar="NAME", help="Fly this one of the scenario's manoeuvres.")]


def simulate(
    scenario: ScenarioArgument,
    mission: MissionOption = None,
    out: OutOption = Path("simulated"),
    seed: SeedOption = 0,
    changes: SetOption = None,
    manoeuvre: ManoeuvreOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a scenario's telemetry, and its truth."""
    from pipelines.cli.terminal import print_json, say, show_table, working

    with working() as progress:
        from pipelines.studies.simulation.output import TELEMETRY, write_simulation

        setup = _setup(scenario, mission, changes, seed, manoeuvre)
        progress("Simulating (the first run also compiles)")
        found = write_simulation(setup, out, changes or ())
    if as_json:
        return print_json(found)
    rows: list[tuple[str, ...]]
    if "compensation" in found:
        rows = [
            (
                way,
                f"{f['dipole_rms_A_m2']:.2e}",
                _cut(f["dipole_cut_by"]),
                f"{f['torque_rms_N_m']:.2e}",
                _cut(f["torque_cut_by"]),
            )
            for way, f in found["compensation"]["ways"].items()
        ]
        show_table(
            ("compensation", "dipole left, RMS A m2", "share", "its torque, RMS N m", "share"), rows, (1, 2, 3, 4)
        )
    if held := found.get("scan_loop"):
        rows = [
            (f"{name} error", *(f"{rms:.2e}" for rms in held[f"{name}_rms_rad_s"])) for name in ("control", "estimate")
        ]
        show_table(("scan loop, RMS rad/s", *"xyz"), rows, (1, 2, 3))
    say(f"Wrote {', '.join(found['files'])} in {out}.")
    return say(f"Analyse it with: postpass run {out / TELEMETRY} -m {out / 'mission.toml'} -o {out / 'out'}")


def montecarlo(
    scenario: ScenarioArgument,
    mission: MissionOption = None,
    out: OutOption = Path("montecarlo"),
    runs: Annotated[int, Option("--runs", "-n", min=1, max=100_000, metavar="N", help="How many seeds.")] = 100,
    only: OnlyOption = None,
    seed: SeedOption = 0,
    changes: SetOption = None,
    manoeuvre: ManoeuvreOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test the error bars and verdicts on many seeds."""
    from pipelines.cli.terminal import print_json, say, working

    with working() as progress:
        from pipelines.studies.simulation.montecarlo import monte_carlo
        from pipelines.studies.simulation.output import StudyFolder
        from pipelines.studies.simulation.plots import montecarlo_plots

        setup = _setup(scenario, mission, changes, seed, manoeuvre, is_for_cluster=bool(scheduler))
        folder = StudyFolder(setup, out, "montecarlo.json", changes or ())
        tallies = monte_carlo(setup, runs, comma_list(only), jobs, progress, scheduler)
        analyses = {name: tally.summary() for name, tally in tallies.items()}
        found = folder.write({"runs": runs, "analyses": analyses}, montecarlo_plots(tallies))
    if as_json:
        return print_json(found)
    for name, analysis in found["analyses"].items():
        _show_tally(name, analysis)
    return say(f"\nWrote {', '.join(found['files'])} in {out}.")


def plan(
    scenario: ScenarioArgument,
    mission: MissionOption = None,
    out: OutOption = Path("plan"),
    wants: Annotated[
        list[str] | None,
        Option("--want", metavar="NAME=SIGMA", help='An accuracy, like "magcal.bias=50 nT". May be repeated.'),
    ] = None,
    durations: Annotated[
        str | None,
        Option(
            "--durations",
            "--durations-s",
            metavar="LIST",
            help="Like 10min,1h; or seconds, like 600,3600. [default: seven, up to duration_s]",
        ),
    ] = None,
    runs: Annotated[int, Option("--runs", "-n", min=1, max=1000, metavar="N", help="Seeds for each duration.")] = 3,
    seed: SeedOption = 0,
    changes: SetOption = None,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the shortest manoeuvre for a wanted accuracy."""
    from pipelines.cli.terminal import print_json, say, working

    with working() as progress:
        from pipelines.studies.simulation.output import StudyFolder
        from pipelines.studies.simulation.planning import plan_manoeuvres
        from pipelines.studies.simulation.plots import plan_plot

        setup = _setup(scenario, mission, changes, seed, None)
        folder = StudyFolder(setup, out, "plan.json", changes or ())
        manoeuvre_plan = plan_manoeuvres(setup, wants or (), runs, _durations_s(durations), jobs, progress)
        found = folder.write(manoeuvre_plan.summary(), [plan_plot(manoeuvre_plan)] if manoeuvre_plan.units else [])
    if as_json:
        return print_json(found)
    _show_plan(found)
    return say(f"Wrote {', '.join(found['files'])} in {out}.")


def _setup(
    scenario: Path,
    mission: Path | None,
    changes: list[str] | None,
    seed: int,
    manoeuvre: str | None,
    is_for_cluster: bool = False,
) -> "SimulationSetup":
    from pipelines.cli.terminal import say
    from pipelines.studies.simulation.output import notes_on
    from pipelines.studies.simulation.setup import load_setup

    setup = load_setup(scenario, mission, changes or ())
    if is_for_cluster:  # a cluster's workers stand in other folders
        setup = load_setup(setup.file.path.absolute(), setup.mission_file.path.absolute(), changes or ())
    setup = replace(setup, seed=seed)
    for note in notes_on(setup):
        say(f"note: {note}", stderr=True)
    return setup if manoeuvre is None else setup.with_manoeuvre(manoeuvre)


def _durations_s(text: str | None) -> list[float]:
    from ingest.errors import InputError, quoted
    from pipelines.runs.windows import UNITS_S

    def seconds(word: str) -> float:
        unit = next(filter(word.endswith, UNITS_S), "s")
        return float(word.removesuffix(unit)) * UNITS_S[unit]

    with suppress(ValueError):
        durations_s = list(map(seconds, comma_list(text)))
        if all(1 <= each < math.inf for each in durations_s):
            return durations_s
    cause = f"{quoted(text)} is not a list of seconds, or of durations."
    raise InputError("--durations", cause, "Write it like 600,1200 or 10min,1h.")


def _cut(by: float | None) -> str:
    return "" if by is None or by == 1 else f"1/{by:.3g}"


def _show_tally(name: str, analysis: Mapping[str, Any]) -> None:
    from ingest.errors import listed
    from pipelines.cli.terminal import as_text, say, show_table

    verdicts = ", ".join(f"{count} {verdict}" for verdict, count in analysis["verdicts"].items() if count)
    wild = analysis["seeds_past_5_sigma"]
    off = f"; {len(wild)} of the good past 5 sigma" + f" (seeds {listed(map(str, wild))})" * bool(wild)
    say("\n", as_text(f"{name}: ", "bold"), verdicts, off * bool(analysis["parameters"] or "history" in analysis))
    if history := analysis.get("history"):
        degrees, sigmas = history["rms_deg"], history["rms_sigmas"]
        say(
            f"RMS error: {degrees['median']:.2g} deg, at worst {degrees['worst']:.2g}; ",
            f"{sigmas['median']:.2f} sigmas, at worst {sigmas['worst']:.2f}",
        )
    for seed, reason in list(analysis["not_good"].items())[:1]:
        say(f"seed {seed}: {reason}")
    rows = [
        (
            entry,
            p["unit"],
            str(p["runs"]),
            *("" if p[key][k] is None else f"{p[key][k]:.2e}" for key in ("bias", "spread", "sigma")),
            "" if p["inside_95"][k] is None else f"{p['inside_95'][k]:.1%}",
        )
        for p in analysis["parameters"].values()
        for k, entry in enumerate(p["entries"])
    ]
    if rows:
        show_table(("", "unit", "runs", "bias", "spread", "stated sigma", "inside 95 %"), rows, (2, 3, 4, 5, 6))


def _show_plan(found: Mapping[str, Any]) -> None:
    from pipelines.cli.terminal import as_text, say, show_table

    for name, forecast in found["manoeuvres"].items():
        enough = (
            f"meets what is wanted from {forecast['shortest_s']:g} s"
            if forecast["shortest_s"]
            else forecast["obstacle"]
        )
        say(as_text(name, "bold"), f": {enough}" * bool(enough))
        rows = [
            (
                source,
                found["units"][source],
                *("-" if sigma is None else f"{float(f'{sigma:.2g}'):g}" for sigma in sigmas),
            )
            for source, sigmas in forecast["sigma"].items()
        ]
        header = ("worst sigma; - if not good", "unit", *(f"{duration_s:g} s" for duration_s in forecast["duration_s"]))
        show_table(header, rows, range(2, len(header)))
        if varying := forecast["varies_with_seed"]:
            say(f"The seeds differ widely in {', '.join(varying)}: raise -n, or leave less of the scenario to chance.")
        say()
    if best := found["best"]:
        say(as_text("shortest: ", "bold green"), f"{best['manoeuvre']}, for {best['duration_s']:g} s.")
    elif found["wanted"]:
        say(as_text("none will do: ", "bold red"), "try a longer duration_s, or richer manoeuvres.")
