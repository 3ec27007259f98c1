import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from pipelines.runs.trends.series import trends_of
from pipelines.runs.watch import watcher
from pipelines.runs.watch.inbox import free_place
from pipelines.runs.watch.logbook import Logbook
from pipelines.runs.watch.sample import MISSION, write_sample
from tests.simulated import TLE

pytestmark = pytest.mark.usefixtures("no_plots")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
WATCH, MARKUP = "watch inbox --once --settle 0", "<b id=theirs>x"


@pytest.fixture
def inbox(tmp_path):
    write_sample(tmp_path)
    for number in (1, 3, 5):
        (tmp_path / f"inbox/pass-{number}.csv").unlink()
    return tmp_path / "inbox"


def test_a_bad_file_blocks_nothing_and_each_alert_is_announced_once(inbox, postpass, tmp_path):
    (inbox / "bad.csv").write_text("no,times\nat,all\n")
    (inbox / "pass-7.csv.part").write_text("time,gy")
    (tmp_path / "tell.py").write_text("import sys; print(sys.stdin.read(), file=open('told', 'a'))")
    line = f"{WATCH} --fail-on red --on-alert '{sys.executable} tell.py'"
    assert [postpass(line).exit_code for _ in range(2)] == [4, 0]
    assert sorted(path.name for path in inbox.iterdir()) == ["done", "pass-7.csv.part", "set-aside"]
    assert "bad.csv" in (inbox / "set-aside/bad.csv.reason").read_text()
    (told,) = map(json.loads, (tmp_path / "told").read_text().splitlines())
    assert [alert["about"] for alert in told["alerts"]] == ["motion.rate", "The spacecraft is spinning up", "battery_V"]


@pytest.mark.parametrize(("owner", "name"), [(Path, "rename"), (watcher, "run"), (watcher, "write_page")])
def test_a_killed_watcher_resumes(inbox, postpass, tmp_path, monkeypatch, owner, name):
    real = getattr(owner, name)

    def killed(*arguments, **options):
        real(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, killed)
        assert postpass(WATCH).exit_code != 0
    assert postpass(WATCH).exit_code == 0
    rates = [each.rate_deg_s for each in Logbook.load(tmp_path / "site").passes]
    assert rates == pytest.approx([5 * 1.4**number / 0.99027 for number in (1, 3, 5)], rel=1e-3)  # cos 8 deg
    assert len(list(tmp_path.glob("archive/results/*.json"))) == len(list(inbox.glob("done/*"))) == 3


def test_an_element_set_is_added_once(postpass, tmp_path):
    (tmp_path / "mission.toml").write_text('[orbit]\ntle = "orbit.tle"')
    (tmp_path / "inbox").mkdir()
    for name in ("a.tle", "b.txt"):
        (tmp_path / "inbox" / name).write_text("\n".join(TLE))
    assert postpass(WATCH).exit_code == 0
    assert (tmp_path / "orbit.tle").read_text().splitlines() == list(TLE)[-2:]
    assert len(list(tmp_path.glob("inbox/done/*"))) == 2


@pytest.mark.long
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_opens_with_the_alerts_and_links_to_the_reports(inbox, postpass, tmp_path):
    (tmp_path / "mission.toml").write_text(MISSION.replace("Sample spinner (simulated)", MARKUP))
    (inbox / f"{MARKUP}.csv").write_text("")
    postpass(WATCH)
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        page, asked = browser.new_page(bypass_csp=True), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "site/index.html").as_uri())
        assert page.inner_text("h1") == MARKUP and page.locator("#theirs").count() == 0
        assert "above the red limit of 25" in page.inner_text(".card")
        page.get_by_role("link").first.click()
        page.wait_for_url("**/report.html")
        assert "27.2 deg/s on average" in page.inner_text("#did + p")
        assert all(url.startswith(("data:", "file:")) for url in asked)


def test_rows_between_passes_are_held_against_the_limits(postpass, tmp_path):
    (tmp_path / "mission.toml").write_text(MISSION)
    (tmp_path / "inbox").mkdir()
    rows = pd.DataFrame({"time": pd.date_range("2025-03-01T06:00Z", periods=120, freq="min"), "battery_V": 8.0})
    rows.loc[:9, ["gyro_x", "gyro_y", "gyro_z"]] = np.random.default_rng(0).normal(1, 0.1, (10, 3))
    rows.loc[[4, 70], "battery_V"] = 6.9, 6.0
    rows.to_csv(tmp_path / "inbox/day.csv", index=False)
    assert postpass(f"{WATCH} --fail-on red").exit_code == 4
    between, within = Logbook.load(tmp_path / "site").open_alerts()
    assert between.message.endswith("below the red limit of 6.4: 1 time, first at 2025-03-01T07:10:00Z.")
    assert within.message.endswith("below the yellow limit of 7: 1 time, first at 2025-03-01T06:04:00Z.")
    assert "Rows between passes" in (tmp_path / "site/index.html").read_text()
    (tmp_path / "inbox/beacon.csv").write_text("time,battery_V\n2025-03-01T12:00:00Z,6.3\n")
    assert postpass(f"{WATCH} --fail-on red").exit_code == 4
    assert Logbook.load(tmp_path / "site").open_alerts()[0].message.startswith("It reached 6.3,")


def test_older_passes_move_to_their_months_and_a_late_file_finds_them(inbox, postpass, tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.runs.watch.logbook.RECENT_PASSES", 1)
    site = tmp_path / "site"
    postpass(WATCH)
    (inbox / "late.csv").write_text("time,panel_C\n2025-03-01T17:01:00Z,20\n2025-03-01T17:02:00Z,24\n")
    postpass(WATCH)
    older = Logbook.load(site, "history/2025-03.json").passes
    assert [each.folder for each in older] == ["2025-03-01T170000Z", "2025-03-02T150000Z"]
    assert [each.folder for each in Logbook.load(site).passes] == ["2025-03-03T130000Z"]
    assert "panel_C" in (site / "passes/2025-03-01T170000Z/report.html").read_text()
    assert 'href="history/2025-03.html"' in (site / "index.html").read_text()
    assert 'href="../passes/2025-03-01T170000Z/report.html"' in (site / "history/2025-03.html").read_text()


def test_a_name_that_comes_again_replaces_nothing(tmp_path):
    for _ in range(12):
        free_place(tmp_path, "latest.csv").touch(exist_ok=False)
    assert (tmp_path / "latest.csv").exists() and (tmp_path / "11/latest.csv").exists()


def test_a_channel_with_no_limit_has_a_trend(inbox, postpass, tmp_path):
    (tmp_path / "mission.toml").write_text(MISSION.partition("[limits]")[0])
    postpass(f"{WATCH} --only limits")
    (history,) = trends_of(tmp_path / "mission.toml", names=["limits.battery_V.mean"]).histories
    means_V = [float(each.parameter("battery_V.mean").value) for each in history.points]
    assert means_V == pytest.approx([7.925 - 0.18 * number for number in (1, 3, 5)], abs=0.002)
