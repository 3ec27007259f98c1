import numpy as np
import pytest

from analysis.filtering.whole_seconds import instants_of


def loop(period_s, jitter_s, rows=4000, first_s=0.4):
    """The true line, and the stamps that a logger cuts from it."""
    line_s = first_s + period_s * np.arange(rows)
    return line_s, np.floor(line_s + np.random.default_rng(0).normal(0, jitter_s, rows))


def restored(stamp_s):
    distinct_s, first, counts = np.unique(stamp_s, return_index=True, return_counts=True)
    found = instants_of(distinct_s, counts)
    return found and (first, distinct_s + found.late_s, found.jitter_s)


@pytest.mark.parametrize(("period_s", "jitter_s"), [(1.002, 0.015), (0.997, 0.04), (1.001, 0.0), (10.02, 0.015)])
def test_repeats_and_skips_give_the_line_and_the_jitter(period_s, jitter_s):
    line_s, stamp_s = loop(period_s, jitter_s)
    rows, time_s, found_jitter_s = restored(stamp_s)
    assert time_s == pytest.approx(line_s[rows], abs=0.02)
    assert found_jitter_s == pytest.approx(jitter_s, rel=0.3, abs=0.003)


def test_each_stretch_between_gaps_has_its_own_line():
    line_s, stamp_s = map(np.concatenate, zip(loop(1.002, 0.01), loop(1.002, 0.01, first_s=5000.9), strict=True))
    rows, time_s, _ = restored(stamp_s)
    assert time_s == pytest.approx(line_s[rows], abs=0.01)


@pytest.mark.parametrize(
    "lost",
    [[], [1000, 3000], [700, 1560, 2350, 3220], np.arange(9, 4000, 10), np.random.default_rng(1).choice(4000, 12)],
    ids=["none", "two", "nearly evenly", "every tenth", "at random"],
)
def test_exact_stamps_with_lost_rows_are_left_alone(lost):
    assert restored(np.delete(np.arange(4000.0), lost)) is None
