"""The progress bars of a terminal: one for each level of the work, with what remains of it."""

import time

from rich.console import Console, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from pipelines.core.progress import Counted, Level

BAR_WIDTH = 30
SINGULARS = {"passes": "pass"}


class ProgressBars:
    """The words of the latest stage stand above the bars. `live` draws it all, and wipes it when it stops."""

    def __init__(self, console: Console) -> None:
        self._words, self._counts = Text("Starting"), dict[Level, Counted]()
        self._spinner, self._started_s = Spinner("dots" if console.encoding == "utf-8" else "line"), time.monotonic()
        self.live = Live(console=console, get_renderable=self._drawn, transient=True, redirect_stdout=False)

    def show(self, stage: str, words: Text) -> None:
        """A count ends those within it, and one of nothing ends its own too. Plain words end a count of items."""
        level = stage.level if isinstance(stage, Counted) else Level.ITEM
        counts = {each: count for each, count in self._counts.items() if each < level}
        if isinstance(stage, Counted) and stage.total:
            counts[level] = stage
        self._words, self._counts = words, counts  # each is replaced whole, since another thread draws them

    def _drawn(self) -> RenderableType:
        lines = Table.grid(padding=(0, 1), expand=True)
        lines.add_column(width=1)
        lines.add_column(ratio=1, no_wrap=True, overflow="ellipsis")
        lines.add_row(
            self._spinner, Text.assemble((_clock(time.monotonic() - self._started_s), "dim"), " ", self._words)
        )
        for count in self._counts.values():
            bar, left = Table.grid(padding=(0, 1)), count.total - count.done
            noun = count.noun if left != 1 else SINGULARS.get(count.noun, count.noun[:-1])
            bar.add_row(
                ProgressBar(count.total, count.done, BAR_WIDTH), Text(f"{left:,} {noun} left of {count.total:,}")
            )
            lines.add_row("", bar)
        return lines


def _clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes}:{seconds:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
