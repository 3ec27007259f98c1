"""The plausible alternatives to a declaration, each with the line of the mission file that would state it."""

import json
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations, product

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats
from analysis.magcal.timing import ZONE_HOURS
from analysis.rotations import angle_deg
from analysis.verdict_rules import MAX_MISALIGNMENT_RAD
from pipelines.checks.comparison import Alternative
from pipelines.core import units
from pipelines.mission.value_types import Logged

RATE_UNITS = ("rad/s", "deg/s", "rpm", "mrad/s", "0.001 deg/s", "cycle/s")
FIELD_UNITS = ("nT", "mG", "uT", "G", "mT", "T", "pT")
SIGNED_PERMUTATIONS = [
    np.eye(3)[list(order)] * np.array(signs)[:, None]
    for order in permutations(range(3))
    for signs in product((1, -1), repeat=3)
][1:]
KNOWN_OFFSETS_S = {18.0: "GPS time's lead", 37.0: "TAI's lead", 69.184: "TT's lead"}


def line(section: str, key: str, value: object) -> str:
    return f"{key} = {value if isinstance(value, str) and value[0] == '{' else json.dumps(value)} under [{section}]"


def other_units(
    section: str, stated: str, choices: Sequence[str], score: Callable[[float], float]
) -> Iterator[Alternative]:
    """`score` takes the factor on the values. A factor in the stated unit, as for counts, may be what is wrong."""
    for unit in choices:
        if not 0.5 < (times := units.factor(unit, choices[0]) / units.factor(stated, choices[0])) < 2:
            yield Alternative(f"{section}.unit", line(section, "unit", unit), score(times))


def other_axes(
    name: str, sensor: Logged, columns: Sequence[str], score: Callable[[Floats], float]
) -> Iterator[Alternative]:
    """The alternatives with swapped or reversed axes. `score` takes a matrix to apply to the vectors in body axes."""
    to_body = sensor.sensor_to_body
    for permutation in SIGNED_PERMUTATIONS:
        if permutation.min() == 0 and len(columns) == 3:
            suggestion = line(name, "columns", [columns[k] for k in permutation.argmax(axis=1)])
        else:
            suggestion = mounting_line(name, to_body @ permutation)
        yield Alternative(f"{name}.mounting", suggestion, score(to_body @ permutation @ to_body.T))
    if sensor.mounting and np.linalg.det(to_body) > 0:
        yield from other_mounting(name, sensor, to_body.T @ to_body.T, score)
        yield from other_mounting(name, sensor, to_body.T, score)


def other_mounting(
    name: str, sensor: Logged, rotation: Floats, score: Callable[[Floats], float]
) -> Iterator[Alternative]:
    if np.linalg.det(rotation) > 0 and np.radians(angle_deg(rotation)) > MAX_MISALIGNMENT_RAD:
        yield Alternative(f"{name}.mounting", mounting_line(name, rotation @ sensor.sensor_to_body), score(rotation))


def mounting_line(name: str, sensor_to_body: Floats) -> str:
    if np.linalg.det(sensor_to_body) < 0 or np.allclose(sensor_to_body, sensor_to_body.round(), atol=0.03):
        is_whole = np.allclose(sensor_to_body, sensor_to_body.round(), atol=0.03)
        rows = sensor_to_body.round().astype(int) if is_whole else sensor_to_body.round(4) + 0.0
        return line(name, "mounting", f"{{ matrix = {rows.tolist()} }}")
    xyzw = Rotation.from_matrix(sensor_to_body).as_quat(canonical=True).round(4) + 0.0
    return line(name, "mounting", f"{{ xyzw = {xyzw.tolist()} }}")


def best_offset_s(score: Callable[[float], float], min_s: float, max_s: float) -> tuple[float, float]:
    """The best clock offset and its misfit. Offsets from `min_s` to `max_s` either way are tried, and whole hours."""
    ladder = np.geomspace(min_s, max_s, max(round(2.5 * np.log(max_s / min_s)), 2))
    known = [offset_s for offset_s in KNOWN_OFFSETS_S if min_s <= offset_s <= max_s]
    tried = [sign * float(s) for s in (*ladder, *known) for sign in (1, -1)] + [3600.0 * hours for hours in ZONE_HOURS]
    misfits = {offset_s: float(np.nan_to_num(score(offset_s), nan=np.inf)) for offset_s in tried}
    best = min(misfits, key=misfits.__getitem__)
    for share in (0.2, 0.1, 0.05, 0.02, 0.01) if best % 3600 and abs(best) not in known else ():
        nearby = (offset_s for offset_s in (best * (1 - share), best * (1 + share)) if abs(offset_s) >= min_s)
        misfits |= {offset_s: float(np.nan_to_num(score(offset_s), nan=np.inf)) for offset_s in nearby}
        best = min(misfits, key=misfits.__getitem__)
    return best, misfits[best]


def offset_line(offset_s: float, whose: str) -> str:
    """The mission file's line for a sensor whose stamps need this offset added."""
    why = KNOWN_OFFSETS_S.get(abs(offset_s)) or ("a time zone" if offset_s % 3600 == 0 else "")
    return (
        f"offset_s = {offset_s:.{5 if why else 2}g} under the [[source]] of {whose}"
        + f", as {why} would need" * bool(why)
    )


def other_clocks(first: str, second: str, score: Callable[[float], float], min_s: float) -> Iterator[Alternative]:
    """`score` takes what is added to the first sensor's stamps. Either clock may be the wrong one."""
    offset_s, misfit = best_offset_s(score, min_s, max(120.0, 4 * min_s))
    for name, own_s in ((first, offset_s), (second, -offset_s)):
        yield Alternative(f"{name}.time", offset_line(own_s, f"the {name.replace('_', ' ')}"), misfit)
