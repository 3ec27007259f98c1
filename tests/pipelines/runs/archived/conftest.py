import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from ingest import Archive, read_file
from pipelines.runs.reprocess.campaign import reprocess
from pipelines.runs.windows import Windowing
from tests.simulated import EPOCH, TLE, inertial_field, smooth_noise

MISSION = 'name = "Sat"\n[orbit]\ntle = "orbit.tle"\n[magnetometer]\ncolumns = ["mx", "my", "mz"]\nunit = "nT"\n'
TRUTH = {
    "bias": np.array([9000.0, -4000.0, 2500.0]),
    "matrix": np.array([[1.05, 0.02, -0.01], [0.02, 0.96, 0.03], [-0.01, 0.03, 1.02]]),
    "clock_offset": 0.0,
}
HOURS = (0, 5, 13, 20, 30, 41)
TABLE = """
[[uplink]]
file = "mag.json"
format = "json"
fields = [
  { name = "bias", type = "f32", source = "magcal.bias" },
  { name = "matrix", type = "f32", source = "magcal.matrix", order = "rows" },
]
"""


def at(hour):
    return f"{(EPOCH + np.timedelta64(round(3600 * hour), 's')).astype('datetime64[s]')}Z"


class Craft:
    """A folder with a mission file, and passes of one magnetometer."""

    def __init__(self, folder):
        self.folder, self.mission, self.archive = folder, folder / "mission.toml", folder / "archive"
        if not self.mission.exists():
            folder.mkdir(exist_ok=True)
            self.mission.write_text(MISSION)
            (folder / "orbit.tle").write_text("\n".join(TLE))

    def fly(self, hour, rows=500, ring=None, shift_nT=0.0, seed=0, step_s=2):
        """A tumble; or with `ring`, a spin about that body axis, across the field, which calibrates nothing."""
        rng, time_s = np.random.default_rng([seed, round(60 * hour)]), round(3600 * hour) + step_s * np.arange(rows)
        spin = 0.2 * np.arange(rows)
        size_nT = np.linalg.norm(inertial_field()(time_s) + smooth_noise(rng, rows, 30, 300 / step_s), axis=1)
        if ring is None:
            direction = Rotation.from_euler("ZYZ", np.c_[spin, 0.37 * spin, spin]).apply([0, 0, 1])
        else:
            direction = np.roll(np.c_[0 * spin, np.cos(spin), np.sin(spin)], ring, axis=1)
        reading = np.linalg.solve(TRUTH["matrix"], direction.T * size_nT).T + TRUTH["bias"] + shift_nT
        table = pd.DataFrame(reading + rng.normal(0, 100, (rows, 3)), columns=["mx", "my", "mz"])
        table.insert(0, "time", [at(second / 3600) for second in time_s])
        table.to_csv(path := self.folder / f"pass-{hour}.csv", index=False)
        return path

    def ingest(self, *paths):
        Archive(self.archive).add([read_file(path) for path in paths])
        return self

    def add(self, text):
        self.mission.write_text(self.mission.read_text() + text)

    def kept(self):
        return {path.name: json.loads(path.read_text()) for path in sorted(self.archive.glob("results/*.json"))}

    def numbers(self):
        return [(record["span_ns"], record["analyses"]) for record in self.kept().values()]


@pytest.fixture(scope="session")
def six_passes(tmp_path_factory):
    craft = Craft(tmp_path_factory.mktemp("six"))
    craft.ingest(*(craft.fly(hour) for hour in HOURS))
    reprocess([craft.mission], Windowing.of("pass"), jobs=1)
    return craft


@pytest.fixture
def done(six_passes, tmp_path):
    """Six good passes over two days, reprocessed."""
    return Craft(shutil.copytree(six_passes.folder, tmp_path, dirs_exist_ok=True))


@pytest.fixture
def fresh(done):
    """The same, with no results."""
    shutil.rmtree(done.archive / "results")
    return done


@pytest.fixture
def ask(postpass, monkeypatch, no_plots):
    """A command's JSON, with no plot drawn."""
    monkeypatch.setattr("pipelines.runs.trends.output.render", lambda plot, formats: {"png": b""})

    def ask(line, exit_code=0):
        ask.last = postpass(f"{line} --json")
        assert ask.last.exit_code == exit_code, ask.last.stderr
        return json.loads(ask.last.stdout or "null")

    return ask
