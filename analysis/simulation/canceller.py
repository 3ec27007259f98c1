"""A magnetic canceller in closed loop: the ground's values fed forward, and the dipole filter on board fed back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats
from analysis.dipole.constant_filter import DIPOLE, Drive, Filter, Noise


@dataclass(frozen=True)
class Canceller:
    limit_A_m2: float
    step_A_m2: float

    def makes(self, wanted_A_m2: Floats) -> Floats:
        return np.clip(np.rint(wanted_A_m2 / self.step_A_m2) * self.step_A_m2, -self.limit_A_m2, self.limit_A_m2)


class Sensed(NamedTuple):
    """What the flight software knows at one row, in body axes and SI units."""

    rate: Floats
    wheels: Floats
    field: Floats
    torque: Floats


def feed_back(
    canceller: Canceller,
    time_s: Floats,
    expected_A_m2: Floats,
    others_A_m2: Floats,
    inertia_kg_m2: Floats,
    noise: Noise,
    sense: Callable[[int], Sensed],
    command: Callable[[int, Floats], None],
) -> None:
    """At each row, sense, estimate what the ground's `expected_A_m2` leaves, and command the canceller.

    `others_A_m2` is the torquers' own. The filter sees no later row, and its answer acts from its own row on.
    """
    rows = len(time_s)
    momentum, known = np.zeros((2, rows, 3))
    wheels, field, torque = np.zeros((3, 2 * rows - 1, 3))
    drive = Drive(time_s, momentum, wheels, field, torque, known, np.zeros(rows), np.arange(rows) == 0)
    on_board = Filter(drive, np.linalg.inv(inertia_kg_m2).astype(float), noise, np.zeros(3))
    for k in range(rows):
        now = sense(k)
        momentum[k] = inertia_kg_m2 @ now.rate + now.wheels
        for fine, value in ((wheels, now.wheels), (field, now.field), (torque, now.torque)):
            fine[2 * k] = value
            if k:
                fine[2 * k - 1] = (fine[2 * k - 2] + value) / 2
        left_A_m2 = on_board.take(k, k + 1).state[k, DIPOLE]
        command(k, made_A_m2 := canceller.makes(-expected_A_m2[k] - left_A_m2))
        known[k + 1 : k + 2] = expected_A_m2[k] + others_A_m2[k] + made_A_m2
