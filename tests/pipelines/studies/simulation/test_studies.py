"""Small, seeded runs of `montecarlo`, `plan` and the canceller. The full study is in benchmarks/."""

import json

import numpy as np
import pytest

from analysis import Parameter, Verdict
from analysis.simulation.canceller import Canceller
from pipelines.studies.simulation.dipole_compensation import BOTH, FORWARD, compare_compensation
from pipelines.studies.simulation.montecarlo import MonteCarloRuns, monte_carlo
from pipelines.studies.simulation.planning import plan_manoeuvres
from pipelines.studies.simulation.scoring import ScoredAnalysis, scored_run
from pipelines.studies.simulation.true_pass import fly


def test_a_tally_counts_what_it_is_given():
    def run(verdict, error):
        parameter = Parameter(np.zeros(3), np.full(3, 2.0), "nT")
        return ScoredAnalysis(Verdict(verdict), "why", {"bias": parameter}, {"bias": np.array([error, 0, 1.0])})

    found = MonteCarloRuns({4: run("good", 1), 5: run("good", 11), 6: run("weak", 99), 7: run("good", -3)}).summary()
    assert (found["verdicts"]["good"], found["seeds_past_5_sigma"], found["not_good"]) == (3, [5], {6: "why"})
    bias = found["parameters"]["bias"]
    assert [bias[key][0] for key in ("bias", "spread", "sigma", "inside_95")] == pytest.approx([3, 52**0.5, 2, 2 / 3])


@pytest.mark.long
@pytest.mark.parametrize(("name", "analyses"), [("helmholtz", ["magcal"]), ("tumble", ["attitude", "dipole"])])
def test_the_error_bars_hold_the_truth_and_are_not_padded(setup, name, analyses):
    tallies = monte_carlo(setup(name, "duration_s=1200"), 14, analyses, jobs=1)
    for analysis in analyses:
        sigmas = np.concatenate([spread.in_sigmas.ravel() for spread in tallies[analysis].spreads.values()])
        assert (len(tallies[analysis].good), tallies[analysis].outlier_seeds) == (14, [])
        assert 0.5 < np.sqrt(np.mean(sigmas**2)) < 1.3


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "change", "seed"),
    [
        ("tumble", "field.wander_nT=100", 22),  # the field's error passed for a late step
        ("calibration", "duration_s=300", 13),  # a real term was dropped
        ("calibration", "duration_s=300", 19),
        ("calibration", "magnetometer.drift_nT=300", 8),  # drift passed for a temperature term
        ("calibration", "magnetometer.drift_nT=300", 24),
        ("fast-tumble", "duration_s=5700", 6),  # the momentum's mirror image settled sooner than the truth
        ("fast-tumble", "duration_s=5700", 24),  # a dropped term was reported with its narrowed sigma
    ],
)
def test_what_is_not_modelled_gives_no_confident_wrong_number(setup, name, change, seed):
    runs = scored_run(setup(name, change, seed=seed)).values()
    assert {"good", "weak"} & {run.verdict for run in runs}
    assert [MonteCarloRuns({seed: run}).outlier_seeds for run in runs] == [[]] * len(runs)


def test_the_command_gives_the_same_on_two_processes_and_draws(postpass, tmp_path):
    line = "montecarlo helmholtz --set duration_s=300 --only magcal -n 2"
    alone = json.loads(postpass(f"{line} --jobs 1 --json").stdout)["analyses"]["magcal"]["parameters"]["bias"]
    assert "inside 95 %" in postpass(f"{line} --jobs 2").stdout
    both = json.loads((tmp_path / "montecarlo/montecarlo.json").read_text())["analyses"]["magcal"]["parameters"]["bias"]
    assert both["bias"] == pytest.approx(alone["bias"], rel=1e-4)
    assert {path.stem for path in tmp_path.glob("montecarlo/*.png")} == {"verdicts", "coverage", "errors"}


@pytest.mark.long
def test_a_plan_picks_the_richest_turn_and_agrees_with_monte_carlo(setup):
    candidates = setup("candidates")
    manoeuvre_plan = plan_manoeuvres(candidates, ["magcal.bias=0.01 uT"], 2, [300, 1400], jobs=1)
    assert (manoeuvre_plan.wanted, manoeuvre_plan.best) == ({"magcal.bias": pytest.approx(10)}, ("tumble", 1400))
    assert "magcal.bias" in manoeuvre_plan.forecasts["drift"].obstacle(manoeuvre_plan.wanted, manoeuvre_plan.units)
    errors = (
        monte_carlo(candidates.with_manoeuvre("tumble").with_duration(1400), 20, ["magcal"], 1)["magcal"]
        .spreads["bias"]
        .errors
    )
    ratio = manoeuvre_plan.forecasts["tumble"].sigma("magcal.bias")[1] / np.sqrt(np.mean(errors**2, axis=0)).max()
    assert 1 / 1.5 < ratio < 1.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--want magcal.bias=50", "needs a unit"),
        ("--want 'magcal.bais=50 nT'", "Did you mean 'magcal.bias'"),
        ("--want 'magcal.bias=5 kg'", "cannot be converted"),
        ("--durations-s soon", "not a list of seconds"),
    ],
)
def test_a_plan_refuses_what_it_cannot_read(postpass, options, words):
    done = postpass(f"plan candidates {options}")
    assert (done.exit_code, words in done.stderr) == (2, True)


def test_a_plan_that_nothing_meets_says_so(postpass, tmp_path):
    done = postpass("plan helmholtz --want 'magcal.bias=0.001 nT' --durations 200,6min -n 1 --jobs 1")
    assert "200 s" in done.stdout and "360 s" in done.stdout and " nT, where 0.001 is wanted" in done.stdout
    assert "none will do" in done.stdout
    assert (tmp_path / "plan/plan.png").stat().st_size > 5000


def test_the_canceller_has_steps_and_a_limit():
    assert Canceller(0.6, 5e-5).makes(np.array([1.0, -7e-5, 2e-5])) == pytest.approx([0.6, -5e-5, 0])


def test_feedback_beats_the_papers_figures_and_feed_forward_alone(setup):
    true_pass = fly(canceller := setup("canceller", "duration_s=8000", "canceller.duration_s=6000"), 14000)
    ways = compare_compensation(true_pass, canceller.scenario.canceller).summary()["ways"]
    assert ways[BOTH]["dipole_rms_A_m2"] < min(5.3e-4, ways[FORWARD]["dipole_rms_A_m2"] / 1.5)
    assert ways[BOTH]["dipole_cut_by"] > 80


@pytest.mark.usefixtures("no_plots")
def test_the_filters_tuning_goes_into_a_table(postpass, tmp_path):
    postpass("simulate tumble --set duration_s=1200 -o s")
    field = '{ name = "noise", type = "f64", source = "dipole.tuning.momentum_noise", unit = "1e-6 N m s" }'
    with (tmp_path / "s/mission.toml").open("a") as mission:
        mission.write(f'\n[[uplink]]\nfile = "t.json"\nformat = "json"\nfields = [{field}]\n')
    assert postpass("run s/telemetry -m s/mission.toml -o out").exit_code == 0
    # The gyro's noise times the inertia, which runs from 0.008 to 0.044.
    assert 1 < json.loads((tmp_path / "out/uplink/t.json").read_text())["values"]["noise"] < 5
