import os
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from analysis.environment.orbit import TleOrbit
from ingest import Archive
from ingest.times.span import ALL_TIME
from pipelines.core.parallel.local import Lost
from pipelines.core.parallel.work import as_finished
from pipelines.mission.load import load_mission
from pipelines.runs.reprocess import campaign
from pipelines.runs.windows import Windowing, windows_of
from tests.pipelines.runs.archived.conftest import EPOCH, HOURS, MISSION, TABLE, Craft, at
from tests.simulated import TLE


def windows(ask, options="", exit_code=0):
    return ask(f"reprocess --jobs 1 {options}", exit_code)["missions"][0]["windows"]


def rerun(ask, options=""):
    return [window["start"] for window in windows(ask, options) if window["status"] == "done"]


def cut(craft, by, gap=None):
    """In seconds from the epoch."""
    found = windows_of(load_mission(craft.mission), Archive(craft.archive), Windowing.of(by, gap), ALL_TIME)
    return (np.array(found) - EPOCH.astype(np.int64)) / 1e9


def test_a_window_gives_what_a_run_of_it_gives_and_nothing_goes_up(fresh, ask):
    fresh.add(TABLE)
    before = set(fresh.folder.rglob("*"))
    assert rerun(ask, f"--start {at(5.1)} --stop {at(13)}") == [at(5), at(13)]
    assert {path.parent.name for path in set(fresh.folder.rglob("*")) - before if path.is_file()} == {"results"}
    kept = fresh.numbers()[0][1]["magcal"]
    assert kept["parameters"] == ask(f"run --start {at(5)} --stop {at(6)}")["analyses"]["magcal"]["parameters"]


def test_passes_follow_the_sensors_and_durations_the_clock(fresh):
    housekeeping = pd.DataFrame({"time": [at(minute / 60) for minute in range(48 * 60)], "volts": 8.0})
    housekeeping.to_csv(path := fresh.folder / "volts.csv", index=False)
    fresh.ingest(path, fresh.fly(11.9))  # this one runs over midnight
    starts_s = sorted(round(3600 * hour) for hour in (*HOURS, 11.9))
    assert cut(fresh, "pass").tolist() == [[start_s, start_s + 998] for start_s in starts_s]
    assert len(cut(fresh, "pass", "2h")) == 6
    np.testing.assert_allclose(cut(fresh, "1d") / 3600, [[0, 12], [12, 30.277], [41, 41.277]], atol=1e-3)


@pytest.mark.parametrize("is_logged", [False, True])
def test_orbits_start_at_the_ascending_node(tmp_path, is_logged):
    craft = Craft(tmp_path)
    craft.ingest(craft.fly(9, rows=2200, step_s=10), craft.fly(20, rows=20))
    if is_logged:
        time_s = np.r_[9 * 3600 + 10 * np.arange(2200), 20 * 3600 + 10 * np.arange(9)]
        table = pd.DataFrame(
            TleOrbit([TLE]).position_m(EPOCH + time_s.astype("timedelta64[s]"), "itrs"), columns=[*"xyz"]
        )
        table.assign(time=[at(second / 3600) for second in time_s]).to_csv(path := tmp_path / "gnss.csv", index=False)
        craft.ingest(path)
        orbit = 'position = ["x", "y", "z"]\nunit = "m"\nframe = "itrs"'
        craft.mission.write_text(MISSION.replace('tle = "orbit.tle"', orbit))
    found = cut(craft, "orbit")
    assert (len(found), found[0, 0], found[-1].tolist()) == (5, 9 * 3600, [72000, 72038])
    np.testing.assert_allclose(found[1:-1, 0], found[:-2, 1], atol=1e-5, rtol=0)
    for start_s in found[1:-1, 0]:
        _, position_km, velocity_km_s = Satrec.twoline2rv(*TLE).sgp4(2460837.0, start_s / 86400)
        assert abs(position_km[2]) < 10 < 2 * velocity_km_s[2]


@pytest.mark.long
def test_only_windows_whose_basis_changed_are_run_again(done, ask, monkeypatch):
    done.add("# a remark\n" + TABLE)
    assert rerun(ask) == []
    done.ingest(done.fly(20.3, rows=100), done.fly(46))
    assert rerun(ask) == [at(20), at(46)]
    assert ask("trend magcal.bias")["parameters"]["magcal.bias"]["combined"]["passes"] == 7
    later = fix_checksum(TLE[0].replace("25161.54523134", "25171.54523134"))
    (done.folder / "orbit.tle").write_text("\n".join([*TLE, later, TLE[1]]))
    assert rerun(ask) == []

    first = f"--stop {at(1)}"
    assert rerun(ask, f"{first} --again") == [at(0)]
    (done.folder / "orbit.tle").write_text("\n".join([TLE[0], fix_checksum(TLE[1].replace("97.6000", "97.6001"))]))
    assert rerun(ask, first) == [at(0)]
    done.mission.write_text(done.mission.read_text().replace("# a remark", "noise_nT = 100"))
    assert rerun(ask, first) == [at(0)]
    monkeypatch.setattr("pipelines.runs.reprocess.fingerprint.version", lambda _: "9.0")
    assert rerun(ask, first) == [at(0)]


@pytest.mark.long
def test_an_upload_reruns_the_windows_after_it(done, ask):
    done.add(TABLE)
    ask("run pass-0.csv")
    ask(f"uplink mark-sent out/uplink/mag.json --at {at(25)}")
    assert rerun(ask) == [at(30), at(41)]


@pytest.mark.long
def test_it_resumes_where_it_was_interrupted(fresh, six_passes, ask):
    def interrupt(stage):
        if stage.startswith("2 of 6"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        campaign.reprocess([fresh.mission], Windowing.of("pass"), jobs=1, progress=interrupt)
    assert rerun(ask) == [at(hour) for hour in HOURS[2:]]
    assert fresh.numbers() == six_passes.numbers()


def test_a_damaged_day_fails_its_own_windows_until_it_is_mended(fresh, ask):
    (path,) = fresh.archive.glob("streams/*/utc_day=2025-06-12/data.parquet")
    sound = path.read_bytes()
    path.write_bytes(sound[:100])
    assert [window["status"] for window in windows(ask, exit_code=3)] == [*["done"] * 5, "failed"]
    assert f"failed: mission.toml, {at(41)}" in ask.last.stderr
    assert "utc_day=2025-06-12" in ask.last.stderr
    path.write_bytes(sound)
    assert rerun(ask) == [at(41)]


def test_a_fault_of_ours_in_one_window_costs_only_that(fresh, ask, monkeypatch):
    check_and_analyse = campaign.check_and_analyse

    def faulty(measurements, *rest):
        is_first = measurements.telemetry.span_ns[0] == EPOCH.astype(np.int64)
        return 1 / 0 if is_first else check_and_analyse(measurements, *rest)

    monkeypatch.setattr(campaign, "check_and_analyse", faulty)
    assert [window["status"] for window in windows(ask, f"--stop {at(6)}", 1)] == ["failed", "done"]
    assert "ZeroDivisionError" in ask.last.stderr


def test_a_mission_file_that_contradicts_the_data_is_reported_each_time(fresh, ask):
    fresh.mission.write_text(MISSION.replace('"nT"', '"uT"'))
    for status in ("done", "unchanged"):
        (window,) = windows(ask, f"--stop {at(1)}", 3)
        assert (window["status"], window["errors"][0]["key"]) == (status, "magnetometer.unit")


def test_an_archive_that_cannot_keep_results_is_refused_before_any_work(fresh, ask, monkeypatch):
    (fresh.archive / "results").write_text("in the way")
    monkeypatch.delattr(campaign, "run_window")
    ask("reprocess", 2)
    assert "could not be kept" in ask.last.stderr


def test_a_worker_that_sees_other_files_refuses(fresh):
    job = campaign.Job(fresh.mission, fresh.archive, (0, 1), (), "pass", "of other files")
    assert "not shared" in campaign.run_window(job).message


@pytest.mark.long
def test_a_fleet_on_two_processes_gives_what_one_gives(fresh, six_passes, ask):
    twin = Craft(fresh.folder / "twin")
    shutil.copytree(fresh.archive, twin.archive)
    missions = ask(f"reprocess mission.toml twin/mission.toml --jobs 2 --stop {at(6)}")["missions"]
    assert [Counter(window["status"] for window in each["windows"]) for each in missions] == [{"done": 2}] * 2
    assert fresh.numbers() == twin.numbers() == six_passes.numbers()[:2]


def test_an_item_that_kills_its_process_is_lost_alone():
    found = dict(as_finished(eval, ["1", "__import__('os')._exit(9)", "3", "__import__('os').getpid()"], 2))
    assert (found[0], found[1], found[2]) == (1, Lost(), 3)
    assert found[3] != os.getpid()


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--by week", "pass, orbit, or a duration"),
        ("--by 0h", "from a minute"),
        ("--gap 5", "--gap"),
        ("--only magcall", "Did you mean 'magcal'"),
        ("--start 2030-01-01T00:00:00Z", "no rows between"),
        ("mission.toml absent.toml", "no such mission file"),
        ("mission.toml same.toml", "a name of its own"),
        ("-m bench.toml --by orbit", "no [orbit]"),
        ("-m other.toml", "no column of the sensors"),
        ("--scheduler ''", "not an address"),
        ("--scheduler 127.0.0.1:99999", "not an address"),
        ("--scheduler somewhere --jobs 2", "Leave one out"),
    ],
)
def test_bad_input_keeps_nothing(fresh, ask, options, complaint):
    (fresh.folder / "same.toml").write_text(MISSION)
    (fresh.folder / "bench.toml").write_text(MISSION.replace('[orbit]\ntle = "orbit.tle"', ""))
    (fresh.folder / "other.toml").write_text(MISSION.replace("mx", "bx"))
    ask(f"reprocess {options}", 2)
    assert complaint in ask.last.stderr
    assert not fresh.kept()
