"""Can the error bars and the verdicts be believed? Many seeds of one scenario, each against its own truth."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.arrays import Floats
from analysis.results import Verdict
from pipelines.core.display import entry_names
from pipelines.core.progress import Progress
from pipelines.studies.simulation.scoring import ScoredAnalysis, scored_runs
from pipelines.studies.simulation.setup import SimulationSetup

INSIDE_SIGMAS = 1.96
OUTLIER_SIGMAS, MAX_ATTITUDE_SIGMAS = 5.0, 3.0


@dataclass(frozen=True, eq=False)
class ErrorStatistics:
    """One parameter: a row for each good run that has it, and a column for each entry."""

    entries: list[str]
    unit: str
    errors: Floats
    sigmas: Floats

    @property
    def in_sigmas(self) -> Floats:
        return self.errors / self.sigmas

    @property
    def inside(self) -> Floats:
        """The share of runs whose 95 % interval holds the truth, for each entry; NaN if it has no sigma."""
        return np.asarray(np.mean(np.heaviside(INSIDE_SIGMAS - np.abs(self.in_sigmas), 0), axis=0))

    def summary(self) -> dict[str, Any]:
        return {
            "unit": self.unit,
            "runs": len(self.errors),
            "entries": self.entries,
            "bias": self.errors.mean(axis=0),
            "spread": self.errors.std(axis=0, ddof=1) if len(self.errors) > 1 else np.nan * self.errors[0],
            "sigma": np.sqrt(np.mean(self.sigmas**2, axis=0)),
            "inside_95": self.inside,
        }


@dataclass(frozen=True, eq=False)
class MonteCarloRuns:
    """One analysis, by seed."""

    runs: Mapping[int, ScoredAnalysis]

    @property
    def verdicts(self) -> dict[str, int]:
        counts = Counter(run.verdict for run in self.runs.values())
        return {str(verdict): counts[verdict] for verdict in Verdict}

    @property
    def good(self) -> dict[int, ScoredAnalysis]:
        return {seed: run for seed, run in self.runs.items() if run.verdict == Verdict.GOOD}

    @property
    def outlier_seeds(self) -> list[int]:
        """The seeds of good runs with an entry over five sigmas off, or an attitude over three sigmas off in RMS."""
        return [
            seed
            for seed, run in self.good.items()
            if any(np.any(np.abs(run.errors[name]) > OUTLIER_SIGMAS * p.sigma) for name, p in run.parameters.items())
            or (run.attitude_rms and run.attitude_rms[1] > MAX_ATTITUDE_SIGMAS)
        ]

    @property
    def spreads(self) -> dict[str, ErrorStatistics]:
        spreads, good = {}, self.good.values()
        for name, like in {name: p for run in good for name, p in run.parameters.items()}.items():
            having = [run for run in good if name in run.parameters]
            errors = np.array([run.errors[name].ravel() for run in having])
            sigmas = np.array([run.parameters[name].sigma.ravel() for run in having])
            spreads[name] = ErrorStatistics(entry_names(name, like.value.shape), like.unit, errors, sigmas)
        return spreads

    def summary(self) -> dict[str, Any]:
        attitude_rms = np.array([run.attitude_rms for run in self.good.values() if run.attitude_rms]).reshape(-1, 2)
        history = {
            name: {"median": np.median(values), "worst": values.max()}
            for name, values in zip(("rms_deg", "rms_sigmas"), attitude_rms.T, strict=True)
            if len(values)
        }
        return {
            **({"history": history} if history else {}),
            "verdicts": self.verdicts,
            "seeds_past_5_sigma": self.outlier_seeds,
            "not_good": {seed: run.reason for seed, run in self.runs.items() if run.verdict != Verdict.GOOD},
            "parameters": {name: spread.summary() for name, spread in self.spreads.items()},
        }


def monte_carlo(
    setup: SimulationSetup,
    runs: int,
    only: Sequence[str] | None = None,
    jobs: int | None = None,
    progress: Progress = lambda _: None,
    scheduler: str | None = None,
) -> dict[str, MonteCarloRuns]:
    """Simulate and analyse many seeds, counting up from the setup's own, and give the runs by analysis."""
    seeds = range(setup.seed, setup.seed + runs)
    done = scored_runs([replace(setup, seed=seed) for seed in seeds], only, jobs, progress, scheduler)
    return {name: MonteCarloRuns({seed: run[name] for seed, run in zip(seeds, done, strict=True)}) for name in done[0]}
