import shlex

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import pipelines
from pipelines.cli import app
from tests.simulated import EPOCH, TLE, sigmas_off, tumble


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes most of a run's time, so only the tests of the plots draw."""
    monkeypatch.setattr("pipelines.runs.runner.render", lambda plot, formats: dict.fromkeys(formats, b""))


@pytest.fixture
def postpass(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


class Flight:
    """A simulated pass as files. `table` and the mission file can be changed before `run`."""

    def __init__(self, folder, **faults):
        self.folder, self.simulated = folder, tumble(0, **{"rows": 1200, "spin_deg_s": 6} | faults)
        self.time = EPOCH + self.simulated.time_s.astype("timedelta64[s]")
        self.table = pd.DataFrame(self.simulated.reading_nT, columns=["mx", "my", "mz"])
        self.table.insert(0, "time", np.char.add(np.datetime_as_string(self.time, "s"), "Z"))
        self.orbit, self.magnetometer = '[orbit]\ntle = "orbit.tle"', 'columns = ["mx", "my", "mz"]\nunit = "nT"'
        (folder / "orbit.tle").write_text("\n".join(TLE))

    def save(self, more=""):
        self.table.to_csv(self.folder / "pass.csv", index=False)
        (self.folder / "mission.toml").write_text(f"{self.orbit}\n[magnetometer]\n{self.magnetometer}\n{more}\n")

    def run(self, more="", files=("pass.csv",), **options):
        self.save(more)
        paths = [self.folder / name for name in files]
        return pipelines.run(paths, mission=self.folder / "mission.toml", out=self.folder / "out", **options)

    def assert_true(self, done, name="magcal"):
        result = done.results[name]
        assert (result.verdict, done.exit_status) == ("good", 0)
        assert sigmas_off(result, self.simulated.truth).max() < 4
        assert result.metrics["residual_without_outliers_nT"] < 115


@pytest.fixture
def flight(tmp_path):
    return lambda **faults: Flight(tmp_path, **faults)
