"""The groups of columns in the telemetry, and what each is taken to be."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from analysis.arrays import Floats
from pipelines.core.units import is_physical
from pipelines.studies.init.column_names import Group, groups_in, measures, says, unit_in, words_of
from pipelines.studies.init.survey import Sheet
from pipelines.studies.init.toml_text import Entry, known, marked, toml

Role = Literal["magnetometer", "field", "gyro", "attitude", "wheels", "torquers", "position", "other"]

TORQUER_WORDS = r"\w*torquers?|mtq\w*|mtb|rods?|coils?"
NOT_MEASURED = r"cmds?|command\w*|target|guidance|desired|setpoint|bias|offset|err|error|sigma|std|dot"
HOUSEKEEPING = r"temp\w*|curr\w*|volt\w*|status|flag|valid|on|mode|torque|momentum"
MIN_RADIUS_KM = 6300


@dataclass(frozen=True, eq=False)
class Signal:
    """`values` has complete rows only. `unit` is one that every file with these columns states."""

    group: Group
    words: str
    values: Floats
    unit: str | None
    role: Role
    dated: bool

    @property
    def size(self) -> float:
        return float(np.median(np.linalg.norm(self.values, axis=1)))

    def unit_entry(self, target: str, evidence: str, likely: str | None = None) -> Entry:
        if self.unit and measures(self.unit, target):
            return known("unit", self.unit, "As the files state.")
        stated = f"give the unit only as {toml(self.unit)}" if self.unit else "do not state the unit"
        return marked("unit", f"The files {stated}. {evidence}", likely)


def signals_in(sheets: list[Sheet]) -> list[Signal]:
    signals: dict[tuple[str, ...], Signal] = {}
    for sheet in sorted(sheets, key=lambda sheet: -max(map(len, sheet.values.values()), default=0)):
        for group in groups_in(sheet.values):
            values = np.column_stack([sheet.values[name] for name in group.columns])
            values = values[np.isfinite(values).all(axis=1)]
            if group.columns in signals or len(values) == 0:
                continue
            holders = [other for other in sheets if group.columns[0] in other.values]
            stated = [{_unit_of(other, name, group) for name in group.columns} for other in holders]
            unit = next(iter(stated[0])) if all(len(each) == 1 and None not in each for each in stated) else None
            words = group.words or words_of(sheet.path.name)
            role = "other" if says(group.words, "column") else _role(group, words, values, unit)
            signals[group.columns] = Signal(group, words, values, unit, role, sheet.clock.dated)
    return list(signals.values())


def _unit_of(sheet: Sheet, name: str, group: Group) -> str | None:
    if stated := sheet.units.get(name):
        return unit_in(stated) or stated
    return unit_in(group.after)


def _role(group: Group, words: str, values: Floats, unit: str | None) -> Role:
    def may_be(target: str) -> bool:
        return unit is None or measures(unit, target) or not is_physical(unit)

    if says(words, TORQUER_WORDS) or measures(unit, "A m2"):
        return "other" if says(words, r"temp\w*") else "torquers"
    if says(words, f"{NOT_MEASURED}|{HOUSEKEEPING}"):
        return "other"
    is_unit_long = abs(np.median(np.linalg.norm(values, axis=1)) - 1) < 0.02
    if group.axes in ("xyzw", "0123", "1234") and is_unit_long and says(words, r"\w*q|\w*quat\w*|att\w*"):
        return "attitude"
    if says(words, r"\w*wheels?|rwa?|rws|whl") and may_be("rad/s"):
        return "wheels"
    if group.axes not in ("xyz", "012", "123"):
        return "other"
    if measures(unit, "nT") or (says(words, r"mag|magn\w*|mtm|tam|mgm|fgm|b|m|bfield|igrf") and unit != "m"):
        if not may_be("nT"):
            return "other"
        return "field" if says(words, r"cage|helmholtz|igrf|wmm|model|ref|reference") else "magnetometer"
    if (measures(unit, "rad/s") or says(words, r"\w*gyr\w*|rates?|omega|w|g")) and may_be("rad/s"):
        return "gyro"
    is_position = measures(unit, "m") or says(words, r"\w*pos|position|r|ecef|eci|teme")
    is_far = np.median(np.linalg.norm(values, axis=1)) > MIN_RADIUS_KM
    if is_position and is_far and may_be("m") and not re.search(r"\b(v|vel\w*|sun|moon)\b", words):
        return "position"
    return "other"
