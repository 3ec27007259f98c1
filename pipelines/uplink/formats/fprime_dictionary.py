"""What an F Prime deployment's JSON dictionary says of its parameters, and tables that are checked against it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ingest.errors import InputError, did_you_mean, listed, quoted
from ingest.files import read_bytes
from ingest.limits import MAX_SMALL_FILE_BYTES
from pipelines.mission.uplink_formats import FprimeTableKeys
from pipelines.mission.uplink_table import MAX_NUMBERS, Field
from pipelines.uplink.formats.table import Counts, Table, Unreadable
from pipelines.uplink.formats.text import as_json

MAX_TYPE_DEPTH = 8
QUALIFIED_NAME = re.compile(r"[A-Za-z_]\w*(\.\w+)*", re.ASCII)


@dataclass(frozen=True)
class Scalar:
    """`labels` holds an enumeration's constants by their values."""

    type: str
    labels: Mapping[int, str]


@dataclass(frozen=True)
class Shape:
    """A type's scalars in order, and how a sequence spells it, with @ for each."""

    scalars: tuple[Scalar, ...]
    pattern: str


class Dictionary:
    """Each lookup raises LookupError, TypeError or ValueError if the file is not what it should be."""

    def __init__(self, document: Any) -> None:
        self.parameters = {str(entry["name"]): entry for entry in document["parameters"]}
        self.commands = [name for entry in document["commands"] if QUALIFIED_NAME.fullmatch(name := entry["name"])]
        self._types = {entry["qualifiedName"]: entry for entry in document["typeDefinitions"]}
        self.ids = {name: int(entry["id"]) for name, entry in self.parameters.items()}

    def shape(self, parameter: str) -> Shape:
        return self._shape(self.parameters[parameter]["type"], 0)

    def command(self, parameter: str, verb: str) -> str:
        instance, _, name = parameter.rpartition(".")
        names = [f"{instance}.{name.upper()}_{kind}_{verb}" for kind in ("PRM", "PARAM")]
        for command in (command for command in names if command in self.commands):
            return command
        raise ValueError(f"the dictionary has no command {quoted(names[0])}")

    def _shape(self, reference: Any, depth: int) -> Shape:
        if depth > MAX_TYPE_DEPTH:
            raise ValueError(f"a type is nested more than {MAX_TYPE_DEPTH} deep")
        if reference["kind"] != "qualifiedIdentifier":
            return Shape((Scalar(reference["name"].lower(), {}),), "@")
        found = self._types[reference["name"]]
        if found["kind"] == "alias":
            return self._shape(found["underlyingType"], depth + 1)
        if found["kind"] == "enum":
            labels = {int(constant["value"]): _word(constant["name"]) for constant in found["enumeratedConstants"]}
            return Shape((Scalar(found["representationType"]["name"].lower(), labels),), "@")
        if found["kind"] == "array":
            return _repeated(self._shape(found["elementType"], depth + 1), found["size"])
        scalars: tuple[Scalar, ...] = ()
        members = []
        for name, member in sorted(found["members"].items(), key=lambda pair: pair[1]["index"]):
            shape = self._shape(member["type"], depth + 1)
            shape = _repeated(shape, member["size"]) if "size" in member else shape
            scalars = _bounded(scalars + shape.scalars, 1)
            members.append(f"{_word(name)}: {shape.pattern}")
        return Shape(scalars, f"{{{', '.join(members)}}}")


class FprimeTable(FprimeTableKeys, Table):
    """Each field is named for a parameter, in full, and must have its type and size."""

    LIMIT_KEYS = ("max_records", "max_value_bytes")

    @cached_property
    def deployment(self) -> Dictionary:
        remedy = "Give the JSON dictionary that the deployment's build made."
        try:
            return Dictionary(as_json(read_bytes(self.dictionary, MAX_SMALL_FILE_BYTES)))
        except Unreadable as error:
            raise InputError(self.dictionary, f"{error}.", remedy) from None
        except (LookupError, TypeError, ValueError):
            raise InputError(self.dictionary, "it is not an F Prime dictionary.", remedy) from None

    @property
    def in_order(self) -> list[Field]:
        """The fields sorted by name, as F Prime's own tool writes them."""
        return sorted(self.fields, key=lambda field: field.name)

    def exceeded_limits(self, counts: Counts) -> list[str]:
        return [
            f"{field.name} has {size:,} bytes, and F Prime takes {self.max_value_bytes:,} for a parameter. "
            "If your build's FW_PARAM_BUFFER_MAX_SIZE is larger, give it as max_value_bytes."
            for field in self.fields
            if (size := counts[field.name] * field.dtype.itemsize) > self.max_value_bytes
        ]

    def too_many_records(self) -> list[str]:
        reason = (
            f"It has {len(self.fields)} parameters, and F Prime's database holds {self.max_records} records and drops "
            "the rest. If your build's PRMDB_NUM_DB_ENTRIES is larger, give it as max_records."
        )
        return [reason] * (len(self.fields) > self.max_records)

    def check(self, counts: Counts) -> None:
        known = self.deployment.parameters
        for field in self.fields:
            if field.name not in known:
                nearest = did_you_mean(field.name, known)
                raise ValueError(
                    f"the dictionary has no parameter {quoted(field.name)}. {nearest}It has {listed(known)}"
                )
            try:
                scalars = self.deployment.shape(field.name).scalars
            except (LookupError, TypeError, AttributeError):
                raise ValueError(f"the dictionary does not define the type of {field.name}") from None
            types = list(dict.fromkeys(scalar.type for scalar in scalars))
            if types != [field.type] or len(scalars) != counts[field.name]:
                theirs, ours = f"{len(scalars)} of {' and '.join(types)}", f"{counts[field.name]} of {field.type}"
                raise ValueError(f"the dictionary gives {field.name} {theirs}, and the field has {ours}")
            for index, scalar in enumerate(scalars):
                if scalar.labels and (field.value is None or field.value[index] not in scalar.labels):
                    choices = listed(f"{value} ({label})" for value, label in scalar.labels.items())
                    raise ValueError(f"{field.name} is an enumeration, so its value must be one of {choices}")


def _repeated(shape: Shape, size: int) -> Shape:
    return Shape(_bounded(shape.scalars, size), f"[{', '.join([shape.pattern] * size)}]")


def _bounded(scalars: tuple[Scalar, ...], times: int) -> tuple[Scalar, ...]:
    if not 0 < len(scalars) * times <= MAX_NUMBERS:
        raise ValueError(f"a parameter of the dictionary must have 1 to {MAX_NUMBERS:,} numbers")
    return scalars * times


def _word(name: str) -> str:
    if not QUALIFIED_NAME.fullmatch(name):
        raise ValueError(f"the dictionary holds {quoted(name)}, which is no name")
    return name
