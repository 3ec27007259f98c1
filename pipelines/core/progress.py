"""How long work tells the user what it is doing, and how much of it remains."""

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from itertools import count
from typing import Self, TypeVar

Item = TypeVar("Item")

Progress = Callable[[str], None]
"""Called with a few words as each stage begins. They may be `Counted`, from which a terminal draws a bar."""


class Level(IntEnum):
    """Each is a part of the one before: many runs or passes, the stages of one, and the files or plots of a stage."""

    BATCH = 0
    STAGE = 1
    ITEM = 2


class Counted(str):
    """Words that also carry how many of `total` are done. `noun` is a plural."""

    done: int
    total: int
    noun: str
    level: Level

    def __new__(cls, words: str, done: int = 0, total: int = 0, noun: str = "", level: Level = Level.ITEM) -> Self:
        self = super().__new__(cls, words)
        self.done, self.total, self.noun, self.level = done, total, noun, level
        return self


class Stage(str):
    """The words that begin a stage. `in_stages` counts them."""


def in_stages(progress: Progress, total: int) -> Progress:
    """Stages differ too much in length for their count to give a time."""
    done = count()
    return lambda words: progress(
        Counted(words, next(done), total, "stages", Level.STAGE) if isinstance(words, Stage) else words
    )


def counting(items: Sequence[Item], verb: str, noun: str, progress: Progress, level: Level) -> Iterator[Item]:
    """The items, each announced as it is taken. `noun` is a plural."""
    for done, item in enumerate(items):
        progress(Counted(f"{verb} the {noun} ({done + 1:,} of {len(items):,})", done, len(items), noun, level))
        yield item
