"""The torquers' timing, against a fine sum over rods that really switch on and off."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from analysis.estimation.spacecraft import MassScale
from analysis.estimation.timeline import Inputs, Timeline
from analysis.models.base import BodyState, Surroundings
from analysis.models.parameters import prior_means
from analysis.models.torquers import Rods, Torquers

RATE_RAD_S, ROWS, FINE = np.array([0.1, -0.15, 0.05]), 30, 200
TIME_S = np.arange(ROWS + 1.0)
FINE_S = (np.arange(ROWS * FINE) + 0.5) / FINE
ATTITUDE = Rotation.from_rotvec(np.outer(FINE_S, RATE_RAD_S))
COMMANDS = np.sin(0.2 * TIME_S[:, None] + [0, 1, 2]) * ((TIME_S > 1) & (TIME_S < ROWS - 2))[:, None]


def modelled_integral(duty_cycle, **changes):
    """Of the moment in the inertial frame, which a constant field turns into the impulse."""
    model = Torquers(Rods(duty_cycle=duty_cycle, period_s=1.0))
    inputs = Inputs(Timeline(TIME_S, TIME_S == 0), TIME_S, Surroundings(logged={"torquers": COMMANDS}))
    state = BodyState(
        ATTITUDE.as_matrix(), np.tile(RATE_RAD_S, (len(FINE_S), 1)), inputs.at(FINE_S, FINE_S.astype(int))
    )
    values = prior_means(*model.parameters) | {f"torquers.{name}": np.array([value]) for name, value in changes.items()}
    return ATTITUDE.apply(model.moment_A_m2(values, state, np.zeros(3)).value).sum(axis=0) / FINE


@pytest.mark.parametrize(("duty_cycle", "delay_s"), [(0.5, 0.0), (1.0, 0.4), (0.75, -0.2)])
def test_a_duty_cycle_and_a_delay_give_the_impulse_of_rods_that_switch(duty_cycle, delay_s):
    row, since_s = np.divmod(FINE_S - delay_s, 1.0)
    true = ATTITUDE.apply(COMMANDS[row.astype(int)] * (since_s < duty_cycle)[:, None]).sum(axis=0) / FINE
    without_timing = duty_cycle * modelled_integral(1.0)
    assert np.linalg.norm(modelled_integral(duty_cycle, delay=delay_s) - true) < 0.1 * np.linalg.norm(
        without_timing - true
    )


@pytest.mark.parametrize("on_share", [1.0, 0.75, 0.5, 0.3])
def test_an_unstated_duty_cycle_stays_inside_the_error_bar_of_the_scale_of_mass(on_share):
    """The drawings are right, so the true factor is one. Weak rods alone would make the body look heavier."""
    scale = MassScale({"body": (lambda _: 0.0, 0.1), "torquers": (lambda _: -np.log(on_share), 0.087)})
    found, a_sigma_up = (np.log(scale.factor({"mass_scale": np.array([z])})) for z in (0.0, 1.0))
    assert abs(found) < 1.5 * (a_sigma_up - found)
    assert on_share < 1 or a_sigma_up - found == pytest.approx((0.1**-2 + 0.087**-2) ** -0.5)
