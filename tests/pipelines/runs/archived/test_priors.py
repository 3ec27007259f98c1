import json

import numpy as np
import pytest

from tests.pipelines.runs.archived.conftest import TRUTH, at

SHIFT_NT = np.array([900.0, -700.0, 800.0])


def test_short_rings_give_a_new_bias_between_them_and_no_new_matrix(done, ask):
    done.ingest(*(done.fly(42 + k, rows=90, ring=k % 3, shift_nT=SHIFT_NT) for k in range(4)))
    ask("reprocess --prior archive --jobs 1")
    found = ask("trend")["parameters"]
    bias, matrix = found["magcal.bias"], found["magcal.matrix"]
    assert [each["use"] for each in bias["passes"]] == [*["used"] * 6, *["superseded", "used"] * 4]
    assert (len(bias["steps"]), bias["combined"]["passes"], matrix["combined"]["passes"]) == (1, 4, 6)
    error = np.abs(bias["combined"]["value"] - TRUTH["bias"] - SHIFT_NT)
    assert np.all(error < bias["combined"]["half_width_95"])
    assert max(bias["combined"]["sigma"]) < 100
    assert {window["status"] for window in ask("reprocess --prior archive")["missions"][0]["windows"]} == {"unchanged"}


def test_a_run_says_which_matrix_it_held_and_never_holds_its_own(fresh, ask):
    first = ask("run pass-0.csv --only magcal -o first")["analyses"]["magcal"]
    ring = fresh.fly(2, rows=90, ring=1)
    held = ask(f"run {ring} --only magcal --prior first -o held")
    assert held["provenance"]["priors"]["magcal"]["start"] == at(0)
    for key in ("value", "sigma"):
        found = held["analyses"]["magcal"]["parameters"]["matrix"][key]
        np.testing.assert_allclose(found, first["parameters"]["matrix"][key], rtol=0.01, atol=1e-6)
    assert "priors" not in ask(f"run --stop {at(0.03)} --only magcal --prior first")["provenance"]
    assert "must not count twice" in ask.last.stderr

    ask(f"run {ring} --prior held/results.json", 2)
    assert "no good calibration" in ask.last.stderr
    fresh.add("mounting = { xyzw = [0, 0, 1, 0] }\n")
    ask(f"run {ring} --prior first", 2)
    assert "[magnetometer] in the mission file has changed" in ask.last.stderr


@pytest.mark.parametrize("content", ["[]", "{", json.dumps({"format": 1, "provenance": {}})])
def test_a_file_that_holds_no_results_is_refused(fresh, ask, content):
    (fresh.folder / "other.json").write_text(content)
    ask("run pass-0.csv --prior other.json", 2)
    assert "not a run's results" in ask.last.stderr


@pytest.mark.parametrize(("hour", "verdict"), [(8, "good"), (43, "weak")])
def test_a_pass_that_does_not_fit_the_others_is_named(fresh, ask, hour, verdict):
    fresh.ingest(fresh.fly(hour, rows=100, shift_nT=3000))
    document = ask("run --only magcal")
    assert document["analyses"]["magcal"]["verdict"] == verdict
    assert "1 does not fit the calibration that suits the rest" in (text := json.dumps(document))
    assert f"{at(hour)} to {at(hour + 198 / 3600)} leaves" in text
