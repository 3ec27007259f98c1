"""What columns' names say: which belong together, what they measure, and in what unit and frame."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pipelines.core.units import factor

UNIT_SPELLINGS = {
    "nT": "n[Tt]|NT|(?i:nano_?tesla)",
    "uT": "[uµμ][Tt]|UT|(?i:micro_?tesla)|[uµμ]Tesla",
    "mT": "mT|(?i:milli_?tesla)",
    "T": "T|(?i:tesla)",
    "mG": "mG|m[Gg]auss|(?i:milli_?gauss)",
    "G": "(?i:gauss)",
    "rad/s": "(?i:rad(_|/|_per_|p)?s(ec)?)",
    "mrad/s": "mrad(_|/|_per_|p)?s(ec)?",
    "deg/s": "(?i:(deg|°)(_|/|_per_|p)s(ec)?|dps)",
    "mdeg/s": "mdps|mdeg(_|/|_per_|p)s(ec)?",
    "deg/h": "(?i:deg(_|/|_per_|p)hr?|dph)",
    "rpm": "(?i:rpm)",
    "m": "m|(?i:met(re|er)s)",
    "km": "(?i:km)",
    "m/s": "m(_|/|_per_|p)s",
    "km/s": "km(_|/|_per_|p)s",
    "A m2": r"A_?m\^?2",
    "N m": "N_?m",
    "A": "A",
    "mA": "mA",
    "V": "V",
    "deg_C": "(?i:deg_?C|°C)",
}
FRAME_SPELLINGS = {"itrs": "ecef|itr[sf]|wgs84", "teme": "teme", "gcrs": "gcr[sf]|icr[sf]|j2000|eme2000"}
PLAIN_WORDS = rf"(?i:raw|cal|meas|body|sensor|speed|rate|eci|{'|'.join(FRAME_SPELLINGS.values())})"
"""These may stand between the axis and the unit. Any other word might be a factor or a prefix of the unit."""


@dataclass(frozen=True)
class Group:
    """Columns whose names differ only in an axis's letter or number, in the order of `axes`."""

    columns: tuple[str, ...]
    axes: str
    before: str
    after: str

    @property
    def words(self) -> str:
        return words_of(f"{self.before} {self.after}")


def words_of(name: str) -> str:
    """Lower-case words with one space between them, from any style of name."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name))).casefold()


def says(words: str, pattern: str) -> bool:
    """Whether one of the words is wholly this pattern."""
    return re.search(rf"\b(?:{pattern})\b", words) is not None


def groups_in(names: Iterable[str]) -> list[Group]:
    """Group columns by axis. Letters are tried before digits, so that `mag1_x` goes with `mag1_y`, not `mag2_x`."""
    left, groups = list(names), []
    for axis in ("[xyzwXYZW]", r"(?<!\d)\d(?!\d)"):
        alike: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for name in left:
            for found in re.finditer(axis, name):
                alike[name[: found.start()], name[found.end() :]][found[0].lower()] = name
        taken: set[str] = set()
        for (before, after), members in alike.items():
            axes = "".join(key for key in "xyzw0123456789" if key in members)
            if len(axes) >= 3 and taken.isdisjoint(members.values()):
                groups.append(Group(tuple(members[key] for key in axes), axes, before, after))
                taken |= set(members.values())
        left = [name for name in left if name not in taken]
    return groups


def unit_in(tail: str) -> str | None:
    """The unit that the end of a name states: in brackets, or as all that follows the axis."""
    if bracketed := re.search(r"[\[(]([^\[\]()]+)[\])]\s*$", tail):
        return _spelt(bracketed[1].strip()) or bracketed[1].strip()
    return _spelt(re.sub(rf"^(?:[\W_]*{PLAIN_WORDS})*[\s_.,:\])-]*", "", tail))


def frame_in(words: str) -> str | None:
    """The frame that a name states, if any. "ECI" states none, since it is used for both GCRS and TEME."""
    joined = re.sub(r"\b(j|eme|wgs) (?=\d)", r"\1", words)
    frames = [frame for frame, pattern in FRAME_SPELLINGS.items() if says(joined, pattern)]
    return frames[0] if len(frames) == 1 else None


def measures(unit: str | None, target: str) -> bool:
    try:
        return unit is not None and factor(unit, target) > 0
    except ValueError:
        return False


def _spelt(text: str) -> str | None:
    return next((unit for unit, pattern in UNIT_SPELLINGS.items() if re.fullmatch(pattern, text)), None)
