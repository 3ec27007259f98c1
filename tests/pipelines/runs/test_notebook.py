import json
import pickle
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import analysis
import pipelines
from analysis import CustomTorque, Parameter, Result, Verdict
from pipelines.runs.demo import IN_CHECKOUT

MARKUP = "<script>alert(1)</script>"
LEAK = CustomTorque(name="leak", priors={"Nm": Parameter(np.zeros(3), 1e-5, "N m")}, torque_Nm=lambda v, _: v["Nm"])


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_a_run_without_a_folder_writes_nothing_and_returns_what_the_files_would_hold(flight, tmp_path, no_plots):
    (flown := flight()).save()
    before, options = files_in(tmp_path), {"mission": tmp_path / "mission.toml"}
    done = pipelines.run([tmp_path / "pass.csv"], **options)
    assert files_in(tmp_path) == before
    assert (done.out, done.uplink_files, done.document["files"]) == (None, [], [])
    flown.assert_true(done)
    assert repr(done) == "<Run: magcal good; no files written>"

    written = flown.run()
    assert done.document["analyses"] == written.document["analyses"]
    stored = pd.read_parquet(tmp_path / "out/series/magcal.parquet").set_index("time")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(done)).series("magcal"), stored)
    np.testing.assert_array_equal(pipelines.series_of(done.results["magcal"]), stored)
    assert done.series("dipole").empty
    with pytest.raises(ValueError, match="no analysis 'magcl'"):
        done.figures("magcl")

    before = files_in(tmp_path)
    flown.assert_true(pipelines.run(**options))
    assert files_in(tmp_path) == before
    with pytest.raises(ValueError, match="need a folder"):
        pipelines.run(**options, force="why not")


def test_figures_show_in_a_notebook_and_leave_its_settings_alone(flight, no_plots, monkeypatch):
    monkeypatch.setitem(mpl.rcParams, "backend", "svg")
    done = flight().run()
    for figures in (done.figures("magcal"), pipelines.figures_of(done.results["magcal"])):
        assert figures["residual"]._repr_png_().startswith(b"\x89PNG")
    assert "ground_track" in done.figures()
    assert mpl.rcParams["backend"] == "svg"


@pytest.mark.parametrize("kind", [each for each in vars(analysis).values() if Result in getattr(each, "__mro__", ())])
def test_every_result_is_short_and_keeps_users_text_as_text(kind):
    found = {f"{MARKUP}{k}": Parameter(np.full(3, 12.345), np.full(3, 0.12), MARKUP) for k in range(50)}
    result = kind(verdict=Verdict.GOOD, parameters=found, beside=found, notes=(MARKUP,), covariance=np.eye(30))
    assert repr(result).startswith(f"<{kind.__name__}: good")
    assert "12.35 ± 0.12" in repr(result)
    assert len(repr(result).splitlines()) == 12
    weak = replace(result, verdict=Verdict.WEAK, reasons=(MARKUP,))
    assert "12.35" not in repr(weak)
    assert "NOT FOR USE" in weak._repr_html_()
    done = pipelines.Run(
        out=None,
        results={MARKUP: weak},
        findings=[pipelines.Finding(severity, MARKUP + "s", MARKUP) for severity in ("error", "note")],
        uplink_files=[],
        withheld={MARKUP: MARKUP},
        document={"alerts": [{"level": "red", "about": MARKUP, "message": MARKUP}]},
    )
    for page in (result._repr_html_(), done._repr_html_()):
        assert "<script" not in page
        assert "&lt;script" in page


@pytest.mark.parametrize("name", ["dipole", "drag", "leak"])
def test_a_torque_with_a_name_that_is_taken_is_refused_before_any_file_is_read(name):
    with pytest.raises(ValueError, match=f"torque '{name}': that is the name of"):
        pipelines.run(mission="no such file", torques=[LEAK, replace(LEAK, name=name)])


def test_the_gravity_gradient_is_recovered_as_a_users_torque_and_is_neither_kept_nor_sent_up(tmp_path, no_plots):
    """The sample has wheels and a dipole. With the built-in model off, the user's must find the Earth's GM."""
    mission = tmp_path / "mission.toml"
    mission.write_text((IN_CHECKOUT / "mission.toml").read_text().replace("[body]", "[body]\ngravity_gradient = false"))
    inertia_kg_m2 = np.array([[1.420, 0.004, -0.003], [0.004, 1.440, 0.002], [-0.003, 0.002, 1.460]])

    def torque_Nm(values, state):
        at_m = state["position_m"]
        return 3 * values["gm"] * np.cross(at_m, at_m @ inertia_kg_m2) / np.linalg.norm(at_m, axis=1)[:, None] ** 5

    tide = CustomTorque(name="tide", priors={"gm": Parameter(0.0, 1e16, "m3/s2")}, torque_Nm=torque_Nm)
    files, stop = sorted(IN_CHECKOUT.glob("*.csv.gz")), "2025-08-21T15:30:00Z"
    done = pipelines.run(files, mission=mission, out=tmp_path / "out", stop=stop, only=["tide"], torques=[tide])
    gm = done.results["tide"].parameters["gm"]
    assert (done.results["tide"].verdict, done.results["dipole"].verdict) == ("good", "good")
    assert abs(gm.value - 3.986e14) < 4 * gm.sigma < 2e14
    assert done.document["provenance"]["custom_torques"]["tide"]["gm"]["sigma"] == 1e16
    assert "tide" not in json.dumps(json.loads((tmp_path / "out/uplink/parameters.json").read_text())["analyses"])
    assert not list(tmp_path.glob("archive/results/*"))
    assert "torques" in pipelines.figures_of(done.results["dipole"])
