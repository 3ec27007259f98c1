import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

from pipelines.reporting.quick_look import QuickLook, Trace, picture
from pipelines.reporting.utc_axis import in_utc

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
MARKUP = "</script><b id=theirs>x</b>"


@pytest.fixture
def archived(postpass, tmp_path):
    time = pd.date_range("2025-03-01", periods=601, freq="s", tz="UTC")
    pd.DataFrame({"time": time, "volts": np.arange(601.0), MARKUP: 1.0}).to_csv(tmp_path / "a.csv", index=False)
    postpass("ingest a.csv")


def test_thinning_keeps_a_spike_and_a_gap():
    time_s, values = np.r_[0:50_000.0, 60_000:110_000], np.zeros(100_000)
    values[[777, 99_998]] = 5, -3
    at_s, drawn = Trace("a", "", time_s, values, {}).drawn(1000)
    assert len(drawn) < 1010 and (at_s[np.nanargmax(drawn)], np.nanmin(drawn)) == (777, -3)
    assert at_s[np.isnan(drawn)].tolist() == [49_999]


def test_two_passes_a_month_apart_each_take_half_the_axis():
    time_s, figure = np.r_[0:100.0, 2_592_000:2_592_100], Figure()
    passes = [(0, 99 * 10**9), (2_592_000 * 10**9, 2_592_099 * 10**9)]
    look = QuickLook("", (0, passes[1][1]), True, [Trace("a", "", time_s, time_s, {})], [])
    in_utc(picture(look), look.span_ns, passes).draw(figure)
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["00:00\n1970-01-01", "00:00\n1970-01-31"]
    assert (axes.transScale + axes.transLimits).transform((99 / 86400, 0))[0] == pytest.approx(0.5, abs=0.02)


def test_it_needs_no_mission_file_and_refuses_bad_names(archived, postpass, tmp_path):
    assert postpass("plot 'V*'").exit_code == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    for line, words in (
        ("volt", "no column fits"),
        ("volts -o a.gif", "no format"),
        ("volts --start 2026-01-01T00:00Z", "nothing to draw"),
    ):
        done = postpass(f"plot {line}")
        assert done.exit_code == 2 and words in done.stderr


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_page_zooms_reads_values_and_asks_for_nothing(archived, postpass, tmp_path):
    postpass("plot '*' -o plot.html")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        page, asked = browser.new_page(), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto((tmp_path / "plot.html").as_uri())
        whole, box = page.inner_text("#view"), page.locator("canvas").last.bounding_box()
        left, width = box["x"] + 80, box["width"] - 120
        page.mouse.move(left + width / 2, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(left + width * 3 / 4, box["y"] + 50)
        page.mouse.up()
        page.mouse.move(left + width / 2, box["y"] + 50)
        assert page.inner_text("h3:has-text('volts') output") == "375 at 2025-03-01T00:06:15.000Z"
        page.mouse.dblclick(left, box["y"] + 50)
        assert page.inner_text("#view") == whole
        assert page.get_by_text(MARKUP).is_visible() and page.locator("#theirs").count() == 0
        assert [url for url in asked if not url.startswith("data:")] == [page.url]
