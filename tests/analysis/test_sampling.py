import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis.sampling import follow, follow_attitude, gap_starts, hold, maybe_raised, thinned

TIME_S = np.array([0.0, 10, 20, 30, 40, 100, 110, 120])
NAN = np.nan


def test_a_gap_is_a_step_of_more_than_four_usual_ones():
    assert gap_starts(np.array([0.0, 1, 2, 6, 7, 12, 13])).tolist() == [4]


def test_nothing_is_carried_across_a_gap_or_past_the_ends():
    at_s = np.array([-1, 0, 15, 40, 41, 99, 100, 120, 121.0])
    assert follow(TIME_S, 2 * TIME_S, at_s) == pytest.approx([NAN, 0, 30, 80, NAN, NAN, 200, 240, NAN], nan_ok=True)
    assert hold(TIME_S, 2 * TIME_S, at_s) == pytest.approx([NAN, 0, 20, 80, NAN, NAN, 200, 240, NAN], nan_ok=True)


def test_a_step_does_not_ring():
    found = follow(np.arange(8.0), np.array([0, 0, 0, 0, 1, 1, 1, 1.0]), np.linspace(0, 7, 71))
    assert found.min() == 0
    assert found.max() == pytest.approx(1)


@pytest.mark.parametrize(("margin_s", "first", "last"), [(0, 11, 29), (2, 9, 31)])
def test_a_flag_may_be_up_anywhere_between_its_neighbouring_rows(margin_s, first, last):
    at_s = np.arange(0.0, 41)
    raised = maybe_raised(TIME_S, (TIME_S == 20) * 1.0, at_s, margin_s=margin_s)
    assert at_s[raised].tolist() == list(range(first, last + 1))


def test_a_flag_that_was_not_logged_may_be_up():
    assert maybe_raised(TIME_S, np.zeros(8), np.array([-5.0, 35, 70]), margin_s=0).tolist() == [True, False, True]


def test_attitude_is_interpolated_through_a_sign_flip_but_not_through_a_large_turn():
    xyzw = Rotation.from_euler("z", [[0], [20], [120]], degrees=True).as_quat() * [[1], [-1], [1]]
    found = follow_attitude(np.arange(3.0), xyzw, np.array([0.25, 1.5, 2.0]))
    assert found[[0, 2]] == pytest.approx(Rotation.from_euler("z", [[5], [120]], degrees=True).as_matrix())
    assert np.isnan(found[1]).all()


@pytest.mark.parametrize(("max_rows", "every"), [(100, 1), (99, 2), (25, 4), (24, 5)])
def test_thinning_keeps_as_many_evenly_spaced_rows_as_are_allowed(max_rows, every):
    assert np.flatnonzero(thinned(0.5 * np.arange(100), max_rows)).tolist() == list(range(0, 100, every))
