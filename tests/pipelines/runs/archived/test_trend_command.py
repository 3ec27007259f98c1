import csv
import json

import numpy as np
import pandas as pd
import pytest

from pipelines.runs.kept.records import keep, read_records
from tests.pipelines.runs.archived.conftest import HOURS, TABLE, TRUTH, at


def bias(ask, options=""):
    return ask(f"trend magcal.bias {options}")["parameters"]["magcal.bias"]


def uses(found):
    return sorted(each["use"] for each in found["passes"])


def rewrite(craft, change):
    """`change` is given each record's number and its calibration."""
    for number, (name, record) in enumerate(read_records(craft.archive)[0].items()):
        change(number, record.analyses["magcal"])
        (craft.archive / "results" / name).unlink()
        keep(craft.archive, record)


def test_passes_combine_into_a_better_estimate_that_holds_the_truth(done, ask):
    parameters = ask("trend")["parameters"]
    for name in ("bias", "matrix"):
        found, combined = parameters[f"magcal.{name}"], parameters[f"magcal.{name}"]["combined"]
        assert (combined["passes"], found["steps"], np.any(combined["drifts"])) == (6, [], False)
        assert np.all(np.abs(combined["value"] - TRUTH[name]) < 3.5 * np.array(combined["sigma"]))
        assert np.mean(combined["sigma"]) < 0.8 * np.mean([each["sigma"] for each in found["passes"]])
    table = pd.read_csv(done.folder / "trend/trend.csv")
    listed = [each["value"][1] for each in parameters["magcal.bias"]["passes"]]
    np.testing.assert_allclose(table[table.entry == "magcal.bias.y"].value, listed, rtol=1e-12)
    assert bias(ask, f"--start {at(4)} --stop {at(21)}")["combined"]["passes"] == 3


@pytest.mark.long
def test_the_same_data_never_count_twice(done, ask):
    before = bias(ask)["combined"]
    for line in ("run", "run pass-5.csv", f"run --start {at(12)} --stop {at(21)}", "reprocess --by 1d --jobs 1"):
        ask(line)
    found = bias(ask)
    assert found["combined"] == before
    assert uses(found).count("used") == 6 < len(found["passes"])
    assert bias(ask, "--by 24h")["combined"]["passes"] == 3


def test_a_weak_result_counts_only_for_the_bias_and_only_where_it_measured(done, ask):
    before = ask("trend")["parameters"]
    ask(f"run {done.fly(45, ring=0)}")
    after = ask("trend")["parameters"]
    assert [after[f"magcal.{name}"]["passes"][-1]["use"] for name in ("bias", "matrix")] == ["used", "not good"]
    assert after["magcal.matrix"]["combined"] == before["magcal.matrix"]["combined"]
    was, now = before["magcal.bias"]["combined"], after["magcal.bias"]["combined"]
    assert np.all(np.abs(np.subtract(now["value"], was["value"])) < was["sigma"])
    alone = bias(ask, f"--start {at(44)}")["combined"]["sigma"]
    assert alone[0] > 5 * max(alone[1:])


def test_a_later_failure_on_the_same_data_withdraws_a_good_result(done, ask):
    record = next(iter(read_records(done.archive)[0].values()))
    failed = record.analyses["magcal"].model_copy(update={"verdict": type(record.analyses["magcal"].verdict)("failed")})
    later = record.created + pd.Timedelta(1, "s").to_pytimedelta()
    keep(done.archive, record.model_copy(update={"by": "run", "created": later, "analyses": {"magcal": failed}}))
    assert uses(bias(ask)) == ["not good", "superseded", *["used"] * 5]


def test_results_of_another_mounting_are_not_combined_unless_vouched_for(done, ask):
    done.add("# a remark\n" + TABLE)
    assert uses(bias(ask)) == ["used"] * 6
    done.mission.write_text(done.mission.read_text().replace("# a remark", "mounting = { xyzw = [0, 0, 1, 0] }"))
    ask("run pass-41.csv")
    assert uses(bias(ask)) == [*["outdated"] * 6, "used"]
    assert "5 results left out as outdated: the mission file has changed in [magnetometer]" in ask.last.stderr
    across = ask("trend --across-changes")["parameters"]
    assert across["magcal.bias"]["combined"]["passes"] == 6
    assert across["magcal.matrix"]["passes"][-1]["use"] == "other meaning"


def test_results_of_removed_telemetry_are_withdrawn(done, ask):
    ask("ingest --remove pass-13.csv")
    assert [each["start"] for each in bias(ask)["passes"] if each["use"] == "outdated"] == [at(13)]


def test_a_trend_runs_through_an_upload_and_marks_it(done, ask, postpass):
    done.add(TABLE)
    ask("run pass-41.csv")
    ask(f"uplink mark-sent out/uplink/mag.json --at {at(42)}")
    sent = json.loads((done.folder / "out/uplink/mag.json").read_text())["values"]
    table = pd.read_csv(path := done.fly(44), index_col="time")
    table[:] = (table.to_numpy() - sent["bias"]) @ np.reshape(sent["matrix"], (3, 3)).T
    table.to_csv(path)
    done.add("[magnetometer.onboard]\napplied = true\n")
    ask(f"run {path}")
    found = ask("trend")
    assert found["uplinks"] == [{"file": "mag.json", "at": at(42), "analyses": ["magcal"]}]
    assert [
        (p["combined"]["passes"], p["steps"]) for p in map(found["parameters"].get, ("magcal.bias", "magcal.matrix"))
    ] == [(7, [])] * 2
    assert [at(42), "uplink", "mag.json"] in map(str.split, postpass("trend magcal.bias.x").stdout.splitlines())
    ask("uplink mark-sent 1 --undo")
    assert "ledger" in bias(ask, "--across-changes")["passes"][-1]["why"]


def test_an_upload_that_was_recorded_late_outdates_the_results_after_it(done, ask):
    done.add(TABLE)
    ask("run pass-0.csv")
    ask(f"uplink mark-sent out/uplink/mag.json --at {at(25)}")
    assert [each["start"] for each in bias(ask)["passes"] if each["use"] == "outdated"] == [at(30), at(41)]


def test_other_values_on_board_with_no_upload_to_explain_them_outdate_results(done, ask):
    done.add("[magnetometer.onboard]\napplied = true\nbias_nT = [1, 2, 3]\nmatrix = [[1,0,0],[0,1,0],[0,0,1]]\n")
    assert {each["why"] for each in bias(ask)["passes"]} == {"the mission file has changed in magnetometer.onboard"}


def test_a_bias_whose_fit_dropped_a_term_is_not_mixed_with_those_that_kept_it(fresh, ask):
    fresh.add('regressors = ["temp"]\n')
    for hour, size_nT in ((2, 60), (8, 0), (16, 60)):
        table = pd.read_csv(path := fresh.fly(hour))
        table["temp"] = 20 + 8 * np.sin(np.arange(len(table)) / 11)
        table.assign(mx=table.mx + size_nT * table.temp + 20 * (60 - size_nT)).to_csv(path, index=False)
        ask(f"run {path}")
    found = bias(ask)
    assert [each["use"] for each in found["passes"]] == ["used", "other meaning", "used"]
    assert np.abs(found["combined"]["value"] - TRUTH["bias"]).max() < 100
    assert any("33 %" in note for note in found["notes"])


def test_a_step_is_flagged_drawn_and_tabulated(done, postpass):
    done.ingest(*(done.fly(hour, shift_nT=1500) for hour in (43, 45)))
    assert postpass("reprocess --jobs 1").exit_code == 0
    shown = postpass("trend magcal.bias").stdout
    assert f"Step between {at(41)[:14]}" in shown
    assert "The mean of 2 passes since the last step" in shown
    assert all(at(hour) in shown for hour in HOURS)
    found = json.loads((done.folder / "trend/trend.json").read_text())["parameters"]["magcal.bias"]
    np.testing.assert_allclose(found["steps"][0]["change"], 1500, atol=100)
    assert (done.folder / "trend/magcal.bias.png").read_bytes().startswith(b"\x89PNG")
    assert "Step between" in (done.folder / "trend/trend.html").read_text()


def test_a_step_that_a_run_saw_in_its_own_data_starts_the_estimate_afresh(done, ask):
    def step_in_the_fifth(number, magcal):
        magcal.steady_from_ns += 60 * 10**9 * (number == 4)

    rewrite(done, step_in_the_fifth)
    parameters = ask("trend")["parameters"]
    assert [parameters[f"magcal.{name}"]["combined"]["passes"] for name in ("bias", "matrix")] == [2, 6]


def test_a_users_text_stays_text(done, ask):
    name = "coefficient.../<script>"

    def rename(_, magcal):
        magcal.parameters = {name: magcal.parameters["bias"].model_copy(update={"unit": "=1+1"})}

    rewrite(done, rename)
    assert ask("trend")["files"][-1] == "magcal.coefficient...__script_.png"
    assert "<script>" not in (done.folder / "trend/trend.html").read_text()
    assert {row["unit"] for row in csv.DictReader((done.folder / "trend/trend.csv").read_text().splitlines())} == {
        "'=1+1"
    }


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("magcal.bais", "Did you mean 'magcal.bias'"),
        ("--by orbit", "They are by pass"),
        ("--start 2030-01-01T00:00:00Z", "Widen the span"),
        ("--stop 2025-06-11", "no zone"),
        ("-o archive/trend", "in the archive"),
        ("-m other.toml", "none of 'Other'"),
    ],
)
def test_bad_input_writes_nothing(done, ask, options, complaint):
    (done.folder / "other.toml").write_text('name = "Other"')
    ask(f"trend {options}", 2)
    assert complaint in ask.last.stderr
    assert not list(done.folder.rglob("trend*"))
