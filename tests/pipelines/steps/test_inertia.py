"""The inertia in whole runs, on passes that `simulate` makes."""

import json
import struct

import numpy as np
import pytest

import pipelines

SHORT = "--set duration_s=500"
TABLE = """
[[uplink]]
file = "inertia.bin"
format = "binary"
byte_order = "big"
fields = [{ name = "J", type = "f64", source = "inertia.inertia", order = "six", unit = "g m2" }]
"""


@pytest.fixture
def simulated(postpass, tmp_path):
    def run(scenario, old="", new=""):
        assert postpass(f"simulate {scenario} -o sim").exit_code == 0
        mission = tmp_path / "sim/mission.toml"
        assert old in mission.read_text()
        mission.write_text(mission.read_text().replace(old, new, 1) if old else mission.read_text() + new)
        truth = json.loads((tmp_path / "sim/truth.json").read_text())["parameters"]
        return pipelines.run([tmp_path / "sim/telemetry"], mission=mission, out=tmp_path / "out"), truth

    return run


def test_slews_go_into_the_report_and_a_table(simulated, postpass):
    done, truth = simulated(f"slews {SHORT}", new=TABLE)
    true = np.array(truth["inertia"]["inertia"])
    sent = struct.unpack(">6d", (done.out / "uplink/inertia.bin").read_bytes())
    assert sent == pytest.approx(1000 * true[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], abs=30)
    drawn = {path.stem.removeprefix("inertia_") for path in (done.out / "plots").glob("inertia_*")}
    assert drawn == {"torque", "spectrum", "prefilter", "convergence", "change"}
    assert done.document["analyses"]["inertia"]["beside"]["least_squares"]["sigma"][0] == [None] * 3

    assert postpass("uplink mark-sent out/uplink/inertia.bin --at now -m sim/mission.toml").exit_code == 0
    again = postpass("uplink build out/results.json -m sim/mission.toml --json")
    assert [table["status"] for table in json.loads(again.stdout)["tables"]] == ["not needed"]


@pytest.mark.long
@pytest.mark.usefixtures("no_plots")
@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        (
            "[[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]",
            "[[-1, -1, -1], [1, -1, -1], [1, 1, -1], [-1, 1, -1]]",
            "wheels",
        ),
        ("1.6e-3", "1.6e-2", "body"),
    ],
)
def test_wheels_declared_wrongly_are_an_error(simulated, old, new, key):
    done, _ = simulated(f"slews {SHORT}", old, new)
    assert (done.exit_status, done.results["inertia"].verdict) == (3, "failed")
    assert [f["key"].partition(".")[0] for f in done.document["findings"] if f["severity"] == "error"] == [key]


@pytest.mark.usefixtures("no_plots")
def test_a_good_inertia_serves_the_dipole_even_with_none_stated(simulated):
    stated = "inertia_kg_m2 = [[1.420, 0.004, -0.003], [0.004, 1.440, 0.002], [-0.003, 0.002, 1.460]]"
    done, truth = simulated("survey --set duration_s=3000", f"{stated}\ninertia_relative_sigma = 0", "")
    inertia, dipole = done.results["inertia"], done.results["dipole"]
    assert (inertia.verdict, dipole.verdict) == ("good", "good")
    assert inertia.parameters["inertia"].value == pytest.approx(np.array(truth["inertia"]["inertia"]), abs=3e-3)
    assert dipole.parameters["constant"].value == pytest.approx(truth["dipole"]["constant"], abs=1.5e-3)


@pytest.mark.long
@pytest.mark.usefixtures("no_plots")
def test_a_tumble_from_another_simulator_gives_its_ratios(sample):
    mission = (folder := sample("tumbling-3u")) / "mission.toml"
    mission.write_text(mission.read_text().replace("inertia_relative_sigma = 0", "inertia_relative_sigma = 0.05"))
    result = pipelines.run(sorted(folder.glob("*.csv*")), mission=mission, out=folder / "out").results["inertia"]
    true = np.array(json.loads((folder / "truth.json").read_text())["inertia_kg_m2"])
    assert result.verdict == "good"
    assert result.parameters["inertia_over_trace"].value == pytest.approx(true / np.trace(true), abs=1e-3)


def test_plan_covers_the_inertia(postpass):
    line = 'plan slews --want "inertia.inertia=0.03 kg m2" --durations-s 60,500 -n 1 --jobs 1 --json'
    assert json.loads(postpass(line).stdout)["best"]["duration_s"] == 500
