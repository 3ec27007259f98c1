"""Which manoeuvre gives a parameter soonest? Each is simulated at several lengths, and analysed as a pass would be.

So the prediction holds all that a run allows for: the field model's error, the inertia's, and the verdict rules.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from analysis.arrays import Floats
from analysis.results import Verdict
from ingest.errors import InputError, did_you_mean, listed, quoted
from pipelines.core import units
from pipelines.core.progress import Progress
from pipelines.steps.order import uplinkable_parameters
from pipelines.studies.simulation.scoring import ScoredAnalysis, scored_runs
from pipelines.studies.simulation.setup import SimulationSetup

RUNGS = 7
RUNG_RATIO = 1.6
"""The durations tried, down from the scenario's own."""

MAX_SEED_SIGMA_RATIO = 3.0
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True, eq=False)
class Forecast:
    """One manoeuvre. `runs` holds those of each duration, which rise."""

    runs: Mapping[float, Sequence[Mapping[str, ScoredAnalysis]]]

    def sigma(self, source: str) -> list[float]:
        """The worst entry's sigma at each duration, as the RMS over the seeds; NaN unless all were good."""
        return [float(np.sqrt(np.mean(sigmas**2, axis=0).max())) for sigmas in self._sigmas(source)]

    def varies_with_seed(self, source: str) -> bool:
        """Whether the seeds differ so much, at most durations, that what the scenario leaves to chance decides."""
        worst = [sigmas.max(axis=1) for sigmas in self._sigmas(source) if np.isfinite(sigmas).all()]
        return 2 * sum(bool(each.max() > MAX_SEED_SIGMA_RATIO * each.min()) for each in worst) > len(worst)

    def _sigmas(self, source: str) -> Iterator[Floats]:
        """(seeds, entries) for each duration."""
        analysis, name = source.split(".", 1)
        for runs in self.runs.values():
            good = [run[analysis] for run in runs if analysis in run and run[analysis].verdict == Verdict.GOOD]
            sigmas = [run.parameters[name].sigma.ravel() for run in good if name in run.parameters]
            yield np.array(sigmas if len(sigmas) == len(runs) else [[np.nan]])

    def shortest_s(self, wanted: Mapping[str, float]) -> float | None:
        """The least duration from which on all is as wanted."""
        meets = np.all([np.less_equal(self.sigma(source), most) for source, most in wanted.items()], axis=0)
        first = len(meets) - int(np.argmin(np.r_[meets[::-1], False]))
        return [*self.runs, None][first] if wanted else None

    def obstacle(self, wanted: Mapping[str, float], units: Mapping[str, str]) -> str:
        """The reason why the wanted accuracy is not reached at the longest duration."""
        for source, most in wanted.items():
            if (sigma := self.sigma(source)[-1]) > most:
                reached = f"{float(f'{sigma:.2g}'):g} {units[source]}".strip()
                return f"{source} gets to {reached}, where {most:g} is wanted."
            if np.isnan(sigma):
                runs = (run[source.partition(".")[0]] for run in list(self.runs.values())[-1])
                bad = (f"{source} is {run.verdict}. {run.reason}" for run in runs if run.verdict != Verdict.GOOD)
                return next(bad, f"{source} does not stand out from zero, so the fit drops it.")
        return ""


@dataclass(frozen=True, eq=False)
class ManoeuvrePlan:
    """`wanted` holds the largest sigma for some of the parameters, whose `units` are by name."""

    forecasts: Mapping[str, Forecast]
    wanted: Mapping[str, float]
    units: Mapping[str, str]

    @property
    def best(self) -> tuple[str, float] | None:
        """The manoeuvre and its duration. Of equally short ones, that with most to spare."""

        def tightness(forecast: Forecast, duration_s: float) -> float:
            rung = list(forecast.runs).index(duration_s)
            return max(forecast.sigma(source)[rung] / most for source, most in self.wanted.items())

        met = ((forecast.shortest_s(self.wanted), name, forecast) for name, forecast in self.forecasts.items())
        ranked = sorted((needs_s, tightness(forecast, needs_s), name) for needs_s, name, forecast in met if needs_s)
        return (ranked[0][2], ranked[0][0]) if ranked else None

    def summary(self) -> dict[str, Any]:
        manoeuvres = {
            name: {
                "duration_s": list(forecast.runs),
                "sigma": {source: forecast.sigma(source) for source in self.units},
                "shortest_s": forecast.shortest_s(self.wanted),
                "varies_with_seed": [
                    source for source in self.wanted or self.units if forecast.varies_with_seed(source)
                ],
                "obstacle": forecast.obstacle(self.wanted, self.units),
            }
            for name, forecast in self.forecasts.items()
        }
        best = self.best and {"manoeuvre": self.best[0], "duration_s": self.best[1]}
        return {"wanted": self.wanted, "units": self.units, "best": best, "manoeuvres": manoeuvres}


def plan_manoeuvres(
    setup: SimulationSetup,
    wants: Sequence[str],
    seeds: int = 3,
    durations_s: Sequence[float] = (),
    jobs: int | None = None,
    progress: Progress = lambda _: None,
) -> ManoeuvrePlan:
    """Each of `wants` is like "magcal.bias=50 nT". With none, every analysis is run."""
    wanted = dict(_wanted(setup, want) for want in wants)
    longest_s = setup.scenario.duration_s
    ladder_s = [longest_s, *(float(f"{longest_s / RUNG_RATIO**rung:.2g}") for rung in range(1, RUNGS))]
    rungs_s = sorted({max(duration_s, setup.step_s) for duration_s in durations_s or ladder_s})
    candidates = {name: setup.with_manoeuvre(name) for name in setup.scenario.manoeuvres} or {"motion": setup}
    cases = list(product(candidates, rungs_s, range(setup.seed, setup.seed + seeds)))
    setups = [replace(candidates[name].with_duration(duration_s), seed=seed) for name, duration_s, seed in cases]
    only = sorted({re.split(r"[.-]", source)[0] for source in wanted})
    done = dict(zip(cases, scored_runs(setups, only, jobs, progress), strict=True))
    forecasts = {
        name: Forecast({s: [run for case, run in done.items() if case[:2] == (name, s)] for s in rungs_s})
        for name in candidates
    }
    found = {f"{a}.{name}": p.unit for run in done.values() for a in run for name, p in run[a].parameters.items()}
    shown = (
        s for s in {**found, **wanted} if s in wanted or any(np.isfinite(f.sigma(s)).any() for f in forecasts.values())
    )
    return ManoeuvrePlan(forecasts, wanted, {source: found.get(source, "") for source in shown})


def _wanted(setup: SimulationSetup, want: str) -> tuple[str, float]:
    """The parameter, and its largest sigma in the result's unit."""
    uplinkables = uplinkable_parameters(setup.mission).items()
    known = {
        f"{a}.{name}": q.unit
        for a, uplinkable in uplinkables
        for name, q in uplinkable.quantities.items()
        if not q.metric
    }
    source, _, amount = (part.strip() for part in want.rpartition("="))
    parts = re.fullmatch(rf"({NUMBER})\s*(.*)", amount)
    if not source or not parts or not 0 < float(parts[1]) < np.inf:
        raise InputError(
            "--want", f"{quoted(want)} is not a parameter and a sigma.", 'Write it like "magcal.bias=50 nT".'
        )
    if source not in known:
        remedy = f"{did_you_mean(source, known)}They are {listed(known, 30)}."
        raise InputError("--want", f"this mission has no parameter {quoted(source)}.", remedy)
    if bool(parts[2]) != bool(known[source]):
        cause = f"{source} needs a unit." if known[source] else f"{source} has no unit."
        example = f"{source}={parts[1]} {known[source]}".strip()
        raise InputError("--want", cause, f'Write it like "{example}".')
    try:
        return source, float(parts[1]) * (units.factor(parts[2], known[source]) if parts[2] else 1.0)
    except ValueError as error:
        raise InputError("--want", f"{error}.", "For a coefficient, leave the column's own unit out.") from None
