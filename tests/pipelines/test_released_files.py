"""What release 0.1.0 (commit 4f7e2ec) stored must open whole. Its folder must never be written again.

That release ingested an undated bench file, ran two passes of the 35 kg sample at every eighth row, marked the first
table as sent between them, and reprocessed. `out/` is from its second run, and `read/` holds what its own commands then
read from the archive.
"""

import gzip
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ingest import Archive
from pipelines.runs.kept.records import read_records
from pipelines.uplink.ledger import read_ledger


@pytest.fixture(autouse=True)
def stored(tmp_path):
    shutil.copytree(Path(__file__).with_name("release-0.1.0"), tmp_path, dirs_exist_ok=True)
    for path in list(tmp_path.rglob("*.gz")):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))


@pytest.fixture
def ask(postpass):
    def asked(line):
        result = postpass(f"{line} --json")
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return asked


def load(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def assert_holds(now, then, place=""):
    """Every value of then is there now. Keys may have been added."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{place}.{key}")
    elif isinstance(then, list):
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert now == then, place


def test_every_sample_and_every_entry_of_the_catalog_is_read(postpass, ask):
    assert ask("status --verify")["sound"]
    assert_holds(ask("status"), load("read/status.json"))
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(postpass("export").stdout)), pd.read_csv("read/export.csv"))
    assert Archive("archive").read(run="bench").to_dict("list") == {"coil_A": [0.5, 0.75], "mode": [1, 0]}


def test_every_kept_result_is_read_and_trended(ask):
    records, faults = read_records(Path("archive"))
    assert (len(records), faults) == (3, [])
    for record, path in zip(records.values(), sorted(Path("archive/results").iterdir()), strict=True):
        then = load(path)
        del then["checksum"]  # reading has verified it
        assert record.created == pd.Timestamp(then.pop("created"))
        assert_holds(record.model_dump(mode="json"), then)

    now, then = ask("trend"), load("read/trend.json")
    assert_holds(now["uplinks"], then["uplinks"])
    for name, parameter in then["parameters"].items():
        keys = ("start", "stop", "by", "value", "sigma")
        assert_holds(
            now["parameters"][name]["passes"], [{k: each[k] for k in keys} for each in parameter["passes"]], name
        )


def test_every_build_of_the_ledger_is_read_and_can_be_sent(ask, postpass):
    ledger = read_ledger(Path("archive"))
    assert_holds(ledger.model_dump(mode="json"), load("archive/uplink/ledger.json"))
    assert_holds(ask("uplink history"), load("read/history.json"))
    assert_holds(ask("uplink show archive/uplink/1/mag.tbl"), load("read/table.json"))
    assert [build.kind for build in ledger.builds].count("rollback") == 1
    for build in ledger.builds:
        assert postpass(f"uplink show archive/{build.copy_name}").exit_code == 0
    assert postpass("uplink mark-sent archive/uplink/3/mag.tbl --at 2025-08-21T18:00:00Z").exit_code == 0
    assert [build.id for _, build in read_ledger(Path("archive")).sent] == [1, 3]


def test_the_results_give_the_same_tables_and_an_attitude_message(postpass, ask):
    for table in ("3/mag.tbl", "5/dipole.json"):
        verified = postpass(f"uplink verify archive/uplink/{table} out/results.json")
        assert verified.exit_code == 0, verified.output
    now, then = ask("uplink build out/results.json -o built"), load("out/results.json")["uplink"]
    for new, old in zip(now["tables"], then["tables"], strict=True):
        assert new["status"] != "withheld"
        assert_holds([field["rows"] for field in new["fields"]], [field["rows"] for field in old["fields"]])
    assert postpass("export --aem out").stdout.count("\n2025-08-21T") > 700


def test_a_run_on_the_archive_finds_the_calibration_that_the_release_found(ask, no_plots):
    now = ask("run --only magcal,dipole --start 2025-08-21T15:26:20Z -o again")
    then = load("out/results.json")
    assert now["provenance"]["uploads"].keys() >= {"magcal"}
    assert_holds(now["provenance"]["uploads"], then["provenance"]["uploads"])
    new, old = (each["analyses"]["magcal"]["parameters"]["bias"] for each in (now, then))
    assert np.all(np.abs(np.subtract(new["value"], old["value"])) < 3 * np.array(old["sigma"]))
