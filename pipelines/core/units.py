"""Unit strings, as the mission file and telemetry cells write them."""

import math
import re
import warnings
from functools import cache

import astropy.units as u

SPELLINGS = {
    "°": "deg",
    "[µμ]": "u",
    r"\bRPM\b": "rpm",
    r"(?i:gauss)\b": "G",
    r"(?i:tesla)\b": "T",
    "milli": "m",
    "micro(?=[TG])": "u",
    "nano": "n",
}
RATES = [u.def_unit("rpm", 6 * u.deg / u.s), u.def_unit("dps", u.deg / u.s)]


@cache
def _parse(text: str) -> u.UnitBase | None:
    for spelling, plain in SPELLINGS.items():
        text = re.sub(spelling, plain, text)
    try:
        with warnings.catch_warnings(), u.add_enabled_units(RATES):
            warnings.simplefilter("ignore", u.UnitsWarning)
            return u.Unit(text.strip()) if len(text) < 60 else None
    except (ValueError, TypeError, ArithmeticError):
        return None


def is_physical(text: str) -> bool:
    """Whether this is a unit that says what a number measures, unlike "counts" or "raw"."""
    unit = _parse(text)
    return unit is not None and not any(unit.is_equivalent(bare) for bare in (u.one, u.ct, u.adu))


def factor(text: str, target: str) -> float:
    """What a number in `text`, which may have a factor as in "10 nT", is multiplied by to be in `target`."""
    unit, wanted = _parse(text), _parse(target)
    size = (
        float(unit.to(wanted)) if unit is not None and wanted is not None and unit.is_equivalent(wanted) else math.nan
    )
    if not 0 < size < math.inf:
        raise ValueError(f'{text!r} cannot be converted to {target}; write one like "{target}" or "10 {target}"')
    return size
