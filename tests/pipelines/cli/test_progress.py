import io
import re

import pytest
from rich.console import Console
from rich.text import Text

from pipelines.cli.progress_bars import ProgressBars
from pipelines.core.parallel.work import Countdown
from pipelines.core.progress import Counted, Level


def shown(*stages):
    console = Console(file=io.StringIO(), width=80)
    bars = ProgressBars(console)
    for stage in stages:
        bars.show(stage, Text(stage))
    console.print(bars.live.get_renderable())
    return console.file.getvalue()


def test_each_level_has_a_bar_until_the_work_around_it_moves_on():
    nested = [
        Counted("Analysing", 5, 6, "passes", Level.BATCH),
        Counted("Drawing", 11, 13, "stages", Level.STAGE),
        Counted("Drawing [bold]", 3, 17, "plots"),
    ]
    for words in ("Drawing [bold]", "1 pass left of 6", "2 stages left of 13", "14 plots left of 17"):
        assert words in shown(*nested)
    assert not shown(*nested, "long " * 40).startswith(" ")  # the spinner keeps its place
    assert shown(*nested, "Writing").count("left of") == 2
    assert "left of" not in shown(*nested, Counted("Waiting", level=Level.BATCH))


def test_a_run_counts_every_stage_and_plot_in_plain_strings(flight, no_plots):
    said = []
    done = flight().run(progress=said.append)
    assert all(isinstance(words, str) and words for words in said)
    for noun in ("files", "stages", "plots"):
        counts = [(words.done, words.total) for words in said if isinstance(words, Counted) and words.noun == noun]
        assert counts
        assert counts == [(k, len(counts)) for k in range(len(counts))]
    assert len(counts) == len(list(done.out.glob("plots/*")))


@pytest.mark.parametrize("workers", [1, 8])
def test_the_time_left_is_not_misled_by_a_slow_start_or_by_batches(monkeypatch, workers):
    ends_s, said = [30 + 5 * (1 + k // workers) + 0.001 * k for k in range(48)], []
    monkeypatch.setattr(
        "pipelines.core.parallel.work.time", type("Clock", (), {"monotonic": iter([0, *ends_s]).__next__})
    )
    countdown = Countdown(48, "runs", said.append)
    for _ in ends_s:
        countdown.tick()
    found = {words.done: re.search(r"(\d+) min (\d+) s to go", words) for words in said}
    timed = {done: 60 * int(time[1]) + int(time[2]) for done, time in found.items() if time}
    assert len(timed) > 15
    for done, left_s in timed.items():
        assert left_s == pytest.approx(ends_s[-1] - ends_s[done - 1], rel=0.6, abs=5)
