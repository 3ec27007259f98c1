"""Whole runs with no gyro, or with one that has failed."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.pipelines.steps.test_motion import TRUE_XYZW, TRUTH, degrees_apart, run, truth_of


@pytest.mark.long
@pytest.mark.usefixtures("no_plots")
def test_a_stuck_gyro_is_set_aside_on_a_pass_from_another_simulator(sample):
    table = pd.read_csv((folder := sample("tumbling-3u")) / "telemetry.csv.gz")
    table[[name for name in table if name.startswith("gyro")]] = 0.0
    table.to_csv(folder / "telemetry.csv.gz", index=False)
    done = run(folder)
    assert any("stuck" in finding["message"] for finding in done.document["findings"])
    assert [done.results[name].verdict for name in ("attitude", "dipole")] == ["good", "good"]
    assert done.results["dipole"].parameters["constant"].value == pytest.approx(
        truth_of(folder)["dipole_A_m2"], abs=3e-4
    )
    series = pd.read_parquet(done.out / "series/attitude.parquet").set_index("time").loc[pd.to_datetime(TRUTH["time"])]
    assert degrees_apart(series.filter(regex="^q_").to_numpy(copy=True), TRUE_XYZW).max() < 0.5


def test_sun_horizon_and_thrusters_over_a_gap(postpass, tmp_path):
    line = "simulate gyroless -o sim --set duration_s=2600 --set gaps_s=[[600,900]] --set sun_sensors.albedo=0.3"
    assert postpass(line).exit_code == 0
    done = json.loads(postpass("run sim/telemetry -m sim/mission.toml -o out --json").stdout)
    attitude = done["analyses"]["attitude"]
    assert attitude["verdict"] == "good"
    assert np.array(attitude["beside"]["torque_delivered"]["sigma"]).max() < 0.02
    series, truth = pd.read_parquet("out/series/attitude.parquet"), pd.read_csv("sim/truth.csv", parse_dates=["time"])
    # Before the gap there is only the magnetometer, for too short a time to rule out a false attitude.
    assert series["q_w"].isna().tolist() == [True] * 150 + [False] * 426
    series = series.dropna()
    true_xyzw = truth[truth["time"].isin(series["time"])].filter(regex="^q_").to_numpy(copy=True)
    assert degrees_apart(series.filter(regex="^q_").to_numpy(copy=True), true_xyzw).max() < 1
    assert {"attitude_innovations", "dipole_history"} < {path.stem for path in (tmp_path / "out/plots").iterdir()}


def test_montecarlo_scores_the_history(postpass):
    found = json.loads(postpass("montecarlo magnetometer-only -n 2 --jobs 1 --set duration_s=3500 --json").stdout)
    attitude = found["analyses"]["attitude"]
    assert (attitude["verdicts"]["good"], attitude["seeds_past_5_sigma"]) == (2, [])
    assert 0.01 < attitude["history"]["rms_deg"]["worst"] < 2
    assert attitude["history"]["rms_sigmas"]["worst"] < 1.5
