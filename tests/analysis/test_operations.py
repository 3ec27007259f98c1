import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis.operations.limits import violations
from analysis.operations.slews import commands_in_error, commands_in_guidance, is_error_quaternion, slews_of
from analysis.operations.spin import mean_axis, rate_trend
from analysis.operations.wheel_events import growth_per_orbit, response, wheel_events

TIME_S, Z = np.arange(600.0), np.array([0.0, 0.0, 1.0])
NOISE = np.random.default_rng(0).normal(size=600)


def step_response(time_s, damping=0.5, natural_rad_s=0.2):
    root = np.sqrt(1 - damping**2)
    return np.exp(-damping * natural_rad_s * time_s) * np.sin(natural_rad_s * root * time_s + np.arccos(damping)) / root


def test_a_cone_gives_its_axis_and_half_angle():
    phase = 2 * np.pi * TIME_S / 25
    axis = mean_axis(np.c_[np.sin(0.2) * np.cos(phase), np.sin(0.2) * np.sin(phase), np.full(600, np.cos(0.2))])
    assert [*axis.direction, axis.cone_rad] == pytest.approx([0, 0, 1, 0.2], abs=1e-9)


def test_a_decay_gives_its_time_constant_and_noise_or_slews_give_none():
    trend = rate_trend(TIME_S, np.exp(-TIME_S / 400) + 1e-3 * NOISE)
    assert trend.time_constant_s == pytest.approx(400, rel=0.01)
    assert trend.time_to_s(0.1)[1] == pytest.approx(400 * np.log(10) - 574.5, rel=0.02)
    assert trend.time_to_s(2.0) is None
    assert rate_trend(TIME_S, 1 + 0.3 * NOISE) is None
    assert rate_trend(TIME_S, 0.01 + (TIME_S % 200 < 40)) is None


def test_a_second_order_response_has_the_textbook_overshoot():
    angle = np.where(TIME_S < 100, 0, step_response((TIME_S - 100) % 250))
    angle[300] = 0.5  # one wrong row is no command
    error = Rotation.from_rotvec(np.outer(angle, Z))
    commands = commands_in_error(TIME_S, error, 0.02)
    assert [command.time_s for command in commands] == [100, 350]
    slew = slews_of(TIME_S, error.as_rotvec(), commands, 0.02)[1]
    assert slew.overshoot_rad == pytest.approx(np.exp(-np.pi * 0.5 / np.sqrt(0.75)), rel=0.01)
    assert (slew.angle_rad, slew.settling_s) == pytest.approx((1, 41))  # 8.08 / natural frequency, for a 2 % band
    assert is_error_quaternion(TIME_S, error.as_quat())
    assert not is_error_quaternion(TIME_S, Rotation.from_rotvec(np.outer(np.sin(TIME_S / 50) ** 6, Z)).as_quat())


def test_a_ramp_of_a_tracking_guidance_is_one_slew_and_an_offset_never_settles():
    target = Rotation.from_rotvec(np.outer(1e-3 * TIME_S + np.clip((TIME_S - 100) / 50, 0, 1), Z))
    (slew,) = slews_of(TIME_S, np.tile(0.05 * Z, (600, 1)), commands_in_guidance(TIME_S, target, 0.02), 0.02)
    assert (slew.angle_rad, slew.settling_s, slew.steady_error_rad) == (pytest.approx(1.05), None, pytest.approx(0.05))


def test_each_wheel_event_is_found_at_its_time():
    speed = np.minimum(TIME_S - 100.5, 300) + 0.1 * NOISE
    speed[200] += 40
    speed[500:] = 0
    events = wheel_events(TIME_S, speed, 300)
    assert [event.kind for event in events] == ["zero_crossing", "spike", "saturation", "stall"]
    assert [event.time_s for event in events] == pytest.approx([100.5, 200, 395, 500], abs=0.4)
    assert "stall" not in [event.kind for event in wheel_events(TIME_S, speed, None, speed)]
    assert wheel_events(TIME_S, 3 * NOISE + 100) == []


def test_the_gain_and_the_secular_growth():
    assert response(NOISE, 0.8 * NOISE)[0] == pytest.approx(0.8)
    assert response(NOISE + NOISE[::-1], NOISE)[0] is None  # least squares would say 0.5
    momentum = 5 + np.sin(2 * np.pi * TIME_S / 200) + TIME_S / 1000
    assert growth_per_orbit(TIME_S, momentum, 200) == pytest.approx(0.2, rel=0.01)
    assert growth_per_orbit(TIME_S, momentum, 500) is None


def test_persistence_is_not_counted_across_an_outage():
    time_s, values = np.r_[0:10, 500:510.0], np.r_[0, 5, 5, 6, 5, 0, 0, 0, 5, 5, 5, 5, np.zeros(8)]
    (found,) = violations(time_s, values, np.ones(20, bool), 4, is_upper=True, persistence_s=3)
    assert (found.start_s, found.stop_s, found.worst) == (1, 4, 6)


@pytest.mark.parametrize(("decay_s", "is_error"), [(10.0, True), (np.inf, False)])
def test_one_jump_is_a_command_if_it_is_steered_back_and_a_false_lock_if_it_jumps_back(decay_s, is_error):
    time_s = np.arange(200.0)
    angle_rad = np.where((time_s >= 50) & (time_s < 120), 2 * np.exp((50 - time_s) / decay_s), 0)
    assert is_error_quaternion(time_s, Rotation.from_rotvec(np.outer(angle_rad, Z)).as_quat()) == is_error
