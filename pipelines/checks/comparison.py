"""How the check decides: a declaration and its alternatives are scored alike, and a clearly better one is named."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.verdict_rules import CLEAR_RATIO, DECISIVE_RATIO, MAX_ACCEPTED_MISFIT, MAX_RESIDUAL_SHARE, NOTABLE_RATIO
from pipelines.core.findings import CheckResult


@dataclass(frozen=True)
class Alternative:
    """An alternative to the declaration at `key`. `line` says what to write in the mission file."""

    key: str
    line: str
    misfit: float


@dataclass(frozen=True)
class Comparison:
    """The misfits of two sensors as declared and under each alternative. One below `negligible` is never an error.

    One that `is_rough` has no misfit within a wide band, so its misfit is no figure to quote.
    """

    title: str
    declared: float
    alternatives: Sequence[Alternative]
    negligible: float = MAX_RESIDUAL_SHARE
    is_rough: bool = False

    def confirmed(self) -> Iterator[str]:
        for key in dict.fromkeys(each.key for each in self.alternatives):
            misfits = [each.misfit for each in self.alternatives if each.key == key and np.isfinite(each.misfit)]
            if self.declared < MAX_ACCEPTED_MISFIT and misfits and min(misfits) > CLEAR_RATIO * self.declared + 1e-4:
                yield key

    def better(self) -> list[Alternative]:
        """Each key's best alternative, if it fits clearly better than the declaration and as well as any other."""
        fitting = sorted(
            (each for each in self.alternatives if each.misfit < MAX_ACCEPTED_MISFIT), key=lambda each: each.misfit
        )
        if not fitting or not self.declared > max(DECISIVE_RATIO * fitting[0].misfit, self.negligible):
            return []
        best = {each.key: each for each in reversed(fitting) if each.misfit <= NOTABLE_RATIO * fitting[0].misfit + 1e-9}
        return sorted(best.values(), key=lambda each: round(each.misfit, 6))


def check_declarations(comparisons: Sequence[Comparison], declared_keys: Iterable[str]) -> list[CheckResult]:
    """Give each declaration its status. One comparison clears a key that another suspects, if a suspect is left."""
    confirmed = {key: c for c in reversed(comparisons) if not c.better() for key in c.confirmed()}
    suspected = [(comparison, better) for comparison in comparisons if (better := comparison.better())]
    suspected = [(c, [each for each in better if each.key not in confirmed] or better) for c, better in suspected]
    certain, wrong = {better[0].key for _, better in suspected if len(better) == 1}, dict[str, CheckResult]()
    for comparison, better in sorted(suspected, key=lambda pair: len(pair[1])):
        if len(better) > 1 and {_section(each.key) for each in better} & set(map(_section, certain)):
            continue
        for each in better:
            wrong.setdefault(each.key, CheckResult(each.key, "wrong", _evidence(comparison, each, better)))
    checked = {key: CheckResult(key, "untested", "None of the other sensors can test it.") for key in declared_keys}
    # The comparison that fits best comes last, and so gives the evidence.
    for comparison in sorted(comparisons, key=lambda each: -np.nan_to_num(each.declared, nan=np.inf)):
        for key in {each.key for each in comparison.alternatives} - set(confirmed):
            checked[key] = CheckResult(key, "untested", _why_untested(comparison, key))
    for key, comparison in confirmed.items():
        how = "in order of magnitude" if comparison.is_rough else f"to {_percent(comparison.declared)}"
        checked[key] = CheckResult(key, "confirmed", f"{comparison.title} agree {how}.")
    return sorted((checked | wrong).values(), key=lambda each: each.key)


def with_sensor_faults(checked: Sequence[CheckResult], faults: Sequence[CheckResult]) -> list[CheckResult]:
    """Put the sensors' own faults first. The declarations of a sensor with such an error count as untested."""
    dead = {_section(each.key) for each in faults if each.status == "wrong"}
    unsure = (
        replace(each, status="untested", evidence="First correct the error in this sensor's columns.")
        if _section(each.key) in dead
        else each
        for each in checked
    )
    return [*faults, *(each for each in unsure if each.key not in {first.key for first in faults})]


def _why_untested(comparison: Comparison, key: str) -> str:
    title, misfit = comparison.title, comparison.declared
    others = [each for each in comparison.alternatives if each.key == key and np.isfinite(each.misfit)]
    if not np.isfinite(misfit) or not others:
        return f"{title} have too few rows in common, or change too little, to test it."
    if comparison.is_rough and not misfit < MAX_ACCEPTED_MISFIT and not comparison.better():
        remedy = "If the readings are counts, `postpass run` finds the size of a count that would fit."
        return f"{title} are far apart, and no common unit explains that. {remedy}"
    if not misfit < MAX_ACCEPTED_MISFIT or comparison.better():
        cause = "Correct the errors, and check again." if comparison.better() else "Noise may hide the signal."
        return f"{title} differ by {_percent(misfit)}, and no change to this key alone explains that. {cause}"
    best = min(others, key=lambda each: each.misfit)
    return f"{title} agree as declared, but about as well with {best.line}."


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
