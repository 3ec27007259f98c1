"""A sample goes down through the floors once: the check and all the steps share what was fetched or computed."""

from collections import Counter

import pytest

import pipelines
from analysis.environment.geomagnetic import FieldModel
from ingest import InputError
from pipelines.runs.demo import copy_demo
from pipelines.telemetry import environment, sensors
from pipelines.telemetry.once import once
from pipelines.telemetry.orbit import MissionOrbit
from pipelines.telemetry.source import Telemetry

MAX_SAMPLED_ROWS = 3000
"""The check samples up to this many rows, at times of its own."""


@pytest.mark.long
def test_a_run_reads_each_channel_and_computes_its_environment_once(tmp_path, monkeypatch, no_plots):
    calls = Counter()

    def count(owner, name, key_of):
        work = getattr(owner, name)

        def counting(*args):
            calls[name, key_of(*args)] += 1
            return work(*args)

        monkeypatch.setattr(owner, name, counting)

    def times(time):
        return time.tobytes() if len(time) > MAX_SAMPLED_ROWS else None

    count(Telemetry, "_channel", lambda _, key, columns, *units: (key, tuple(columns)))
    count(sensors, "excluded_rows", lambda _, section, *rest: section)
    count(sensors, "measured_attitude", lambda *_: "attitude_sensor")
    count(MissionOrbit, "position_m", lambda _, time, frame: times(time) and (times(time), frame))
    count(FieldModel, "field_itrs_nT", lambda _, time, position_m: times(time))
    count(environment, "sun_gcrs_m", times)
    files, mission = copy_demo(tmp_path / "pass")
    done = pipelines.run(files, mission=mission, out=tmp_path / "out")
    assert {done.results[name].verdict for name in ("magcal", "attitude", "dipole")} == {"good"}
    counted = {call: number for call, number in calls.items() if call[1]}
    assert len({name for name, _ in counted}) == 6
    assert [name for (name, _), number in counted.items() if number > 1] == []


def test_bad_input_is_found_once_and_refused_each_time():
    class Reader:
        attempts = 0

        @once
        def read(self):
            self.attempts += 1
            raise InputError("pass.csv", "it is empty.", "Export it again.")

    reader = Reader()
    for _ in range(2):
        with pytest.raises(InputError, match="it is empty"):
            reader.read()
    assert reader.attempts == 1
