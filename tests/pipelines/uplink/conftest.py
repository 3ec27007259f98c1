import json
import shutil

import numpy as np
import pytest

import pipelines
from tests.pipelines.conftest import Flight

BIAS = '{ name = "bias", type = "f64", source = "magcal.bias" }'
MATRIX = '{ name = "matrix", type = "f64", source = "magcal.matrix", order = "rows" }'
TERM = '{ name = "term", type = "f64", source = "magcal.coefficient.amps" }'


def table(*fields, file="t.json", keys='format = "json"'):
    return f'[[uplink]]\nfile = "{file}"\n{keys}\nfields = [\n' + ",\n".join(fields) + "\n]\n"


@pytest.fixture(scope="session")
def calibrated(tmp_path_factory):
    """A good calibration that kept a term for `amps`, whose mean is 2, and dropped one for `decoy`."""
    flight = Flight(folder := tmp_path_factory.mktemp("calibrated"))
    rows = np.arange(len(flight.table))
    flight.table["amps"], flight.table["decoy"] = 2 + np.sin(2 * np.pi * rows / 100), np.cos(rows / 7)
    flight.table[["mx", "my", "mz"]] += np.outer(flight.table.amps, [900, -400, 200])
    flight.save('regressors = ["amps", "decoy"]')
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipelines.runs.runner.render", lambda plot, formats: dict.fromkeys(formats, b""))
        pipelines.run([folder / "pass.csv"], mission=folder / "mission.toml", out=folder / "out")
    return folder


class Desk:
    """That run's folder, in which tables are built from its saved results."""

    def __init__(self, folder, postpass):
        self.folder, self.postpass = folder, postpass
        self.mission = (folder / "mission.toml").read_text()
        self.results = json.loads((folder / "out/results.json").read_text())
        self.results["provenance"]["observed_s"] = 6000  # less than an orbit would replace nothing
        self.magcal = self.results["analyses"]["magcal"]
        self.values = {name: np.array(p["value"]) for name, p in self.magcal["parameters"].items()}

    def build(self, *tables, onboard="", options=""):
        (self.folder / "mission.toml").write_text("\n".join([self.mission, onboard, *tables]))
        (self.folder / "out/results.json").write_text(json.dumps(self.results))
        self.last = self.postpass(f"uplink build out -o up --json {options}")
        return {review["file"]: review for review in json.loads(self.last.stdout or '{"tables": []}')["tables"]}

    def written(self, file="t.json"):
        return {name: np.array(v) for name, v in json.loads((self.folder / "up" / file).read_text())["values"].items()}

    def files(self):
        return sorted(path.name for path in self.folder.glob("up/*") if path.name != "uplink.json")

    def onboard(self, bias=0.0, matrix=None):
        """The fit's own values, with a change."""
        matrix = self.values["matrix"] if matrix is None else matrix
        values = f"matrix = {matrix.tolist()}\nbias_nT = {(self.values['bias'] + bias).tolist()}"
        terms = f"coefficients_nT = {{ amps = {self.values['coefficient.amps'].tolist()} }}"
        return f"[magnetometer.onboard]\napplied = false\n{values}\n{terms}"


@pytest.fixture
def desk(calibrated, tmp_path, postpass):
    return Desk(shutil.copytree(calibrated, tmp_path, dirs_exist_ok=True), postpass)
