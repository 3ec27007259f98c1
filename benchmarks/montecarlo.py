"""Can the error bars, the verdicts and the plans be believed? The full study, on the scenarios that we ship.

python -m benchmarks.montecarlo [STUDY ...]

The studies are coverage, fast_tumble, nadir, detumble, inertia, cold_starts, sweep, plan, canceller and scan_loop.
Each may be given its number of seeds, as in `nadir=20`. One that is named after a scenario also takes its first seed,
as in `nadir=20=100`.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from analysis.arrays import rms
from pipelines.core.parallel.work import in_parallel
from pipelines.studies.simulation.dipole_compensation import compare_compensation
from pipelines.studies.simulation.montecarlo import monte_carlo
from pipelines.studies.simulation.planning import plan_manoeuvres
from pipelines.studies.simulation.scan_rate_control import hold_scan
from pipelines.studies.simulation.setup import load_setup
from pipelines.studies.simulation.true_pass import fly

COVERAGE_RUNS, INERTIA_RUNS, SWEEP_RUNS, PLAN_RUNS, CANCELLER_RUNS = 200, 100, 30, 50, 10
COLD_STARTS, JOINT_FIT_RUNS = 100, 100
CROSS_CHECKS = ("least_squares", "instrumental_variables")
SCAN = "motion.legs=[{axis=[0,0,1], rate_deg_s=0.06}]"


def slews(keys):
    return f"motion.legs=[{{{keys}, duration_s=55}}, {{duration_s=8}}]"


SWEEP = {
    "calibration": {
        "20 minutes": ["duration_s=1200"],
        "5 minutes": ["duration_s=300"],
        "tumble of 0.1 deg/s": ["motion.rate_deg_s=0.1"],
        "held still": ["motion={rate_deg_s=0, legs=[{}]}"],
        "held still in a 20 deg orbit": ["motion={rate_deg_s=0, legs=[{}]}", "orbit.inclination_deg=20"],
        "field 150 nT off the model": ["field.wander_nT=150"],
        "bias drifting by 300 nT": ["magnetometer.drift_nT=300"],
    },
    "helmholtz": {
        "tilts of 3 deg": ["motion.sway.amplitude_deg=[3,3,0]"],
        "1 minute": ["duration_s=60"],
        "drifting gyro bias": ["gyro.bias_walk_rad_s_per_sqrt_s=1e-6"],
    },
    "tumble": {
        "20 minutes": ["duration_s=1200"],
        "5 minutes": ["duration_s=300"],
        "spin of 3 deg/s about z": ["motion.rate_deg_s=[0,0,3]"],
        "at rest": ["motion.rate_deg_s=0", "dipole.constant_A_m2=2e-4"],
        "field 100 nT off the model": ["field.wander_nT=100"],
        "drifting gyro bias": ["gyro.bias_walk_rad_s_per_sqrt_s=1e-6"],
        "inertia 5 % off, as stated": ["body.inertia_relative_sigma=0.05"],
    },
    "slews": {
        "slews of 0.2 deg": [slews("angle_deg=0.2")],
        "slews of 30 deg": [slews("angle_deg=30")],
        "slews about z alone": [slews("axis=[0,0,1], angle_deg=5")],
        "held still": ["motion.legs=[{duration_s=100}]"],
        "5 minutes": ["duration_s=300"],
        "logged at 0.5 Hz": ["period_s=2"],
        "a walking dipole and ten times the drag": ["dipole.walk_A_m2_per_sqrt_s=0.01", "body.drag.area_m2=20"],
    },
    "stars": {
        "as shipped": [],
        "10 minutes": ["duration_s=600"],
        "5 minutes": ["duration_s=300"],
        "no calibration": ["star_camera.calibration_stars=0"],
        "a fifth of the sway": ["motion.sway.amplitude_deg=[0.0024,0.0018,0.004]"],
        "out of focus by 0.25 px": ["star_camera.defocus_px=0.25"],
        "drifting gyro bias": ["gyro.bias_walk_rad_s_per_sqrt_s=1e-8"],
    },
    "survey": {
        "the scan alone, 1 hour": ["duration_s=3600", SCAN],
        "inertia 5 % off, as stated, 1 hour": ["duration_s=3600", "body.inertia_relative_sigma=0.05"],
    },
}


def stage_of(name, changes=()):
    """The mission file states the inertia's error, if there is one."""
    setup = load_setup(Path(name), None, changes)
    if sigma := setup.scenario.body.inertia_relative_sigma:
        body = setup.mission.body.model_copy(update={"inertia_relative_sigma": sigma})
        mission_file = replace(setup.mission_file, mission=setup.mission.model_copy(update={"body": body}))
        setup = replace(setup, mission_file=mission_file)
    return setup


def ran(tallies):
    return {name: tally for name, tally in tallies.items() if tally.verdicts["skipped"] < len(tally.runs)}


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*cells):
    print(f"\n| {' | '.join(cells)} |\n{'|---' * len(cells)}|")


def coverage(seeds=COVERAGE_RUNS):
    header("scenario", "parameter", "good runs", "inside 95 %", "by entry", "past 5 sigma")
    for name in ("calibration", "helmholtz", "tumble", "survey"):
        for analysis, tally in ran(monte_carlo(stage_of(name), seeds)).items():
            for parameter, spread in tally.spreads.items():
                inside, wild = 100 * spread.inside, int((np.abs(spread.in_sigmas) > 5).any(axis=1).sum())
                by_entry = f"{inside.min():.1f} to {inside.max():.1f}"
                row(name, f"{analysis}.{parameter}", len(spread.errors), f"{inside.mean():.1f}", by_entry, wild)


def joint_fit(scenario, seeds=JOINT_FIT_RUNS, first_seed=0):
    """Every value of the joint fit, on one scenario with its mission file as shipped."""
    print_joint_fit(ran(monte_carlo(replace(load_setup(Path(scenario)), seed=first_seed), seeds)))


def print_joint_fit(tallies):
    pooled = []
    header("parameter", "good runs", "inside 95 %", "RMS error in sigmas", "worst", "RMS error")
    for analysis, tally in tallies.items():
        for name, spread in tally.spreads.items():
            if np.isfinite(sigmas := np.abs(spread.in_sigmas)).all():
                pooled += [sigmas.ravel()] * (name not in CROSS_CHECKS)
                cells = f"{100 * spread.inside.mean():.1f}", f"{rms(sigmas):.2f}", f"{sigmas.max():.1f}"
                row(f"{analysis}.{name}", len(sigmas), *cells, f"{rms(spread.errors):.2g} {spread.unit}")
    if pooled:
        sigmas = np.concatenate(pooled)
        cells = f"{100 * np.mean(sigmas < 1.96):.1f}", f"{rms(sigmas):.2f}", f"{sigmas.max():.1f}"
        row(f"all {len(sigmas):,} entries of the joint fit", "", *cells, "")
    header("analysis", "good", "seeds past 5 sigma", "seeds not good", "reported and not scored")
    for analysis, tally in tallies.items():
        unscored = sorted({name for run in tally.good.values() for name in run.unscored})
        lists = (tally.outlier_seeds, sorted(tally.runs.keys() - tally.good.keys()), unscored)
        row(analysis, f"{len(tally.good)} of {len(tally.runs)}", *(", ".join(map(str, each)) for each in lists))
    for name, figures in tallies["attitude"].summary().get("history", {}).items():
        print("\nAttitude, {}: median {median:.3f}, worst {worst:.3f}".format(name, **figures))


def inertia(seeds=INERTIA_RUNS):
    """The inertia paper's table 1."""
    header("method", "figure, kg m2", "xx", "yy", "zz", "xy", "xz", "yz")
    spreads = monte_carlo(stage_of("slews"), seeds)["inertia"].spreads
    methods = {"least_squares": "least squares", "instrumental_variables": "instruments", "inertia": "joint fit"}
    for name in filter(spreads.__contains__, methods):
        method, summary = methods[name], spreads[name].summary()
        for figure in ("bias", "spread", *["sigma", "inside_95"] * (name != "least_squares")):
            spec = ".0%" if figure == "inside_95" else ".4f"
            row(method, figure, *(f"{summary[figure][entry]:{spec}}" for entry in (0, 4, 8, 1, 2, 5)))


def cold_starts(seeds=COLD_STARTS):
    header(
        "scenario", "good", "good and lost", "RMS error, deg: median, worst", "in sigmas", "dipoles good, and % inside"
    )
    for name in ("magnetometer-only", "gyroless"):
        tallies = monte_carlo(stage_of(name), seeds)
        attitude, dipole = tallies["attitude"], tallies["dipole"]
        history = ["{median:.2f}, {worst:.2f}".format(**each) for each in attitude.summary()["history"].values()]
        inside = f"{len(dipole.good)} ({100 * dipole.spreads['constant'].inside.mean():.0f})"
        row(name, f"{len(attitude.good)} of {seeds}", len(attitude.outlier_seeds), *history, inside)


def sweep(seeds=SWEEP_RUNS):
    header("scenario", "change", "good, and % of their values inside the 95 % interval", "seeds past 5 sigma")
    good = wild = 0
    for name, settings in SWEEP.items():
        for words, changes in settings.items():
            tallies, cells = ran(monte_carlo(stage_of(name, changes), seeds)), []
            for analysis, tally in tallies.items():
                spreads = (spread for name, spread in tally.spreads.items() if name not in CROSS_CHECKS)
                inside = [np.abs(spread.in_sigmas).ravel() < 1.96 for spread in spreads]
                share = f" ({100 * np.concatenate(inside).mean():.0f})" if inside else ""
                cells.append(f"{analysis} {len(tally.good)}{share}")
                good, wild = good + len(tally.good), wild + len(tally.outlier_seeds)
            off = [f"{analysis} {seed}" for analysis, tally in tallies.items() for seed in tally.outlier_seeds]
            row(name, words, ", ".join(cells), ", ".join(off))
    print(f"\n{wild} of {good} good results are more than five sigmas off.")


def plan(seeds=PLAN_RUNS):
    header("scenario", "manoeuvre", "duration, s", "planned sigma over the worst entry's RMS error")
    for name, duration_s in (("candidates", 1400), ("candidates", 3600), ("slews", 600)):
        setup = stage_of(name)
        manoeuvre_plan = plan_manoeuvres(setup, (), durations_s=[duration_s])
        for manoeuvre, forecast in manoeuvre_plan.forecasts.items():
            true_pass = setup.with_manoeuvre(manoeuvre) if setup.scenario.manoeuvres else setup
            tallies, ratios = monte_carlo(replace(true_pass.with_duration(duration_s), seed=1000), seeds), []
            for source in manoeuvre_plan.units:
                (analysis, parameter), (sigma,) = source.split(".", 1), forecast.sigma(source)
                if np.isfinite(sigma):
                    errors = tallies[analysis].spreads[parameter].errors
                    ratios.append(f"{parameter} {sigma / np.sqrt(np.mean(errors**2, axis=0)).max():.2f}")
            row(name, manoeuvre, duration_s, ", ".join(ratios))


def compensated(setup):
    settings = setup.scenario.canceller
    return compare_compensation(fly(setup, setup.scenario.duration_s + settings.duration_s), settings).summary()["ways"]


def canceller(seeds=CANCELLER_RUNS):
    header("dipole", "compensation", "dipole left, RMS A m2", "cut by", "torque cut by")
    step = "dipole.steps=[{at_s=18000, change_A_m2=[-0.0053, 0.0033, 0.0021]}]"
    for words, changes in (("as shipped", []), ("with an unforeseen step", [step])):
        setup = stage_of("canceller", changes)
        runs = list(in_parallel(compensated, [replace(setup, seed=seed) for seed in range(seeds)], None))
        for way in runs[0]:
            cells = []
            for key, spec in (("dipole_rms_A_m2", ".1e"), ("dipole_cut_by", ".0f"), ("torque_cut_by", ".0f")):
                low, middle, high = np.quantile([run[way][key] for run in runs], [0, 0.5, 1])
                cells.append(f"{middle:{spec}} ({low:{spec}} to {high:{spec}})")
            row(words, way, *cells)


def held(setup):
    return hold_scan(setup, setup.scenario.scan_loop).summary()


def scan_loop(seeds=CANCELLER_RUNS):
    header("error, RMS rad/s", "median of the worst axis", "worst of any")
    runs = list(in_parallel(held, [replace(stage_of("stars"), seed=seed) for seed in range(seeds)], None))
    for name in ("control", "estimate"):
        worst = [run[f"{name}_rms_rad_s"].max() for run in runs]
        row(name, f"{np.median(worst):.1e}", f"{max(worst):.1e}")


if __name__ == "__main__":
    every = (coverage, inertia, cold_starts, sweep, plan, canceller, scan_loop)
    studies = {study.__name__: study for study in every}
    studies |= {name.replace("-", "_"): partial(joint_fit, name) for name in ("fast-tumble", "nadir", "detumble")}
    for wanted in sys.argv[1:] or studies:
        name, *count = wanted.split("=")
        studies[name](*map(int, count))
