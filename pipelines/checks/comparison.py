"""The one mechanism: the declared reading and its alternatives are scored alike, and a clearly better one is named."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipelines.core.findings import Checked

CLEARLY_BETTER, CLEARLY_WORSE = 3.0, 1.5
FITTING = 0.35
"""A misfit that is above this confirms nothing and mends nothing."""

ALIKE = 1.25


@dataclass(frozen=True)
class Alternative:
    """Another reading of the declaration at `key`. `line` says what to write."""

    key: str
    line: str
    misfit: float


@dataclass(frozen=True)
class Comparison:
    """`least` is a misfit that is too small to matter, however much smaller another is.

    One that `is_rough` has no misfit within a wide band, so its misfit is no figure to quote.
    """

    title: str
    declared: float
    alternatives: Sequence[Alternative]
    least: float = 0.02
    is_rough: bool = False

    def confirmed(self) -> Iterator[str]:
        for key in dict.fromkeys(each.key for each in self.alternatives):
            misfits = [each.misfit for each in self.alternatives if each.key == key and np.isfinite(each.misfit)]
            if self.declared < FITTING and misfits and min(misfits) > CLEARLY_WORSE * self.declared + 1e-4:
                yield key

    def better(self) -> list[Alternative]:
        """The best of each key that fits clearly better than the declared one, and as well as any."""
        fitting = sorted((each for each in self.alternatives if each.misfit < FITTING), key=lambda each: each.misfit)
        if not fitting or not self.declared > max(CLEARLY_BETTER * fitting[0].misfit, self.least):
            return []
        best = {each.key: each for each in reversed(fitting) if each.misfit <= ALIKE * fitting[0].misfit + 1e-9}
        return sorted(best.values(), key=lambda each: round(each.misfit, 6))


def judge(comparisons: Sequence[Comparison], declared_keys: Iterable[str]) -> list[Checked]:
    """A key that one comparison suspects is cleared if another confirms it, so long as some other suspect is left."""
    confirmed = {key: c for c in reversed(comparisons) if not c.better() for key in c.confirmed()}
    suspected = [(comparison, better) for comparison in comparisons if (better := comparison.better())]
    suspected = [(c, [each for each in better if each.key not in confirmed] or better) for c, better in suspected]
    certain, wrong = {better[0].key for _, better in suspected if len(better) == 1}, dict[str, Checked]()
    for comparison, better in sorted(suspected, key=lambda pair: len(pair[1])):
        if len(better) > 1 and {_section(each.key) for each in better} & set(map(_section, certain)):
            continue
        for each in better:
            wrong.setdefault(each.key, Checked(each.key, "wrong", _evidence(comparison, each, better)))
    checked = {
        key: Checked(key, "untested", "No other sensor's data could show a mistake in it.") for key in declared_keys
    }
    for comparison in comparisons:
        for key in {each.key for each in comparison.alternatives} - set(confirmed):
            why = "do not agree well enough" if not comparison.declared < FITTING else "would agree as well otherwise"
            checked[key] = Checked(key, "untested", f"{comparison.title} {why}.")
    for key, comparison in confirmed.items():
        how = "in order of magnitude" if comparison.is_rough else f"to {_percent(comparison.declared)}"
        checked[key] = Checked(key, "confirmed", f"{comparison.title} agree {how}.")
    return sorted((checked | wrong).values(), key=lambda each: each.key)


def with_direct(checked: Sequence[Checked], direct: Sequence[Checked]) -> list[Checked]:
    """What a channel shows by itself comes first, and a dead one makes comparisons with it worthless."""
    dead = {_section(each.key) for each in direct if each.status == "wrong"}
    unsure = (
        replace(each, status="untested", evidence="Its columns are at fault.") if _section(each.key) in dead else each
        for each in checked
    )
    return [*direct, *(each for each in unsure if each.key not in {first.key for first in direct})]


def _evidence(comparison: Comparison, own: Alternative, all_alike: Sequence[Alternative]) -> str:
    text = (
        f"{comparison.title} differ by {_percent(comparison.declared)} as declared, and by {_percent(own.misfit)} "
        f"with {own.line}."
    )
    if comparison.is_rough:
        text = f"{comparison.title} are far apart as declared, and agree in order of magnitude with {own.line}."
    others = [f"{each.line} would do as well" for each in all_alike if each is not own]
    return f"{text} The data cannot say which is wrong: {'; '.join(others)}." if others else text


def _percent(misfit: float) -> str:
    return f"{100 * misfit:.2g} %" if misfit < 0.995 else "100 % or more"


def _section(key: str) -> str:
    return key.partition(".")[0]
