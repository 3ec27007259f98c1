"""A ledger that is lost, edited or overtaken never passes for the truth."""

import json
import shutil

import pytest

from ingest import InputError
from pipelines.runs import uplink_build
from pipelines.uplink.ledger import LEDGER, SEAL, read_ledger, record_builds
from pipelines.uplink.mark_sent import mark_sent
from tests.pipelines.uplink.conftest import BIAS, MATRIX, TERM, table


def version(number):
    return table(f'{{ name = "v", type = "u8", value = {number} }}', BIAS, MATRIX, TERM)


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


HARMS = {
    "missing": lambda path, _: path.unlink(),
    "folder missing": lambda path, _: shutil.rmtree(path.parent),
    "missing with its seal": lambda path, _: (path.unlink(), (path.parents[1] / SEAL).unlink()),
    "older": lambda path, older: path.write_bytes(older),
    "edited": lambda path, _: edit(path, lambda content: content["builds"][0]["held"][0].update(values=[1, 2, 3])),
    "checksum removed": lambda path, _: edit(path, lambda content: content.pop("checksum")),
}


@pytest.mark.parametrize("harm", HARMS)
def test_a_harmed_ledger_stops_every_writer(desk, harm):
    desk.build(version(1))
    older = (path := desk.folder / "archive" / LEDGER).read_bytes()
    desk.postpass("uplink mark-sent 1 --at now")
    HARMS[harm](path, older)
    before = {file: file.read_bytes() for file in path.parent.rglob("*.json")}
    desk.build(version(2))
    for done in (desk.last, *map(desk.postpass, ("uplink mark-sent 1 --at now", "uplink history", "run pass.csv"))):
        assert (done.exit_code, "ledger.json" in done.stderr) == (2, True)
    assert {file: file.read_bytes() for file in path.parent.rglob("*.json")} == before


def test_a_ledger_from_before_checksums_opens_and_gains_one(desk):
    desk.build(version(1))
    edit(path := desk.folder / "archive" / LEDGER, lambda content: content.pop("checksum"))
    (desk.folder / "archive" / SEAL).unlink()
    assert desk.postpass("uplink mark-sent 1 --at now").exit_code == 0
    assert "checksum" in json.loads(path.read_text())


def test_an_upload_marked_during_a_build_gives_the_rollback(desk, monkeypatch):
    desk.build(version(1))
    sent, build_tables = (desk.folder / "up/t.json").read_bytes(), uplink_build.build_tables

    def marked_meanwhile(*arguments):
        mark_sent(desk.folder / "archive", ["1"], "now", "")
        return build_tables(*arguments)

    monkeypatch.setattr(uplink_build, "build_tables", marked_meanwhile)
    desk.build(version(2))
    assert (desk.folder / "up/t_rollback.json").read_bytes() == sent
    with pytest.raises(InputError, match="marked or withdrawn just now"):
        record_builds(desk.folder / "archive", [(read_ledger(desk.folder / "archive").builds[0], sent)], judged_by=[])


@pytest.mark.parametrize("folder", ["archiv", "out"])
def test_a_mistyped_archive_is_no_empty_history(desk, folder):
    desk.build(version(1))
    for command in ("history", "mark-sent 1 --at now", "build out"):
        done = desk.postpass(f"uplink {command} --archive {folder}")
        assert (done.exit_code, "no such archive" in done.stderr) == (2, True)
