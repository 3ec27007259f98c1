"""A table is judged on more than the rows that gave it."""

import numpy as np
import pandas as pd
import pytest

import pipelines
from analysis.held_out import HeldOutRows
from pipelines.uplink.onboard import OnBoardValues
from pipelines.uplink.other_passes import OtherPass, objection, score_passes
from tests.pipelines.uplink.conftest import BIAS, MATRIX, TERM, table

MISSION = """
[field]
magnitude_nT = 50000
[magnetometer]
columns = ["x", "y", "z"]
unit = "nT"
onboard = { applied = false }
"""


def reading_nT(bias_nT, seed, rows=600):
    turn, tilt = 0.11 * np.arange(rows), 1.5 * np.sin(0.023 * np.arange(rows))
    field = 5e4 * np.c_[np.cos(tilt) * np.cos(turn), np.cos(tilt) * np.sin(turn), np.sin(tilt)]
    return field + np.array([bias_nT, 0, 0]) + np.random.default_rng(seed).normal(0, 30, field.shape)


def judged(earlier, later, short_span_s=None):
    """Other passes have these biases. The one on board is 0, and the run's own is 1,000 nT."""

    def rows(bias_nT, seed):
        keys = {"block": np.zeros(600, int), "target": np.full(600, 5e4), "slopes": {"bias": np.ones(600)}}
        return HeldOutRows(title="", unit="nT", reading=reading_nT(bias_nT, seed), matrix="matrix", **keys)

    old, new = (OnBoardValues({"bias": np.array([x, 0.0, 0]), "matrix": np.eye(3)}) for x in (0, 1000))
    passes = [OtherPass((k, k + 1), k >= len(earlier), rows(x, k)) for k, x in enumerate([*earlier, *later])]
    own_before = np.sqrt(np.mean(rows(1000, 99).residual(old.values) ** 2))
    found = objection("magcal", score_passes("magcal", passes, old, new, own_before), short_span_s)
    return found and ("needs force" if found.can_be_forced else "refused")


@pytest.mark.parametrize(
    ("earlier", "later", "short_span_s", "outcome"),
    [
        ([], [0, 100, -100], None, "refused"),
        ([-900, -1200, -700], [], None, "needs force"),
        ([0, 50, -50, 0], [], None, None),
        ([0, 50, -50, 0, 950, 1050], [], 300, None),
        ([0, 50, -50, 0], [], 300, "needs force"),
        ([], [200, 800, 300, 700], None, None),
        ([], [200, 800, 300, 700], 300, "needs force"),
        ([], [], 300, "needs force"),
    ],
)
def test_scatter_a_step_and_a_short_span(earlier, later, short_span_s, outcome):
    assert judged(earlier, later, short_span_s) == outcome


def test_minutes_in_orbit_replace_a_table_only_by_force(desk):
    desk.results["provenance"]["observed_s"] = 300
    tables, onboard = table(BIAS, MATRIX, TERM), desk.onboard(600)
    assert desk.build(tables)["t.json"]["status"] == "written"
    assert "5 minutes, too little" in desk.build(tables, onboard=onboard)["t.json"]["reasons"][0]
    review = desk.build(tables, onboard=onboard, options="--force known")["t.json"]
    assert (review["status"], review["forced"], len(review["overridden"])) == ("written", "known", 1)


@pytest.mark.usefixtures("no_plots")
def test_the_archives_later_passes_outvote_an_odd_one(tmp_path, postpass):
    (tmp_path / "mission.toml").write_text(MISSION + table(BIAS, MATRIX))
    for day, bias_nT in {1: 3000, 3: 3600, 4: 3050, 5: 2950}.items():
        time = pd.date_range(f"2025-06-0{day}", periods=600, freq="1s").strftime("%Y-%m-%dT%H:%M:%SZ")
        pd.DataFrame(reading_nT(bias_nT, day), columns=list("xyz")).assign(time=time).to_csv(f"{day}.csv", index=False)
    pipelines.run("1.csv", mission="mission.toml", out="out", only=["magcal"])
    postpass("uplink mark-sent 1 --at 2025-06-02T00:00:00Z")
    postpass("ingest 4.csv 5.csv")
    done = pipelines.run("3.csv", mission="mission.toml", out="out", only=["magcal"], force="please")
    assert "worse on 2 of 2" in done.withheld["t.json"]
    assert "2025-06-05T00:09:59" in (done.out / "report.html").read_text(encoding="utf-8")
    assert any("t.json, sent at 2025-06-02T00:00:00Z, helped" in finding.message for finding in done.findings)
    assert postpass("uplink build out").exit_code == 3
