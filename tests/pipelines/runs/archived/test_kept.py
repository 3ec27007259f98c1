"""What a run keeps, and a run over several passes."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import pipelines
from tests.pipelines.runs.archived.conftest import TABLE, TRUTH, Craft, at
from tests.simulated import sigmas_off


@pytest.mark.long
def test_a_run_is_kept_once_however_often_it_is_made(fresh, ask):
    for _ in range(2):
        results = ask("run pass-5.csv")
    (record,) = fresh.kept().values()
    assert record["analyses"]["magcal"]["parameters"] == results["analyses"]["magcal"]["parameters"]
    assert [file["name"] for file in record["telemetry"]] == ["pass-5.csv"]
    assert ask("status --verify")["sound"]


def test_a_damaged_record_is_named_and_left_out(done, ask):
    path = done.archive / "results" / next(iter(done.kept()))
    record = json.loads(path.read_text())
    record["analyses"]["magcal"]["parameters"]["bias"]["value"][0] += 1
    path.write_text(json.dumps(record))
    assert [Path(each["file"]).name for each in ask("status --verify", 3)["damage"]] == [path.name]
    assert ask("trend")["parameters"]["magcal.bias"]["combined"]["passes"] == 5
    assert path.name in ask.last.stderr


def test_stored_results_of_format_1_still_open(tmp_path, ask):
    shutil.copytree(Path(__file__).with_name("format-1"), tmp_path, dirs_exist_ok=True)
    assert ask("status --verify")["sound"]
    bias = ask("trend magcal.bias")["parameters"]["magcal.bias"]
    assert [each["by"] for each in bias["passes"] if each["use"] == "used"] == ["pass", "pass", "run"]
    assert np.all(np.abs(bias["combined"]["value"] - TRUTH["bias"]) < bias["combined"]["half_width_95"])


def test_an_archive_of_an_earlier_release_is_read_and_left_as_it_was(tmp_path, ask):
    folder = shutil.copytree(Path(__file__).parents[3] / "ingest/archive/format-1", Craft(tmp_path).archive)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    ask("trend", 2)
    assert "no results yet" in ask.last.stderr
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"} == before


@pytest.fixture
def read_only(fresh, monkeypatch):
    """The tests may run as root, whom permissions do not stop."""
    access = os.access
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "archive" and access(path, mode))
    return fresh


def test_a_read_only_archive_costs_a_note_and_not_the_run(read_only, ask):
    for files in ("", read_only.fly(8)):
        results = ask(f"run {files} --stop {at(9)}")
        assert results["analyses"]["magcal"]["verdict"] == "good"
        assert "read-only" in ask.last.stderr
    assert not read_only.kept()
    assert len(ask("status")["files"]) == 6


def test_a_table_that_the_ledger_cannot_record_is_withheld(read_only, ask):
    read_only.add(TABLE)
    assert "read-only" in ask("run pass-5.csv", 3)["uplink"]["withheld"]["mag.json"]
    assert not list(read_only.folder.glob("out/uplink/*"))
    assert (read_only.folder / "out/report.html").is_file()


def test_results_that_cannot_be_kept_cost_a_note(fresh, ask):
    (fresh.archive / "results").write_text("in the way")
    assert any("cannot be kept" in finding["message"] for finding in ask("run pass-5.csv")["findings"])


def joint(craft, **span):
    return pipelines.run(mission=craft.mission, out=craft.folder / "out", **span)


@pytest.mark.long
@pytest.mark.usefixtures("no_plots")
def test_weak_passes_hours_and_days_apart_are_good_together(tmp_path):
    craft, hours = Craft(tmp_path), (1, 4, 46)
    craft.ingest(*(craft.fly(hour, ring=axis) for axis, hour in enumerate(hours)), craft.fly(47, shift_nT=5000))
    assert {joint(craft, start=at(hour), stop=at(hour + 0.5)).results["magcal"].verdict for hour in hours} == {"weak"}
    done = joint(craft, start=at(0), stop=at(46.5))
    assert done.results["magcal"].verdict == "good"
    assert sigmas_off(done.results["magcal"], TRUTH).max() < 3.5
    assert done.results["magcal"].parameters["bias"].sigma.max() < 50
    assert any("3 passes, which are fitted jointly" in finding.message for finding in done.findings)


@pytest.mark.usefixtures("no_plots")
def test_a_bias_that_moved_between_joint_passes_widens_the_bars_of_their_mean(tmp_path):
    craft, shift_nT = Craft(tmp_path), 300
    craft.ingest(craft.fly(1, ring=0), craft.fly(22, ring=1), craft.fly(46, ring=2, shift_nT=shift_nT))
    result = joint(craft).results["magcal"]
    mean = TRUTH | {"bias": TRUTH["bias"] + shift_nT / 3}
    assert sigmas_off(result, mean).max() < 3.5
    assert result.parameters["bias"].sigma.max() > shift_nT / 6
