"""`postpass thrusters` as a user runs it, on the example with a short burn."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from analysis.verdict_rules import MIN_RUNS
from pipelines.mission.load import load_mission, sections_in
from pipelines.mission.thrusters import Thrusters
from pipelines.studies.thrusters.inputs import known_inertia
from pipelines.studies.thrusters.output import EXAMPLE
from pipelines.studies.thrusters.study import study_of

SHORT = (EXAMPLE / "mission.toml").read_text().replace("duration_s = 600", "duration_s = 60")
SHORT = SHORT.replace("capture_s = 160", "capture_s = 90")
TOP, BURN = "[thrusters]\n", "[thrusters.burn]\n"
TABLE = "thrusters/uplink/thruster_gains.tbl"
RATE_FIELD = '  { name = "RateGain", type = "f32", source = "thrusters.rate_gain", limits = [0, 20] },\n'


def save(folder, *changes):
    text = SHORT
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    shutil.copy(EXAMPLE / "orbit.tle", folder)
    (folder / "mission.toml").write_text(text)
    return folder / "mission.toml"


def found():
    return json.loads(Path("thrusters/results.json").read_text())["analyses"]["thrusters"]


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    mission_file = load_mission(save(tmp_path_factory.mktemp("flown")))
    study = study_of(mission_file, known_inertia(mission_file, None))
    return study, study.score(0), study.trace(0)


@pytest.fixture
def design(postpass, tmp_path, monkeypatch):
    """One run is flown, and is enough for a verdict. Nothing is drawn."""
    monkeypatch.setattr("analysis.control.verdict.MIN_RUNS", 1)
    monkeypatch.setattr("pipelines.studies.thrusters.output.render", lambda plot, formats: {"png": b""})

    def run(*changes, flags=""):
        save(tmp_path, *changes)
        return postpass(f"thrusters -n 1 {flags}")

    return run


@pytest.fixture
def unflown(design, flown, monkeypatch):
    """For what happens before and after the flights."""
    monkeypatch.setattr("pipelines.studies.thrusters.study.Study.score", lambda *_: flown[1])
    monkeypatch.setattr("pipelines.studies.thrusters.study.Study.trace", lambda *_: flown[2])
    return design


def test_it_captures_and_burns_with_the_filter_in_the_loop(flown):
    study, score, trace = flown
    phases, angle_deg = study.phases, np.degrees(np.linalg.norm(trace.error_rad, axis=1))
    assert angle_deg[phases.capture.start] > 45 and np.degrees(score.settled_rad) < 2
    assert 0.1 < np.degrees(score.filter_error_rad) < 4
    assert (trace.open_s[phases.watch] == 0).all() and (trace.open_s[phases.capture].min(axis=1) == 0).all()
    assert (trace.open_s[phases.burn].max(axis=1) == 0.5).all() and trace.is_limited[phases.capture].any()
    assert np.mean(angle_deg[phases.burn][60:]) == pytest.approx(np.degrees(study.steady_rad), rel=0.3)
    # Tsiolkovsky's equation, less what the cant wastes.
    before_kg, after_kg = 62 - trace.used_kg[[phases.burn.start, phases.burn.stop]]
    rocket_m_s = 70 * 9.80665 * np.log(before_kg / after_kg) * np.cos(np.radians(15))
    assert score.speed_m_s == pytest.approx(rocket_m_s, rel=0.005)
    assert 1 < score.ideal_gain < score.flown_gain < study.design.disturbance_gain


@pytest.mark.parametrize(
    ("change", "verdict", "why"),
    [
        ({}, "good", ""),
        ({"capture_s": np.nan}, "failed", "did not settle"),
        ({"ended": "the filter ran away"}, "failed", "the filter ran away"),
        ({"pointing_rad": 0.15}, "failed", "strayed by up to 8.59 deg"),
        ({"rate_rad_s": 0.03}, "failed", "turned at up to 1.72 deg/s"),
        ({"ideal_gain": 1.7}, "failed", "over the designed"),
    ],
)
def test_one_bad_run_fails_the_gains(flown, change, verdict, why):
    study, score, _ = flown
    result = study.result([score] * (MIN_RUNS - 1) + [replace(score, seed=7, **change)])
    assert result.verdict == verdict
    assert all(why in reason and "1 of 20 runs (first: seed 7)" in reason for reason in result.reasons)


def test_a_corner_that_no_run_met_makes_it_weak(flown):
    study, score, _ = flown
    result = replace(study, steady_rad=0.2).result([score] * MIN_RUNS)
    assert (result.verdict, "settles 11.5 deg off" in result.reasons[0]) == ("weak", True)


def test_too_few_runs_give_a_report_and_no_table(postpass, tmp_path):
    save(tmp_path, ("Discoid", "<script>"))
    done = postpass("thrusters -n 2 --jobs 1 --json")
    document, page = json.loads(done.stdout), Path("thrusters/report.html").read_text()
    assert (done.exit_code, found()["verdict"], document["uplink"]["files"]) == (3, "weak", [])
    assert [run["seed"] for run in found()["runs"]] == [0, 1]
    assert page.count("data:image/png") == 5 and "By proof" in page and "<script>" not in page
    series = pd.read_parquet("thrusters/series/thrusters.parquet")
    burnt_kg = series.filter(like="on_time").to_numpy()[:-1].sum() * 0.5 / (70 * 9.80665)
    assert series["fuel_used_kg"].iloc[-1] == pytest.approx(burnt_kg, rel=0.021)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (("fuel_kg = 2.2", "fuel_kg = 0.05"), "the fuel ran out"),
        (("thrust_N = 0.5", "thrust_N = 0.005"), "did not settle"),
        (("tumble_deg_s = 5", "tumble_deg_s = 300"), "spun too fast"),
    ],
)
def test_a_flight_that_goes_wrong_withholds_the_table(design, change, why):
    assert design(change).exit_code == 3
    assert found()["verdict"] == "failed" and why in found()["reasons"][0] and not Path(TABLE).exists()


def test_the_gains_go_up_through_the_ledger(unflown, postpass):
    assert unflown().exit_code == 0
    values = np.concatenate([np.ravel(parameter["value"]) for parameter in found()["parameters"].values()])
    np.testing.assert_allclose(np.frombuffer(Path(TABLE).read_bytes()[-56:], "<f4"), values, rtol=1e-6)
    assert "No flight data have tested it" in Path(f"{TABLE}.review.html").read_text()
    assert postpass(f"uplink verify {TABLE} thrusters").exit_code == 0
    assert postpass("uplink build thrusters").exit_code == 0
    assert Path("uplink-build/thruster_gains.tbl").read_bytes()[-56:] == Path(TABLE).read_bytes()[-56:]
    sent = Path(TABLE).read_bytes()
    assert postpass(f"uplink mark-sent {TABLE} --at now").exit_code == 0
    again = unflown()
    assert (again.exit_code, "no update needed" in again.stdout) == (0, True)
    assert unflown(("angle_weight_N_m = 0.13", "angle_weight_N_m = 0.15")).exit_code == 0
    assert Path("thrusters/uplink/thruster_gains_rollback.tbl").read_bytes() == sent


def test_gains_that_break_the_inequality_are_refused_even_by_force(unflown):
    assert unflown().exit_code == 0
    broken = (TOP, TOP + "gains = { attitude_N_m_per_rad = 1, rate_N_m_s_per_rad = 1 }\n")
    done = unflown(broken, flags='--force "trust me"')
    assert done.exit_code == 3 and "Refused. The Hamilton-Jacobi inequality cannot be met" in done.stdout
    assert (found()["verdict"], found()["parameters"], list(Path("thrusters/uplink").iterdir())) == ("failed", {}, [])
    assert unflown((TOP, TOP + "gains = { attitude_N_m_per_rad = 0.3, rate_N_m_s_per_rad = 2.6 }\n")).exit_code == 0
    assert found()["parameters"]["rate_gain"]["value"] == 2.6


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (('"AttitudeGain", type = "f32"', '"AttitudeGain", type = "u8", factor = 10'), "further than the proof"),
        ((RATE_FIELD, ""), "hold only with thrusters.rate_gain"),
        (("[0, 20]", "[0, 2]"), "outside its limits"),
    ],
)
def test_a_table_that_the_proof_does_not_cover_is_withheld(unflown, change, why):
    done = unflown(change)
    assert (done.exit_code, why in done.stdout, Path(TABLE).exists()) == (3, True, False)


def test_a_run_leaves_the_gains_table_alone_and_its_folder_is_safe(flight, no_plots, postpass):
    simulated = flight()
    done = simulated.run(
        SHORT[SHORT.index(TOP) :] + "\n[body]\ninertia_kg_m2 = [[3, 0, 0], [0, 4, 0], [0, 0, 5]]", only=["magcal"]
    )
    assert (done.exit_status, [path.name for path in done.uplink_files]) == (0, ["parameters.json", "parameters.csv"])
    refused = postpass("thrusters -o out")
    assert (refused.exit_code, "holds a run's results" in refused.stderr) == (2, True)


def measured(verdict="good", name="inertia", unit="kg m2", mission="Discoid 62 kg satellite"):
    inertia = {"value": np.diag([4.0, 7.0, 3.5]).tolist(), "sigma": np.full((3, 3), 0.01).tolist(), "unit": unit}
    provenance = {
        "created": "2026-01-02T00:00:00Z",
        "span": {"start": "2026-01-01T00:00:00Z", "stop": "2026-01-01T01:00:00Z"},
        "mission": {"name": mission, "file": "mission.toml", "text": "", "sha256": ""},
        "inputs": [],
    }
    analysis = {"verdict": verdict, "reasons": [], "parameters": {name: inertia}, "metrics": {}}
    return json.dumps({"format": 1, "provenance": provenance, "findings": [], "analyses": {"inertia": analysis}})


def test_a_measured_inertia_sets_the_gains(unflown, write):
    write(measured(), "out/results.json")
    assert unflown(("inertia_share = 0.05", ""), ("[0.07, -0.06, -0.05]", "[0, 0, 0]"), flags="out").exit_code == 0
    # Half of the least moment a period: 3.5 less three sigmas, and a little for the products.
    assert found()["parameters"]["rate_gain"]["value"] == pytest.approx(0.5 * 3.47 / 0.5, abs=0.003)


@pytest.mark.parametrize(
    ("results", "complaint"),
    [
        (measured(verdict="weak"), "its inertia is weak"),
        (measured(name="inertia_over_trace", unit=""), "only the inertia's ratios"),
        (measured(unit="g cm2"), "damaged"),
        (measured(mission="Another"), "results of 'Another'"),
        (measured().replace("7.0", "70.0"), "not that of any body"),
        ("{", "damaged"),
    ],
    ids=lambda text: text[:12],
)
def test_an_inertia_that_cannot_be_trusted_is_bad_input(design, write, results, complaint):
    done = design(flags=str(write(results, "measured.json")))
    assert (done.exit_code, complaint in done.stderr, Path("thrusters").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ((SHORT[SHORT.index(TOP) :], ""), r"no \[thrusters\] section"),
        (("thrust_N", "thrust_n"), "Did you mean 'thrust_N'"),
        (("fuel_kg = 2.2", "fuel_kg = 62"), "at most nine tenths"),
        (("inertia_share = 0.05", ""), "thrusters.errors: nothing bounds"),
        (("noise_nT = 500", ""), "magnetometer.noise_nT: the flights need it"),
        (('[orbit]\ntle = "orbit.tle"', ""), "no orbit to fly"),
        ((BURN, BURN + "sensor_period_s = 0.7\n"), "multiple of period_s"),
        ((BURN, BURN + "start = 2029-01-01T00:00:00Z\n"), r"thrusters.burn.start: .*days from an element set"),
        (("duration_s = 60", "duration_s = 90000"), "periods, and may have"),
        (("thrusters.nozzle_4", "dipole.constant"), "give each a table"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input_is_named(design, change, complaint):
    done = design(change)
    assert done.exit_code == 2 and re.search(complaint, done.stderr)


def test_the_example_is_copied_and_an_edited_copy_is_kept(unflown, postpass):
    assert postpass("thrusters --example -n 1").exit_code == 0
    (copy := Path("thrusters/mission/mission.toml")).write_text(SHORT)
    assert (postpass("thrusters --example").exit_code, copy.read_text()) == (2, SHORT)


def test_the_manual_names_every_key():
    page = (Path(__file__).parents[3] / "docs/thrusters.md").read_text()
    inner = [section for field in Thrusters.model_fields.values() for section in sections_in(field.annotation)]
    keys = {key for section in (Thrusters, *inner) for key in section.model_fields}
    assert keys - set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", page)))) == set()
