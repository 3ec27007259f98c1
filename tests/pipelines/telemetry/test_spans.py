import pytest

from ingest import Archive, InputError, read_file
from pipelines.mission.load import load_mission
from pipelines.telemetry.source import Telemetry


def kept(folder, spans, time):
    (folder / "a.csv").write_text("t,x\n" + "".join(f"{k},{k}\n" for k in range(60)))
    (folder / "m.toml").write_text(f'spans = {spans}\n[[source]]\ntime = {{ elapsed = {{ t = "s" }}{time} }}\n')
    file = load_mission(folder / "m.toml")
    recordings = [read_file(folder / "a.csv", file.mission.source[0])]
    telemetry = Telemetry(file, recordings, Archive(folder / "archive"), start=None, stop=None, run=None)
    return telemetry.channel("gyro.columns", ["x"]).values[:, 0].tolist()


def test_only_the_rows_in_the_spans_are_used(tmp_path):
    assert kept(tmp_path, "[[30, 31.5], [2, 4]]", "") == [2, 3, 4, 30, 31]
    dated = "[[2025-03-01T00:00:05Z, 2025-03-01T00:00:06Z]]"
    assert kept(tmp_path, dated, ", since = 2025-03-01T00:00:00Z") == [5, 6]
    with pytest.raises(InputError, match=r"m\.toml.*is not a time"):
        kept(tmp_path, dated, "")
