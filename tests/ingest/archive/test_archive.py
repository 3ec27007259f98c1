import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ingest import Archive, InputError, Source, read_file

UNIX = {"elapsed": {"t": "s"}, "since": "unix"}
DAY = 86400


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path / "archive")


@pytest.fixture
def recording(write):
    def recording(name, values, column="x", time=UNIX, **settings):
        rows = values.items() if isinstance(values, dict) else values
        return read_file(
            write(f"t,{column}\n" + "".join(f"{t},{x}\n" for t, x in rows), name), Source(time=time, **settings)
        )

    return recording


def held(archive, column="x", **query):
    rows = archive.read([column], **query)
    return {int(time.timestamp()): value for time, value in rows[column].items()}


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def test_pandas_alone_sees_each_sample_once_by_utc_day(archive, recording):
    archive.add([recording("a.csv", {DAY - 2: 1, DAY - 1: 2}), recording("b.csv", {DAY - 1: 2, DAY: 3})])
    (stream,) = (archive.folder / "streams").iterdir()
    table = pd.read_parquet(stream)
    assert str(table.time.dtype) == "datetime64[ns, UTC]"
    assert table.x.tolist() == [1, 2, 3]
    assert table.utc_day.tolist() == ["1970-01-01", "1970-01-01", "1970-01-02"]


def test_ingesting_twice_changes_nothing_even_under_another_name(archive, recording):
    archive.add([recording("a.csv", {1: 1, 2: 2})])
    before = snapshot(archive.folder)
    assert [file.outcome for file in archive.add([recording("copy.csv", {1: 1, 2: 2})])] == ["unchanged"]
    assert snapshot(archive.folder) == before


def test_corrected_settings_replace_only_that_files_rows(archive, recording):
    archive.add([recording("a.csv", {1: 1, 2: 2}), recording("b.csv", {2: 2, 3: 3})])
    (file,) = archive.add([recording("a.csv", {1: 1, 2: 2}, offset_s=DAY)])
    assert file.outcome == "replaced"
    assert held(archive) == {2: 2, 3: 3, DAY + 1: 1, DAY + 2: 2}


def test_a_conflict_is_reported_and_removing_the_first_file_uncovers_the_second(archive, recording):
    archive.add([recording("a.csv", {1: 1, 2: 2, 3: 3})])
    (second,) = archive.add([recording("b.csv", {2: 2, 3: 30, 4: 4})])
    assert "shares 2 times" in second.notes[0]
    assert "at 1 time, first at 1970-01-01T00:00:03Z" in second.notes[1]
    assert held(archive) == {1: 1, 2: 2, 3: 3, 4: 4}
    archive.remove("a.csv")
    assert held(archive) == {2: 2, 3: 30, 4: 4}
    archive.remove("b.csv")
    assert sorted(path.name for path in snapshot(archive.folder)) == ["catalog.json", "catalog.spare.json"]


def test_any_order_of_adding_and_removing_matches_a_plain_dictionary(archive, recording):
    rng, files = np.random.default_rng(0), {}
    for step in range(15):
        if len(files) > 1 and rng.random() < 0.4:
            del files[name := str(rng.choice(list(files)))]
            archive.remove(name)
        else:
            files[name := f"{step}.csv"] = [
                (int(t), 100 * step + k) for k, t in enumerate(rng.integers(-6, 6, 6) + DAY)
            ]
            archive.add([recording(name, files[name])])
        assert held(archive) == dict(reversed([row for rows in files.values() for row in rows]))


def test_strays_and_repeats_are_kept_aside(archive, recording):
    archive.add([recording("a.csv", [(5, -1), *((9 * DAY + k, k) for k in range(9)), (9 * DAY, 99)])])
    assert list(held(archive).values()) == list(range(9))
    aside = pd.concat(pd.read_parquet(path) for path in sorted((archive.folder / "aside").rglob("*.parquet")))
    assert aside[["x", "_stray"]].to_numpy().tolist() == [[-1, True], [0, False], [99, False]]


def test_rows_of_one_time_that_complement_each_other_are_joined(archive, recording):
    archive.add([recording("a.csv", [(1, "5,"), (1, ",6"), (2, "7,8")], column="x,y")])
    assert archive.read().to_numpy().tolist() == [[5, 6], [7, 8]]


def test_channels_keep_their_own_times_and_prefixes_are_reconciled(archive, recording):
    files = [
        recording("a.csv", {1: "500 mA"}),
        recording("b.csv", {2: "2 A"}),
        recording("c.csv", {1.5: 7}, column="y"),
    ]
    archive.add(files)
    rows = archive.read()
    assert rows.to_numpy() == pytest.approx(np.array([[0.5, np.nan], [np.nan, 7], [2, np.nan]]), nan_ok=True)
    assert rows.attrs["units"] == {"x": "A"}


def test_a_query_reads_only_its_days_and_names_a_damaged_one(archive, recording):
    archive.add([recording("a.csv", {1: 1, 2: 2}), recording("b.csv", {DAY: 3})])
    next(archive.folder.rglob("*01-02/data.parquet")).write_bytes(b"PAR1")
    assert held(archive, start="1970-01-01T00:00:02Z", stop="1970-01-01T23:00:00Z") == {2: 2}
    with pytest.raises(InputError, match=r"01-02/data\.parquet.*damaged"):
        archive.read()
    archive.remove("b.csv")
    assert held(archive) == {1: 1, 2: 2}


def test_undated_runs_are_never_merged(archive, recording):
    undated = {"elapsed": {"t": "s"}}
    runs = [file.run for file in archive.add([recording(f"{k}/log.csv", {0: k, 0.1: k}, time=undated) for k in (1, 2)])]
    assert runs[0] == "log"
    assert [archive.read(run=run).x.to_dict() for run in runs] == [{0: 1, 0.1: 1}, {0: 2, 0.1: 2}]
    with pytest.raises(InputError, match="never merged"):
        archive.read()


def test_a_time_with_no_zone_is_refused_with_the_fix(archive, recording):
    archive.add([recording("a.csv", {1: 1})])
    with pytest.raises(InputError, match="write 1970-01-01T10:00:00Z"):
        archive.read(start="1970-01-01T10:00")


@pytest.mark.parametrize("renames", range(5))
def test_an_interrupted_change_takes_effect_whole_or_not_at_all(archive, recording, monkeypatch, renames):
    archive.add([recording("a.csv", {DAY - 1: 1, DAY: 2})])
    real, left = Path.replace, iter(range(renames))

    def failing(path, target):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return real(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", failing)
        archive.add([recording("b.csv", {DAY - 2: 0, DAY: 2, DAY + 1: 3})])
    assert list(held(archive).values()) == ([0, 1, 2, 3] if renames else [1, 2])


def test_writers_at_once_lose_nothing(archive, recording):
    files = [recording(f"{k}.csv", {k: k}) for k in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda file: Archive(archive.folder).add([file]), files))
    assert held(archive) == {k: k for k in range(8)}


def test_a_newer_format_is_refused(archive, recording):
    archive.add([recording("a.csv", {1: 1})])
    (archive.folder / "catalog.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        archive.read()


def test_an_archive_of_format_1_opens_whole(tmp_path):
    """The folder was written once and must never be written again: it stands for what users have stored."""
    archive = Archive(shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "archive"))
    assert list(held(archive).values()) == [1, 2, 3, 4, 5, 6]
    assert archive.read(["mode"])["mode"].tolist() == ["SAFE"] * 5 + ["IDLE"]
    assert archive.read().attrs["units"] == {"x": "mA"}
    assert archive.read(run="bench").x.to_dict() == {0: 7, 0.5: 8}
    archive.remove("first.csv")
    assert list(held(archive).values()) == [50, 6]


def test_a_few_days_are_read_without_parsing_the_whole_catalog(archive, recording, monkeypatch):
    files = [recording(f"1970-01-03 é {day}.csv", {day * DAY + 9: day, (day + 1) * DAY: -day}) for day in range(5)]
    archive.add([*files, recording("bench.csv", {0: 7}, time={"elapsed": {"t": "s"}})])
    monkeypatch.setattr("ingest.archive.excerpt.load_catalog", None)
    assert [file.id for file in archive.catalog((2 * DAY * 10**9,) * 2).files] == [2, 3]
    span = {"start": "1970-01-03T00:00:00Z", "stop": "1970-01-04T00:00:00Z"}
    assert list(held(archive, **span).values()) == [-1, 2, -2]
    assert archive.read("x", run="bench").x.tolist() == [7]
    Archive(archive.folder).remove(files[1].path.name)
    assert list(held(archive, **span).values()) == [2, -2]


@pytest.mark.parametrize("names", [["catalog.json"], ["catalog.json", "catalog.spare.json"]])
def test_a_read_of_a_few_days_notices_damage_anywhere_in_the_catalog(archive, recording, names):
    archive.add([recording("a.csv", {1: 1}), recording("b.csv", {DAY: 2})])
    span = {"start": "1970-01-01T00:00:00Z", "stop": "1970-01-01T01:00:00Z"}
    assert held(archive, **span) == {1: 1}
    for path in (archive.folder / name for name in names):
        path.write_text(path.read_text().replace("b.csv", "c.csv"))
    with pytest.raises(InputError, match=r"catalog\.json: it is damaged"):
        archive.read(**span)
