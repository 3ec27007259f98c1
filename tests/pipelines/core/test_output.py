import csv
import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from analysis.summary import with_sigma
from ingest import InputError
from pipelines.reporting.plot_style import MAX_POINTS, thinned

HOSTILE = '=1+1<script>alert("x")</script>$\\frac$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_every_plot_is_drawn_and_users_text_stays_text(flight):
    flight = flight()
    current = np.sin(np.arange(1200) / 7)
    flight.table[HOSTILE], flight.table["rods"] = current, (np.arange(1200) // 50 == 3) * 1
    flight.table["mx"] += 2000 * current
    flight.orbit = f"name = '{HOSTILE}'\n{flight.orbit}"
    done = flight.run(f"regressors = ['{HOSTILE}']\nexclude_when = ['rods']\ndrift_knot_s = 300", plot_formats=["svg"])

    names = {f"magcal_{n}" for n in ("residual", "coverage", "ekf", "regressors", "drift")} | {"ground_track", "gaps"}
    assert {path.name for path in (done.out / "plots").iterdir()} == {f"{n}.{s}" for n in names for s in ("png", "svg")}
    page = Page(done.out / "report.html")
    assert "script" not in page.tags
    assert HOSTILE in page.text
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert page.text.index("What to do") < page.text.index("What changed") < page.text.index("evidence")
    cells = [cell for row in csv.reader((done.out / "uplink/parameters.csv").read_text().splitlines()) for cell in row]
    assert f"coefficient.{HOSTILE}.x" in cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.usefixtures("no_plots")
class TestFolder:
    def test_the_uplink_values_and_their_formula_give_the_series(self, flight):
        flight = flight()
        done = flight.run()
        values = json.loads((done.out / "uplink/parameters.json").read_text())["analyses"]["magcal"]["parameters"]
        field_nT = (flight.simulated.reading_nT - values["bias"]["value"]) @ np.transpose(values["matrix"]["value"])
        series = pd.read_parquet(done.out / "series/magcal.parquet")
        assert series.filter(like="field_").to_numpy() == pytest.approx(field_nT)
        assert series.time.tolist() == pd.to_datetime(flight.table.time).tolist()
        table = pd.read_csv(done.out / "uplink/parameters.csv", index_col="entry")
        assert table.value["matrix.xz"] == pytest.approx(values["matrix"]["value"][0][2], rel=1e-14)

    def test_results_hold_the_covariance_and_the_provenance(self, flight):
        done = flight().run()
        results = json.loads((done.out / "results.json").read_text(), parse_constant=pytest.fail)
        covariance, magcal = results["analyses"]["magcal"]["covariance"], results["analyses"]["magcal"]["parameters"]
        at = covariance["entries"].index("bias.y")
        assert covariance["matrix"][at][at] == pytest.approx(magcal["bias"]["sigma"][1] ** 2)
        assert re.fullmatch("[0-9a-f]{64}", results["provenance"]["inputs"][0]["sha256"])
        assert 0 < results["provenance"]["tle"]["largest_age_days"] < 1

    def test_a_weak_run_removes_the_last_runs_uplink_files_and_nothing_else(self, flight):
        flight = flight()
        out = flight.run().out
        (out / "uplink/mine.txt").write_text("keep")
        done = flight.run(stop=flight.table.time[45])
        assert (done.results["magcal"].verdict, done.exit_status) == ("weak", 0)
        assert [path.name for path in (out / "uplink").iterdir()] == ["mine.txt"]
        assert "No uplink file holds its bias, matrix" in Page(out / "report.html").text

    @pytest.mark.parametrize("name", ["report.html", "results.json", "uplink/parameters.csv"])
    def test_a_file_that_is_not_ours_is_not_overwritten(self, flight, write, name):
        flight, mine = flight(), write("mine", f"out/{name}")
        with pytest.raises(InputError, match="did not write it"):
            flight.run()
        assert mine.read_text() == "mine"
        assert not (flight.folder / "archive").exists()

    def test_an_edited_list_of_files_cannot_reach_outside(self, flight, write):
        precious = write("keep", "precious.txt")
        write(
            json.dumps({"files": ["results.json", "../precious.txt", "plots/../../precious.txt", str(precious)]}),
            "out/results.json",
        )
        flight().run()
        assert precious.read_text() == "keep"


def test_thinning_keeps_spikes():
    values = np.zeros(10**6)
    values[[123_456, 999_998]] = 5, -5
    rows = thinned(values)
    assert len(rows) <= MAX_POINTS + 2
    assert {123_456, 999_998} <= set(rows)


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [(100437.3, 1197.2, "100,437 ± 1,197"), (1.112651, 0.0163, "1.113 ± 0.016"), (-0.001, 0.29, "0.00 ± 0.29")],
)
def test_a_value_is_shown_to_its_sigmas_second_digit(value, sigma, text):
    assert with_sigma(value, sigma) == text
