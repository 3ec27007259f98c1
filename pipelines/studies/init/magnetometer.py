"""The draft's `[magnetometer]`: its columns, its unit, and what may disturb it."""

import re
from collections.abc import Iterator

import numpy as np

from analysis.arrays import Floats
from pipelines.studies.init.column_names import Group, measures, says, unit_in, words_of
from pipelines.studies.init.signals import TORQUER_WORDS, Signal
from pipelines.studies.init.survey import Sheet
from pipelines.studies.init.toml_text import Entry, Section, known, marked, toml

NT_IN = {"nT": 1.0, "mG": 100.0, "uT": 1e3, "G": 1e5, "T": 1e9}
EARTH_FIELD_NT = (18_000, 66_000)
"""The range of the Earth's field on the ground and in low orbit."""

MIN_RADIUS_SHARE = 0.05
"""A sphere that is smaller, against its distance from zero, is the drift of a sensor at rest."""

MAX_REGRESSORS = 8
"""More are not suggested, since each takes a trial fit and a row that lacks any of them is lost."""


def magnetometer_section(signals: list[Signal], sheets: list[Sheet]) -> Section | None:
    found = [signal for signal in signals if signal.role == "magnetometer"]
    if not found:
        return None if any(s.role in ("gyro", "attitude", "wheels") for s in signals) else _unnamed(signals, sheets)
    chosen, *others = sorted(found, key=lambda signal: not says(signal.words, "raw"))
    columns = known(
        "columns", chosen.group.columns, "x, y and z. With no mounting, these are taken for the body's axes."
    )
    if others:
        names = ", ".join(toml(other.group.columns) for other in others[:6])
        why = f"Several look like a magnetometer; also {names}. The unit below is for the likely one."
        columns = marked("columns", why, chosen.group.columns)
    unit = field_unit(chosen)
    if any(other.unit != chosen.unit for other in others) and unit.value:
        unit = Entry("unit", None, "The candidates do not all state the same unit.", unit.value)
    return Section("[magnetometer]", [columns, unit, *_disturbances(chosen, signals, sheets)])


def field_unit(signal: Signal) -> Entry:
    (radius, _), (low, high) = _sphere(signal.values), EARTH_FIELD_NT
    evidence = f"The median magnitude is {signal.size:.4g}"
    evidence += f", and the readings lie about {radius:.4g} from their centre." if radius else "."
    evidence += f" The Earth's field is {low:,} to {high:,} nT."
    if radius and radius < MIN_RADIUS_SHARE * signal.size:
        radius, evidence = None, f"The median magnitude is {signal.size:.4g}, and the sensor hardly turned."
    size = radius or signal.size
    if says(f"{signal.words} {words_of(signal.unit or '')}", r"counts?|lsb|adc|adu|dn") and size > 0:
        each = f"So a count is {low / size:.2g} to {high / size:.2g} nT"
        return signal.unit_entry("nT", f'{evidence} {each}: write the data sheet\'s value, as in "10 nT".')
    likely = next((unit for unit, nT in NT_IN.items() if low <= size * nT <= high), None)
    return signal.unit_entry("nT", f'{evidence} Counts take a factor, as in "10 nT".', likely)


def _sphere(values: Floats) -> tuple[float | None, float]:
    """The radius of the readings' sphere, which a bias does not change, if they outline one; and their scatter."""
    centred = values - np.median(values, axis=0)
    distance = np.linalg.norm(centred, axis=1)
    centred = centred[distance <= 3 * np.median(distance)]
    if len(centred) < 20:
        return None, np.inf
    spread = np.linalg.svd(centred - centred.mean(axis=0), compute_uv=False)
    if not spread[-1] > 0.15 * spread[0]:
        return None, np.inf
    scaled = centred / spread[0]
    centre = np.linalg.lstsq(np.c_[2 * scaled, np.ones(len(scaled))], (scaled**2).sum(axis=1))[0][:3]
    low, radius, high = np.percentile(np.linalg.norm(scaled - centre, axis=1), (25, 50, 75))
    return (float(radius * spread[0]), (high - low) / radius) if high - low < 0.5 * radius else (None, np.inf)


def _unnamed(signals: list[Signal], sheets: list[Sheet]) -> Section:
    triples = [signal for signal in signals if len(signal.group.columns) == 3 and signal.role == "other"]
    triples = triples or list({s.group.columns: s for sheet in sheets for s in _on_a_sphere(sheet)}.values())
    why = "No columns are named like a magnetometer's. List its x, y and z."
    why += "".join(f" {toml(s.group.columns)} have a median magnitude of {s.size:.4g}." for s in triples[:6])
    scatter = sorted((_sphere(signal.values)[1], index) for index, signal in enumerate(triples))
    if len(triples) == 1 or (triples and 2 * scatter[0][0] < scatter[1][0]):
        best = triples[scatter[0][1]]
        if (unit := field_unit(best)).likely:
            why += " The likely ones lie by far the closest to a sphere." * (len(triples) > 1)
            return Section("[magnetometer]", [marked("columns", why, best.group.columns), unit])
    unit = marked("unit", 'Such as "nT", "uT" or "mG", or "10 nT" for counts.')
    return Section("[magnetometer]", [marked("columns", why), unit])


def _on_a_sphere(sheet: Sheet) -> Iterator[Signal]:
    """Each three columns in a row that move as a turning field does."""
    names = list(sheet.values)[:100]
    for columns in zip(names, names[1:], names[2:], strict=False):
        values = np.column_stack([sheet.values[name] for name in columns])
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) and _sphere(values)[0]:
            yield Signal(Group(columns, "xyz", "", ""), "", values, None, "other", sheet.clock.dated)


def _disturbances(sensor: Signal, signals: list[Signal], sheets: list[Sheet]) -> list[Entry]:
    taken = {name for signal in signals if signal.role not in ("other", "torquers") for name in signal.group.columns}
    ranks: dict[str, int] = {}
    flags = []
    # An undated run is never joined with another file.
    for sheet in (sheet for sheet in sheets if sheet.clock.dated or sensor.group.columns[0] in sheet.values):
        for name, column in sheet.values.items():
            values, words = column[np.isfinite(column)], words_of(name)
            if name in taken or len(values) == 0 or np.ptp(values) == 0:
                continue
            unit = sheet.units.get(name) or unit_in(name) or unit_in(re.split(r"[_ ]", name)[-1])
            is_switch = bool(np.isin(values, (0, 1)).all()) and says(words, "on|active|firing")
            if is_switch and says(words, TORQUER_WORDS):
                flags.append(name)
            elif unit == "deg_C" or says(words, r"temp|temperature"):
                ranks[name] = 0 if says(words, r"mag\w*|mtm") else 3
            elif (measures(unit, "A") and "_" in name.replace(" ", "_")) or says(words, r"curr|current"):
                ranks[name] = 1
            elif is_switch:
                ranks[name] = 2
    entries = []
    if ranks:
        best = sorted(ranks, key=ranks.__getitem__)[:MAX_REGRESSORS]
        why = (
            "Currents, switches and temperatures. Each is kept only if it passes the significance and hold-out tests. "
            '"sunlit" may be added.'
        )
        entries.append(known("regressors", [name for name in ranks if name in best], why))
    if flags:
        entries.append(known("exclude_when", dict.fromkeys(flags).keys(), "Rows are left out while a torquer is on."))
    return entries
