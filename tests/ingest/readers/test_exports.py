import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from ingest import InputError, Source, read_file

SAMPLES = Path(__file__).parents[4] / "shared/samples/ground-exports"
STAMPS = [f"2025-03-01T12:00:0{k}Z" for k in range(3)]
ROWS = list(zip(STAMPS, (1.5, 0.25, -7), (-2000, 3000.5, 4), strict=True))
LONG = [(time, name, value) for time, x, y in ROWS for name, value in (("x", x), ("y", y))]
START_S = 1740830400
ANNOTATED = "#group,false,false,false,false,true\n#datatype,string,long,dateTime:RFC3339,double,string\n"


def lines(spelling, rows=ROWS):
    return "".join(spelling.format(*row) + "\n" for row in rows)


def series_of(path, **settings):
    """Each column's values, by seconds after the start."""
    blocks = [part.block.rows.drop(columns="_source") for part in read_file(path, Source(**settings)).parts]
    return {
        name: {time / 1e9 - START_S: value for time, value in rows[name].dropna().items()}
        for rows in blocks
        for name in rows
    }


CLEAN = {"x": {0: 1.5, 1: 0.25, 2: -7}, "y": {0: -2000, 1: 3000.5, 2: 4}}
EXPORTS = {
    "yamcs": "Time\tx\ty\n" + lines("{0}\t{1:E}\t\n{0}\t\t{2}", ROWS[::-1]),
    "cosmos": "TIME,TARGET,PACKET,x,y\n" + lines("{0},SAT,A,{1}\n{0},SAT,B,,{2}").rstrip(),
    "cosmos with tabs": "TIME\tTARGET\tPACKET\tx\ty\n" + lines("{0}\tSAT\tA\t{1}\n{0}\tSAT\tB\t\t{2}"),
    "cosmos for matlab": "% TIME,TARGET,PACKET,x,y\n" + lines("{0},SAT,A,{1}\n{0},SAT,B,,{2}"),
    "grafana": '"Time","x ","y"\r\n' + lines("{0}000,{1},{2}", [(START_S + k, *r[1:]) for k, r in enumerate(ROWS)]),
    "grafana's graph panel": "sep=;\nSeries;Time;Value\n" + lines('"{1}";{0};{2}', LONG),
    "influxdb": "".join(
        f"{ANNOTATED}#default,_result,,,,{name}\n,result,table,_time,_value,_field\n"
        + lines(",,0,{0},{2},", [row for row in LONG if row[1] == name])
        + "\n"
        for name in "xy"
    ),
    "long, with a tag": "timestamp,satellite,parameter,value\n" + lines("{0},one,{1},{2}", LONG),
    "json lines": lines('{{"time": "{}", "x": {}, "y": {}}}') + "\n",
    "long json lines": lines('{{"time": "{}", "name": "{}", "value": {}}}', LONG),
    "json list": json.dumps([{"time": t, "x": x, "y": y} for t, x, y in ROWS], indent=1),
    "ruled": f"{'time':20}{'x':>8}{'y':>8}\n{'-' * 19}  ------  ------\n" + lines("{:20}{:8}{:8}").replace("T", " "),
    "fixed, touching": "time x y\n" + lines("{} {:6.2f}{:7.1f}"),
    "fixed, with blanks": f"{'time':20}{'x':>8}{'y':>8}\n" + lines("{0}{1:8}\n{0}        {2:8}"),
}
EXPORTS["influxdb from a spreadsheet"] = "Our pass\n" + EXPORTS["influxdb"].replace(",", ";")


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_export_gives_the_clean_files_values(write, name, encoding):
    found = series_of(write(EXPORTS[name].encode(encoding)))
    assert found == CLEAN


def test_the_real_fixed_width_file_equals_its_spaced_copy(reference_sets):
    folder = reference_sets.parent / "acceptance/flight-magsat"
    settings = {"columns": list("tabcdefg"), "time": {"elapsed": {"t": "ms"}}}
    fixed, spaced = (series_of(folder / name, **settings) for name in ("Written_data.txt", "column_dataoutput.txt"))
    shared = fixed["b"].keys() & spaced["b"].keys()
    assert len(shared) > 10
    assert all(fixed[name][time] == spaced[name][time] for name in "abcdef" for time in shared)


def test_cosmos_keeps_packets_apart_and_drops_copies(write):
    header = "TIME,TARGET,PACKET,SPEED,SPEED,T\n"
    text = f"{header}{STAMPS[0]},S,A,1\n{STAMPS[1]},S,B,1,5,'NaN'\n{STAMPS[2]},S,A,2,5,'NaN'\n"
    assert series_of(write(text)) == {"A.SPEED": {0: 1, 2: 2}, "B.SPEED": {1: 5}, "T": {}}


def test_arrays_aggregates_and_nested_records_become_columns(write):
    found = series_of(write("Time\tb\tq\n" + lines("{0}\t[{1}, {2}]\tx : {1}, y : {2}")))
    assert (found["b[0]"], found["q.y"]) == (CLEAN["x"], CLEAN["y"])
    found = series_of(write(lines('{{"time": "{}", "mag": {{"v": [{}, {}]}}}}')))
    assert found == {"mag.v[0]": CLEAN["x"], "mag.v[1]": CLEAN["y"]}


def test_a_long_tables_tags_and_units_are_kept(write):
    path = write("time,sensor,name,value,unit\n" + lines("{0},a,b,{1},uT\n{0},c,b,{2},nT"))
    assert series_of(path) == {"a.b": CLEAN["x"], "c.b": CLEAN["y"]}
    assert read_file(path).parts[0].block.units == {"a.b": "uT", "c.b": "nT"}


def test_a_plain_table_with_a_column_of_names_stays_as_it_is(write):
    assert series_of(write("time,name,value,y\n" + lines("{},safe,{},{}")))["value"] == CLEAN["x"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EXPORTS["influxdb"] + "#datatype,string,string\n,error,reference\n,timeout,\n", "the query failed: 'timeout'"),
        (EXPORTS["influxdb"][:-9], "cells where the table has 6"),
        (EXPORTS["json lines"][:-9], "line 3: this is not valid JSON"),
        ('{"a":' * 5000, "nested past the limit"),
        ('{"a":' * 30 + "1" + "}" * 30, "nested past the limit"),
        ("Time\tx\tx_MONITORING\ty\ty_MONITORING\n" + lines("{0}\t\t{2}\tIN_LIMITS"), "without monitoring"),
        (EXPORTS["ruled"][:-9], "line 5"),
        (EXPORTS["long, with a tag"] + f"{STAMPS[0]},one,,3\n", "line 8, column parameter: this value has no name"),
    ],
    ids=["failed query", "cut query", "cut json", "deep json", "nested json", "monitoring", "cut columns", "no name"],
)
def test_faults_are_named(write, text, words):
    with pytest.raises(InputError, match=words):
        read_file(write(text))


@given(
    st.sampled_from(list(EXPORTS.values())),
    st.integers(0, 400),
    st.integers(0, 30),
    st.text(',;"{}[] \n1e#', max_size=3),
)
def test_a_damaged_export_never_crashes(tmp_path_factory, text, at, lost, added):
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(text[:at] + added + text[at + lost :])
    try:
        outcome = read_file(path).parts
    except InputError as error:
        outcome = error.place.startswith(str(path)) and error.remedy
    assert outcome


@given(st.dictionaries(st.tuples(st.integers(0, 9), st.sampled_from("abc")), st.integers(-99, 99), min_size=3))
def test_a_long_table_loses_and_moves_nothing(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "long.csv"
    path.write_text("time,name,value\n" + lines("2025-03-01T12:00:0{0[0]}Z,{0[1]},{1}", values.items()))
    assert {(time, name): v for name, series in series_of(path).items() for time, v in series.items()} == values


def test_fits_time_keywords(tmp_path):
    Table({"t": Time(STAMPS), "x": [1.5, 0.25, -7]}).write(tmp_path / "pairs.fits")
    table = fits.BinTableHDU(Table({"TIME": [0.0, 1, 2], "x": [1.5, 0.25, -7]}), fits.Header({"MJDREF": 60735.5}))
    spans = fits.BinTableHDU(Table({"START": [0.0], "STOP": [2.0]}), name="GTI")
    fits.HDUList([fits.PrimaryHDU(), table, spans]).writeto(tmp_path / "counted.fits")
    assert series_of(tmp_path / "pairs.fits") == series_of(tmp_path / "counted.fits") == {"x": CLEAN["x"]}
    fits.writeto(tmp_path / "one.fits", np.ones((2, 2)), fits.Header({"DATE-OBS": STAMPS[0][:-1], "EXPTIME": 4}))
    assert series_of(tmp_path / "one.fits")["EXPTIME"] == {2: 4}


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="other people's files are not in the repository")
def test_real_exports():
    expected = json.loads((SAMPLES / "expected.json").read_text())["files"]["influxdb_annotated.csv"]
    found = series_of(SAMPLES / "influxdb_annotated.csv")
    assert sum(map(len, found.values())) == expected["rows"]
    for row in (expected["first"], expected["last"]):
        assert found[row["field"]][pd.Timestamp(row["time"]).timestamp() - START_S] == row["value"]
    assert series_of(SAMPLES / "grafana_raw_undefined.csv")["recv bri0"][1725558420 - START_S] == 1186952
    assert next(iter(series_of(SAMPLES / "grafana_formatted.csv")["recv enp0s31f6"].values())) == 7050
