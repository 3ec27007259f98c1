"""The draft's `[orbit]` or `[field]`: what the magnetometer is compared with."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.arrays import Floats
from analysis.environment.frames import EARTH_GM_M3_S2
from ingest.tle import read_tles
from pipelines.core.units import factor
from pipelines.studies.init.column_names import frame_in, measures, says, words_of
from pipelines.studies.init.files import Files, relative
from pipelines.studies.init.magnetometer import field_unit
from pipelines.studies.init.signals import Signal
from pipelines.studies.init.survey import Sheet
from pipelines.studies.init.toml_text import Entry, Section, known, marked, toml

EARTH_RATE_RAD_S = 7.292115e-5
ORBIT_RADIUS_M = (6.4e6, 5e7)


def reference_sections(
    files: Files, signals: list[Signal], sheets: list[Sheet], folder: Path, is_needed: bool
) -> list[Section]:
    """The best that there is, and the others commented out."""
    dated = any(sheet.clock.dated for sheet in sheets)
    positions = [_position(signal) for signal in signals if signal.role == "position"][:1]
    by_file = [_from_file(key, files.helpers[key], folder) for key in ("oem", "tle") if files.helpers[key]]
    orbits = [Section("[orbit]", entries) for entries in (*by_file, *positions, *_geodetic(sheets))]
    fields = [_logged_field(signal) for signal in signals if signal.role == "field"][:1]
    found = [*orbits, *fields] if dated else [*fields, *orbits]
    if not found and dated:
        why = "No orbit was found. Name a file of TLEs; on the ground, replace this section by [field] magnitude_nT."
        found = [Section("[orbit]", [marked("tle", why)])]
    elif not found:
        why = "The field's strength at the bench, as a number. For flight data, replace this section by [orbit]."
        found = [Section("[field]", [marked("magnitude_nT", why)])]
    best, *others = found
    if not dated and best.header == "[orbit]":
        why = "An orbit needs dated times: add since under [[source]]. On a bench, give [field] instead."
        best = replace(best, why=why)
    if not is_needed and any(entry.value is None for entry in best.entries):
        best = replace(best, active=False, why="Not needed without a magnetometer.")
    return [best, *(replace(other, active=False, why="Or, in place of the above:") for other in others)]


def _from_file(key: str, paths: list[Path], folder: Path) -> list[Entry]:
    names = [relative(path, folder) for path in paths]
    if len(paths) > 1:
        return [marked(key, f"Several files could give the orbit. Choose one of {toml(names[:12])}.")]
    why = "Found with the files."
    if key == "tle":
        sets = read_tles(paths[0])
        why += f" It is for catalogue number {sets[0][0][2:7].strip()}: make sure that this is your spacecraft."
    return [known(key, names[0], why)]


def _position(signal: Signal) -> list[Entry]:
    low, high = ORBIT_RADIUS_M
    likely = next((unit for unit in ("m", "km") if low < signal.size * factor(unit, "m") < high), None)
    unit = signal.unit_entry("m", f"The median distance is {signal.size:.5g}.", likely)
    columns = known("position", signal.group.columns)
    if frame := frame_in(signal.words):
        return [columns, unit, known("frame", frame, "As the names state.")]
    usable = signal.unit if measures(signal.unit, "m") else likely
    turning = _turning(signal.values * factor(usable, "m")) if usable else np.nan
    why = 'The files do not state the frame: "itrs" (Earth-fixed), "gcrs" (J2000) or "teme" (SGP4\'s).'
    if abs(turning - 1) < 0.25:
        return [columns, unit, marked("frame", f"{why} The track bends as it does in axes fixed to the Earth.", "itrs")]
    if abs(turning) < 0.25:
        why += " The track stays in one plane, so it is inertial; the values cannot tell GCRS from TEME."
    return [columns, unit, marked("frame", why)]


def _turning(position_m: Floats) -> float:
    """The Coriolis bend of the track out of its plane: 1 in Earth-fixed axes, 0 in inertial ones, NaN if unclear."""
    radius_m = float(np.median(np.linalg.norm(position_m, axis=1)))
    step_rad = float(np.median(np.linalg.norm(np.diff(position_m, axis=0), axis=1))) if len(position_m) > 9 else 0.0
    if not (radius_m > 0 and step_rad > 0):
        return np.nan
    stride = max(round(0.05 * radius_m / step_rad), 1)
    first, middle, last = position_m[: -2 * stride], position_m[stride:-stride], position_m[2 * stride :]
    before_m, after_m = np.linalg.norm(middle - first, axis=1), np.linalg.norm(last - middle, axis=1)
    normal = np.cross(middle, last - first)
    even = (np.abs(after_m - before_m) < 0.05 * before_m) & (before_m < 0.5 * radius_m) & normal.any(axis=1)
    first, middle, last = first[even], middle[even], last[even]
    normal = normal[even] / np.linalg.norm(normal[even], axis=1, keepdims=True)
    # The times may be in doubt too, so each step's duration comes from the speed of a circular orbit.
    step_s = before_m[even] / np.sqrt(EARTH_GM_M3_S2 / radius_m)
    expected_m = -np.sum(np.cross([0, 0, EARTH_RATE_RAD_S], last - first) * normal, axis=1) * step_s
    found_m = np.sum((first - 2 * middle + last) * normal, axis=1)
    clear = np.abs(expected_m) > 0.2 * EARTH_RATE_RAD_S * before_m[even] * step_s
    return float(np.median(found_m[clear] / expected_m[clear])) if clear.sum() >= 5 else np.nan


def _geodetic(sheets: list[Sheet]) -> list[list[Entry]]:
    for sheet in sheets:
        latitude, longitude, height = (
            next((name for name in sheet.values if says(words_of(name), pattern)), None)
            for pattern in ("lat|latitude", "lon|long|lng|longitude", "alt|altitude|height|radius")
        )
        if latitude and longitude and height:
            size = float(np.nanmedian(sheet.values[height]))
            key, third = ("geocentric", "radius") if says(words_of(height), "radius") else ("geodetic", "height")
            unit = "m" if size > 50_000 else "km"
            why = (
                f"The median of {toml(height)} is {size:.5g}. Confirm its unit, that the angles are in degrees, and "
                f"that the latitude is {key}: the other kind differs by up to 0.2 degrees."
            )
            return [
                [marked(key, why, {"latitude_deg": latitude, "longitude_deg": longitude, f"{third}_{unit}": height})]
            ]
    return []


def _logged_field(signal: Signal) -> Section:
    why = 'The files do not state the frame: "lab" for a cage, "body" for an instrument, "gcrs", "teme" or "itrs".'
    frame = marked("frame", why, "lab" if says(signal.words, "cage|helmholtz") else None)
    if stated := frame_in(signal.words):
        frame = known("frame", stated, "As the names state.")
    return Section("[field]", [known("columns", signal.group.columns), field_unit(signal), frame])
