import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
MARKUP = '</title><img src="http://127.0.0.1:9/x" onerror="document.title=1"><b id="theirs">x</b>'


@pytest.mark.long
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_report_asks_for_nothing_fits_a_laptop_and_keeps_markup_as_text(flight):
    flight = flight()
    flight.table[MARKUP] = np.sin(np.arange(1200) / 7)
    flight.table["mx"] += 2000 * flight.table[MARKUP]
    flight.orbit = f"name = '{MARKUP}'\n{flight.orbit}"
    report = flight.run(f"regressors = ['{MARKUP}']").out / "report.html"

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM) as browser:
        # With the page's own policy off, so that it is the escaping which is tested.
        page, asked = browser.new_page(viewport={"width": 1280, "height": 800}, bypass_csp=True), []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(report.as_uri(), wait_until="networkidle")
        assert [url for url in asked if not url.startswith("data:")] == [report.as_uri()]
        assert page.inner_text("h1") == MARKUP
        assert page.get_by_text(f"coefficient.{MARKUP}").first.is_visible()
        assert page.locator("#theirs, script").count() == 0
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) > 4 and min(widths) > 1000
        assert page.evaluate("document.documentElement.scrollWidth") <= 1280

        # Paper cannot scroll or unfold. This is the width of A4 within the margins.
        page.set_viewport_size({"width": 703, "height": 1000})
        page.emulate_media(media="print")
        assert page.eval_on_selector_all("table", "all => all.every(t => t.getBoundingClientRect().right <= 703)")
        assert page.eval_on_selector("details pre", "text => text.checkVisibility()")
