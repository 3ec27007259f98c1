import io
import json
import re
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

import pipelines
from analysis.results import Parameter, Result, Verdict
from pipelines.cli import app
from pipelines.cli.analyse import show_results

pytestmark = pytest.mark.usefixtures("no_plots")


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def test_help_loads_no_numerical_library():
    code = "import sys, pipelines.cli; print(sorted({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.long
def test_demo_works_twice_and_spares_an_edited_copy(postpass, tmp_path, no_plots, monkeypatch):
    monkeypatch.setattr(pipelines, "run", partial(pipelines.run, only=["magcal"]))
    first = postpass("demo")
    assert re.search(r"magcal: good\n.*\nbias \(nT\) +3,48\d.\d ± \d", first.stdout)
    assert json.loads(postpass("demo --json").stdout) == json.loads(
        (tmp_path / "postpass-demo/results.json").read_text()
    )
    (tmp_path / "postpass-demo/pass/mission.toml").write_text("# mine")
    assert postpass("demo").exit_code == 2


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def far_housekeeping(folder):
    (folder / "hk.csv").write_text("time,rods\n2025-06-09T00:00:00Z,0\n2025-06-09T00:00:10Z,0\n")
    edit(folder / "mission.toml", 'unit = "nT"', 'unit = "nT"\nexclude_when = ["rods"]')
    return "hk.csv"


BAD_INPUT = {
    "missing column": (
        lambda f: edit(f / "pass.csv", "mz", "m_z"),
        r"pass\.csv: there is no column 'mz'.*line 4.*\nDid you mean 'm_z'",
    ),
    "no column at all": (lambda f: edit(f / "mission.toml", '"m', '"q'), "there is no column 'qx'"),
    "missing regressor": (lambda f: edit(f / "mission.toml", '"nT"', '"nT"\nregressors = ["i"]'), "no column 'i'"),
    "misspelt key": (lambda f: edit(f / "mission.toml", "columns", "colums"), r"line 4.*\nDid you mean 'columns'"),
    "broken TLE": (lambda f: edit(f / "orbit.tle", "97.6", "97.5"), r"orbit\.tle, line 2: its checksum"),
    "TLE of another year": (lambda f: edit(f / "pass.csv", "2025-", "2024-"), r"orbit\.tle: .* 36\d days"),
    "no TLE": (lambda f: (f / "orbit.tle").unlink(), r"orbit\.tle: cannot be read"),
    "empty file": (lambda f: (f / "hk.csv").touch() or "hk.csv", r"hk\.csv: the file is empty"),
    "cut file": (
        lambda f: (f / "pass.csv").write_text((f / "pass.csv").read_text()[:-45]) and None,
        "line 1201.*\n.*cut short",
    ),
    "many bad cells": (
        lambda f: edit(f / "pass.csv", "0Z,", "0Z,x"),
        r"line \d+, column mx: 'x.*not a number",
    ),
    "no overlap": (far_housekeeping, r"pass\.csv and hk\.csv: they do not overlap"),
    "empty span": (lambda f: "--start 2026-01-01T00:00:00Z", "none lie between"),
    "time with no zone": (lambda f: "--start 2025-06-10T13:00", "no zone"),
    "unknown analysis": (lambda f: "--only magcl", "Did you mean 'magcal'"),
}


@pytest.mark.parametrize("name", BAD_INPUT)
def test_bad_input_exits_2_and_leaves_the_archive_as_it_was(postpass, flight, write, name):
    spoil, complaint = BAD_INPUT[name]
    flight = flight()
    flight.save()
    write("time,other\n2025-01-01T00:00:00Z,1\n", "old.csv")
    assert postpass("ingest old.csv").exit_code == 0
    before = snapshot(flight.folder / "archive")
    done = postpass(f"run pass.csv {spoil(flight.folder) or ''}")
    assert (done.exit_code, done.stdout) == (2, "")
    assert re.search(complaint, done.stderr)
    assert snapshot(flight.folder / "archive") == before
    assert not (flight.folder / "out").exists()


def test_ingest_stores_all_or_nothing(postpass, write, tmp_path):
    write("time,x\n2025-01-01T00:00:00Z,1\n", "good.csv")
    write("time,x\n2025-01-01T00:00:00Z\n", "cut.csv")
    assert postpass("ingest good.csv cut.csv").exit_code == 2
    assert not (tmp_path / "archive").exists()


def test_two_undated_files_are_not_merged(postpass, write):
    write("[[source]]\ntime = { rate_hz = 1 }\n", "mission.toml")
    write("x,y\n1,2\n", "a.csv")
    write("x,y\n3,4\n", "b.csv")
    assert "never merged" in postpass("run a.csv b.csv").stderr


def test_status_gives_streams_spans_rates_and_gaps(postpass, sample):
    sample("tumbling-2u")
    assert "truth.json" in postpass("ingest tumbling-2u -m tumbling-2u/mission.toml").stderr
    streams = json.loads(postpass("status -m tumbling-2u/mission.toml --json").stdout)["streams"]
    found = sorted((s["rate_hz"], s["rows"], s["gaps"], s["longest_gaps"][0]["length_s"]) for s in streams.values())
    assert found == [(0.1, 1637, 2, 580), (1, 16376, 2, 565)]
    assert "16,376 at 1 Hz" in postpass("status --archive tumbling-2u/archive").stdout
    assert postpass("ingest --archive tumbling-2u/archive --remove telemetry.csv.gz").exit_code == 0
    assert "telemetry" not in postpass("status --archive tumbling-2u/archive --files").stdout


@pytest.mark.parametrize("name", ["all.csv", "all.csv.gz", "all.parquet"])
def test_an_export_can_be_ingested_again(postpass, write, name):
    write(
        "time,i,mode\n2025-01-01T00:00:00.000001Z,0.1 mA,SAFE\n2025-01-01T00:00:01Z,,IDLE\n2025-01-01T00:00:02Z,3 mA,\n"
    )
    for line in ("ingest pass.csv", f"export -o {name}", f"ingest {name} --archive again"):
        assert postpass(line).exit_code == 0
    assert postpass("export --archive again").stdout == postpass("export").stdout
    assert "00:00:00.000001Z,0.1 mA,SAFE" in postpass("export").stdout


def test_an_export_holds_no_formula(postpass, write):
    write("time,=cmd,x\n2025-01-01T00:00:00Z,@SUM(A1),-1\n2025-01-01T00:00:01Z,ok,-2\n")
    postpass("ingest pass.csv")
    table = pd.read_csv(io.StringIO(postpass("export --stop 2025-01-01T00:00:00Z").stdout))
    assert table.to_dict("records") == [{"time": "2025-01-01T00:00:00Z", "'=cmd": "'@SUM(A1)", "x": -1}]


def test_help_is_whole_and_says_what_every_option_is():
    groups = [get_command(app)]
    for group in groups:
        for command in group.commands.values():
            groups += [command] * hasattr(command, "commands")
            assert not command.get_short_help_str(60).endswith("..."), command.name
            assert all(each.help and each.help[0] != "[" for each in command.params), command.name


def test_values_that_never_go_up_and_scalars_are_labelled(capsys):
    one, nine = Parameter(np.array(2.0), np.array(0.1), "s"), Parameter(np.eye(3), np.full((3, 3), np.nan), "kg m2")
    result = Result(verdict=Verdict.GOOD, parameters={"lag": one}, beside={"least_squares": nine})
    document = {"analyses": {"inertia": {}}, "uplink": {"tables": []}}
    show_results(
        SimpleNamespace(
            declared_units={}, results={"inertia": result}, document=document, out=Path("out"), uplink_files=[]
        )
    )
    shown = capsys.readouterr().out
    assert re.search(r"2.00 ± 0.10 +\(no axis\)", shown)
    assert "uplink values: least_squares. least_squares is the ordinary fit, which sensor noise biases." in shown


def test_a_unit_is_not_confirmed_to_a_figure_that_was_never_measured(postpass, flight):
    flight().save()
    assert re.search(r"magnetometer.unit +confirmed .* agree in order of magnitude", postpass("check pass.csv").stdout)
