"""Tables of constants in any format, and an F Prime dictionary to go with them."""

import json

from pipelines.mission.uplink_formats import keys_of_format
from pipelines.uplink.formats import in_its_format
from pipelines.uplink.rounding import rounded

KEYS = {
    "json": {},
    "csv": {},
    "c": {},
    "binary": {"byte_order": "big", "packed": True, "crc": "crc32"},
    "cfs": {"byte_order": "little", "table": "ADCS.Test"},
    "fprime": {"layout": "big-endian-crc"},
    "fprime-sequence": {"save": True},
    "cosmos": {"byte_order": "little", "packed": False, "table": "test"},
    "yamcs": {"command": "/SAT/SET"},
}
AWKWARD = ['say "hi"', "two\nlines\\", "*/ int x; /*", "=SUM(A1)", "<%= 1 %> #{2} ??/", "é; <b>'&"]
EVERY_TYPE = [
    {"name": "a", "type": "u8", "value": 255},
    {"name": "b", "type": "f64", "value": [-1e-300, 0.1]},
    {"name": "c", "type": "i16", "value": [-32768, 1, 32767]},
    {"name": "d", "type": "f32", "value": [0.1, 7.038531e-26, -3e38, 25000]},
    {"name": "e", "type": "bool", "value": True},
    {"name": "f", "type": "u64", "value": 2**64 - 1},
    {"name": "g", "type": "i8", "value": -128},
    {"name": "h", "type": "i64", "value": [-(2**63), 2**63 - 1]},
    {"name": "i", "type": "u32", "value": 2**32 - 1},
    {"name": "j", "type": "i32", "value": -(2**31)},
    {"name": "k", "type": "u16", "value": 65535},
]


def scalar_type(name):
    if name == "bool":
        return {"name": "bool", "kind": "bool", "size": 8}
    kind = {"kind": "float"} if name[0] == "f" else {"kind": "integer", "signed": name[0] == "i"}
    return {"name": name.upper(), "size": int(name[1:]), **kind}


def named_type(name):
    return {"name": name, "kind": "qualifiedIdentifier"}


def array_type(name, element, size):
    return {"kind": "array", "qualifiedName": name, "size": size, "elementType": element, "default": [0] * size}


def dictionary(parameters, types):
    """`parameters` gives each one's type by its full name."""
    commands = []
    for name, reference in parameters.items():
        instance, _, short = name.rpartition(".")
        for verb, arguments in (("SET", [{"name": "val", "type": reference, "ref": False}]), ("SAVE", [])):
            entry = {"name": f"{instance}.{short.upper()}_PRM_{verb}", "commandKind": verb.lower()}
            commands.append(entry | {"opcode": 100 + len(commands), "formalParams": arguments})
    commands.append({"name": "Sat.prmDb.PRM_SAVE_FILE", "commandKind": "async", "opcode": 1, "formalParams": []})
    versions = {"projectVersion": "0", "frameworkVersion": "4.0.0", "dictionarySpecVersion": "1.0.0"}
    return {
        "metadata": {"deploymentName": "Sat", "libraryVersions": [], **versions},
        "typeDefinitions": types,
        "commands": commands,
        "parameters": [{"name": n, "type": t, "id": 900 - k} for k, (n, t) in enumerate(parameters.items())],
        **{key: [] for key in ("constants", "events", "telemetryChannels", "records", "containers")},
        "telemetryPacketSets": [],
    }


def table_of(folder, name, fields, **keys):
    """A checked table, and its numbers."""
    if name.startswith("fprime") and "dictionary" not in keys:
        fields = [field | {"name": f"Sat.adcs.p{k:02}"} for k, field in enumerate(fields)]
        parameters, types = {}, []
        for k, field in enumerate(fields):
            parameters[field["name"]] = scalar_type(field["type"])
            if isinstance(field["value"], list):
                types.append(array_type(f"Sat.T{k}", parameters[field["name"]], len(field["value"])))
                parameters[field["name"]] = named_type(f"Sat.T{k}")
        keys["dictionary"] = folder / "dictionary.json"
        keys["dictionary"].write_text(json.dumps(dictionary(parameters, types)))
    keys = {"file": "test.out", "format": name, "fields": fields, **KEYS[name], **keys}
    table = in_its_format(keys_of_format(keys).model_validate(keys))
    table.check({field.name: len(field.value) for field in table.fields})
    return table, {field.name: rounded(field, field.value) for field in table.fields}


def read(table, content):
    return table.read(content, {field.name: len(field.value) for field in table.fields})
