"""Our files, read by the software that they are for. `make peers` installs fprime-gds and openc3."""

import json
import os
import shutil
import struct
import subprocess
from pathlib import Path

import pytest

from tests.pipelines.uplink import tables
from tests.pipelines.uplink.tables import AWKWARD, EVERY_TYPE, table_of

AWKWARD_FIELDS = [
    field | {"name": f"{words}{field['name']}", "description": words}
    for field, words in zip(EVERY_TYPE, 2 * AWKWARD, strict=False)
] + [{"name": "int", "type": "u8", "value": 1}]


@pytest.fixture
def call(tmp_path):
    def call(program, *arguments):
        found = [*Path(__file__).parents[3].glob(f".venv/peers/{program}"), shutil.which(program)][0]
        if not found:
            pytest.skip(f"{program} is not installed")
        environment = os.environ | {"OPENC3_NO_STORE": "1"}
        done = subprocess.run([found, *arguments], cwd=tmp_path, capture_output=True, env=environment, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return call


@pytest.mark.parametrize("keys", [{"packed": False}, {"packed": True}, {"packed": False, "alignment": 4}])
def test_gcc_gives_the_struct_our_bytes(call, tmp_path, keys):
    header, numbers = table_of(tmp_path, "c", AWKWARD_FIELDS, table="Cal", description=" ".join(AWKWARD), **keys)
    (tmp_path / "cal.h").write_bytes(header.write(numbers))
    main = "static const Cal_t cal = CAL_VALUES;\nint main(void) { return !fwrite(&cal, sizeof cal, 1, stdout); }\n"
    (tmp_path / "main.c").write_text(f'#include <stdio.h>\n#include "cal.h"\n#include "cal.h"\n{main}')
    for standard in ("c99", "c11"):
        call("gcc", f"-std={standard}", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c", "-o", "main")
    image, _ = table_of(tmp_path, "binary", AWKWARD_FIELDS, byte_order="little", crc=None, **keys)
    assert call(str(tmp_path / "main")) == image.write(numbers)


def test_fprime_gds_decodes_the_database(call, tmp_path):
    table, numbers = table_of(tmp_path, "fprime", EVERY_TYPE)
    (tmp_path / "p.dat").write_bytes(table.write(numbers))
    call("fprime-gds-*/bin/fprime-prm-decode", "p.dat", "-d", "dictionary.json", "-o", "back.json")
    back = json.loads((tmp_path / "back.json").read_text())["Sat.adcs"]
    assert {f"Sat.adcs.{name}": v if isinstance(v, list) else [v] for name, v in back.items()} == numbers


def test_fprime_gds_compiles_the_sequence_to_the_databases_values(call, tmp_path):
    f32, u8 = tables.scalar_type("f32"), tables.scalar_type("u8")
    members = {"y": {"type": f32, "index": 1, "size": 2}, "x": {"type": f32, "index": 0}}
    constants = [{"name": "OFF", "value": 0}, {"name": "ON", "value": 7}]
    types = [
        tables.array_type("Sat.Row", f32, 2),
        tables.array_type("Sat.Grid", tables.named_type("Sat.Row"), 2),
        {"kind": "struct", "qualifiedName": "Sat.Point", "members": members, "default": {"x": 0, "y": 0}},
        {"kind": "alias", "qualifiedName": "Sat.Gain", "type": f32, "underlyingType": f32},
        {"kind": "enum", "qualifiedName": "Sat.Mode", "representationType": u8, "enumeratedConstants": constants},
    ]
    values = {"Grid": [1, 2e-9, -3e20, 4], "Point": [5, 6, 7], "Gain": 0.1, "Mode": 7}
    parameters = {f"Sat.adcs.my{name}": tables.named_type(f"Sat.{name}") for name in values}
    parameters["Sat.adcs.on"] = tables.scalar_type("bool")
    (tmp_path / "d.json").write_text(json.dumps(tables.dictionary(parameters, types)))
    kinds, values = ["f32", "f32", "f32", "u8", "bool"], [*values.values(), True]
    fields = [{"name": n, "type": t, "value": v} for n, t, v in zip(parameters, kinds, values, strict=True)]
    keys = {"dictionary": tmp_path / "d.json", "description": " ".join(AWKWARD)}
    table, numbers = table_of(tmp_path, "fprime-sequence", fields, **keys)
    (tmp_path / "p.seq").write_bytes(content := table.write(numbers))
    assert tables.read(table, content) == numbers
    call("fprime-gds-*/bin/fprime-seqgen", "p.seq", "p.bin", "--dictionary", "d.json")
    compiled = (tmp_path / "p.bin").read_bytes()
    assert struct.unpack_from(">I", compiled, 4) == (2 * len(fields) + 1,)
    arguments = [(">I4f", 1, 2e-9, -3e20, 4), (">I3f", 5, 6, 7), (">If", 0.1), (">IB", 7), (">IB", 0xFF)]
    for k, (layout, *numbers) in enumerate(arguments):
        assert struct.pack(layout, 100 + 2 * k, *numbers) in compiled


@pytest.mark.parametrize("keys", [{"packed": True, "byte_order": "big"}, {"packed": False}])
def test_openc3_makes_our_bytes_from_our_definition(call, tmp_path, keys):
    table, numbers = table_of(tmp_path, "cosmos", AWKWARD_FIELDS, description=" ".join(AWKWARD), **keys)
    (tmp_path / "test_def.txt").write_bytes(definition := table.beside(numbers)["test_def.txt"])
    script = (
        "from openc3.tools.table_manager.table_manager_core import TableManagerCore as Core\n"
        "open('theirs.bin', 'wb').write(Core.generate('test_def.txt'))"
    )
    call("openc3-*/bin/python", "-c", script)
    assert (tmp_path / "theirs.bin").read_bytes() == table.write(numbers)
    assert b"<%" not in definition
