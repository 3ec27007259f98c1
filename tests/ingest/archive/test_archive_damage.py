"""Damage is named, never read as numbers, and each remedy that is offered works."""

import hashlib
import json
import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

from ingest import Archive, InputError, read_file
from pipelines.cli import app
from pipelines.uplink.ledger import Build, record_builds

SHARED_DAY = "streams/*/utc_day=2025-03-02/data.parquet"
SOURCES = {
    "a.csv": "time,x\n2025-03-01T23:59:59Z,1 mA\n2025-03-02T00:00:00Z,2 mA\n",
    "b.csv": "time,x\n2025-03-02T00:00:00Z,20 mA\n2025-03-02T00:00:01Z,3 mA\n",
    "c.csv": "time,x\n2025-03-05T00:00:00Z,4 mA\n",
}


def flip(path, at, bits=1):
    content = bytearray(path.read_bytes())
    content[at] ^= bits
    path.write_bytes(content)


def end_of_first_column(path):
    return pq.read_metadata(path).row_group(0).column(0).total_compressed_size


HARMS = {
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-40]),
    "missing": Path.unlink,
    "flipped": lambda path: flip(path, 60 if path.suffix == ".json" else end_of_first_column(path)),
}


@pytest.fixture
def sources(write):
    return [write(content, name) for name, content in SOURCES.items()]


@pytest.fixture
def archive(tmp_path, sources, monkeypatch):
    monkeypatch.chdir(tmp_path)
    archive = Archive(tmp_path / "archive")
    archive.add([read_file(path) for path in sources])
    return archive


@pytest.fixture
def earlier(tmp_path):
    return Archive(shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "earlier"))


def postpass(archive, *words, status=0):
    result = CliRunner().invoke(app, [*map(str, words), "--archive", str(archive.folder)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def assert_sound(archive, values=(1, 2, 3, 4)):
    assert "No damage" in postpass(archive, "status", "--verify")
    assert archive.read(["x"]).x.tolist() == list(values)


def as_by_an_earlier_release(archive):
    path = archive.folder / "catalog.json"
    path.write_text(json.dumps({key: json.loads(path.read_text())[key] for key in ("format", "streams", "files")}))


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("pattern", [SHARED_DAY, f"aside/{SHARED_DAY}"])
@pytest.mark.parametrize("has_hashes", [True, False])
def test_a_damaged_day_is_named_and_ingesting_its_files_again_mends_it(archive, pattern, harm, has_hashes):
    if not has_hashes:
        as_by_an_earlier_release(archive)
    HARMS[harm](path := next(archive.folder.glob(pattern)))
    said = postpass(archive, "status", "--verify", status=3)
    if has_hashes:
        for words in (["export"], ["status"], ["ingest", "b.csv"]):
            said = postpass(archive, *words, status=2)
            assert str(path) in said
            assert "in one command: a.csv, b.csv." in said
    named = said.partition("in one command: ")[2].partition(". ")[0].split(", ")
    assert "made again" in postpass(archive, "ingest", *named[::-1])
    assert_sound(archive)
    archive.remove("a.csv")
    assert_sound(archive, [20, 3, 4])


def test_a_damaged_day_whose_files_are_lost_can_be_removed_or_restored(archive):
    path = next(archive.folder.glob(SHARED_DAY))
    backup = path.read_bytes()
    path.write_bytes(b"")
    postpass(archive, "ingest", "--remove", "a.csv")
    assert "command: b.csv." in postpass(archive, "status", "--verify", status=3)
    path.write_bytes(backup)
    assert_sound(archive, [20, 3, 4])
    path.unlink()
    postpass(archive, "ingest", "--remove", "b.csv")
    assert_sound(archive, [4])


def test_a_changed_byte_anywhere_in_a_data_file_is_refused(archive):
    path = next(archive.folder.glob(SHARED_DAY))
    for at in range(0, path.stat().st_size, 11):
        flip(path, at, 1 << at % 8)
        with pytest.raises(InputError, match=r"03-02.data\.parquet.*damaged"):
            archive.read(start="2025-03-02T00:00:00Z")
        flip(path, at, 1 << at % 8)


def test_a_changed_byte_anywhere_in_the_catalog_is_refused_or_changes_nothing(archive):
    path, sound = archive.folder / "catalog.json", archive.catalog()
    for at in range(0, path.stat().st_size, 23):
        flip(path, at, 1 << at % 8)
        try:
            assert archive.catalog() == sound
        except InputError as error:
            assert error.cause == "it is damaged."
        flip(path, at, 1 << at % 8)


@pytest.mark.parametrize("harm", [*HARMS, "unit", "old"])
def test_a_damaged_catalog_is_mended_from_its_spare(archive, harm):
    path = archive.folder / "catalog.json"
    if harm == "old":
        archive.remove("c.csv")
        old = path.read_bytes()
        postpass(archive, "ingest", "c.csv")
        path.write_bytes(old)
    else:
        HARMS.get(harm, lambda path: path.write_text(path.read_text().replace('"mA"', '"uA"')))(path)
    for words, status in ((["status", "--verify"], 3), (["export"], 2), (["ingest", "a.csv"], 2)):
        assert "Copy catalog.spare.json" in postpass(archive, *words, status=status)
    shutil.copy(archive.folder / "catalog.spare.json", path)
    assert_sound(archive)


def test_with_no_sound_spare_the_archive_is_made_again_in_place(archive, tmp_path):
    HARMS["cut"](archive.folder / "catalog.spare.json")
    assert "Copy catalog.json over it" in postpass(archive, "status", "--verify", status=3)
    HARMS["cut"](archive.folder / "catalog.json")
    assert "leave uplink" in postpass(archive, "status", status=2)
    for name in ("catalog.json", "streams", "aside"):
        shutil.move(archive.folder / name, tmp_path)
    postpass(archive, "ingest", *SOURCES)
    assert_sound(archive)


def test_a_data_file_that_is_not_listed_is_named_and_never_overwritten(archive, write):
    known = next(archive.folder.glob(SHARED_DAY)).parent
    stranger = shutil.copytree(known, known.with_name("utc_day=2025-03-09"))
    write("time,x\n2025-03-09T00:00:00Z,5 mA\n", "d.csv")
    assert str(stranger) in postpass(archive, "status", "--verify", status=3)
    assert str(stranger) in postpass(archive, "ingest", "d.csv", status=2)
    shutil.rmtree(stranger)
    postpass(archive, "ingest", "d.csv")
    assert_sound(archive, [1, 2, 3, 4, 5])


@pytest.mark.parametrize("content", ["[", '["../a.csv"]'])
def test_a_damaged_journal_is_named_and_deletes_nothing(archive, write, sources, content):
    path = write(content, "archive/.commit/deletions.json")
    assert str(path) in postpass(archive, "status", status=2)
    assert "1 fault" in postpass(archive, "status", "--verify", status=3)
    path.unlink()
    assert_sound(archive)
    assert sources[0].exists()


def test_verify_lists_all_the_damage_with_that_to_the_uplink_record(archive):
    blank = {"checksums": {}, "forced": None, "fields": [], "held": [], "declared": {}, "goes_with": []}
    sha256 = hashlib.sha256(b"table").hexdigest()
    build = Build(file="t.bin", table="t.bin", kind="update", format="raw", sha256=sha256, span={"stop_s": 1}, **blank)
    record_builds(archive.folder, [(build, b"table")])
    assert "3 stream days from 3 source files, and 1 uplink file" in postpass(archive, "status", "--verify")
    harmed = [*archive.folder.glob("streams/*/*/data.parquet"), archive.folder / "uplink/1/t.bin"]
    for path in harmed:
        flip(path, 4)
    found = json.loads(postpass(archive, "status", "--verify", "--json", status=3))
    assert sorted(each["file"] for each in found["damage"]) == sorted(map(str, harmed))
    for harm in ("cut", "missing"):
        HARMS[harm](archive.folder / "uplink/ledger.json")
        assert "ledger.json" in postpass(archive, "status", "--verify", status=3)


def test_a_folder_that_is_no_archive_does_not_pass_as_sound(tmp_path):
    assert "no telemetry" in postpass(Archive(tmp_path), "status", "--verify", status=2)
    assert list(tmp_path.iterdir()) == []


def test_an_earlier_archive_verifies_as_far_as_it_can_and_takes_new_files(earlier, write):
    assert "wrote 4 of the days with no hashes" in postpass(earlier, "status", "--verify")
    earlier.add([read_file(write("time,x,mode\n2025-03-02T00:00:03Z,7 mA,IDLE\n"))])
    assert "wrote 3 of the days with no hashes" in postpass(earlier, "status", "--verify")
    assert_sound(earlier, range(1, 8))


def test_verify_misses_no_lost_file_of_an_earlier_archive(earlier):
    for path in list(earlier.folder.rglob("*.parquet")):
        content = path.read_bytes()
        path.unlink()
        postpass(earlier, "status", "--verify", status=3)
        path.write_bytes(content)
