"""Magnetic torquers in a flight: when a command acts, and the laws that give it. SI units throughout."""

import math
from typing import NamedTuple

import numpy as np

from analysis.arrays import Floats, Indices, in_place
from analysis.rotations import cross


class Rods(NamedTuple):
    """Each `every`-th row has a command for r rods. It acts `lag_rows` later, for `on_rows`.

    matrix (3, r): the true dipole of each unit command. allocation (r, 3): the commands for a wanted dipole.
    given (n, r): commands that are known beforehand. field_error (n, 3): in the field that the laws see.
    B-dot wants `-b_dot_gain d(field)/dt`. Dumping wants `dumping_gain (wheels x field) / field^2`, from when the
    wheels' momentum passes `start` until it is under `stop`.
    """

    every: int
    lag_rows: float
    on_rows: float
    matrix: Floats
    allocation: Floats
    given: Floats
    field_error: Floats
    limit: float
    b_dot_gain: float
    dumping_gain: float
    start: float
    stop: float


@in_place
def acting_row(rods: Rods, at_row: float) -> int:
    """The row whose command acts at this instant; negative if none does."""
    row = rods.every * math.floor((at_row - rods.lag_rows) / rods.every)
    return row if at_row - rods.lag_rows - row < rods.on_rows else -1


def acting_rows(rods: Rods, at_rows: Floats) -> Indices:
    _acting_rows(rods, at_rows, rows := np.empty(len(at_rows), np.intp))
    return rows


@in_place
def _acting_rows(rods: Rods, at_rows: Floats, out: Indices) -> None:
    for k in range(len(at_rows)):
        out[k] = acting_row(rods, at_rows[k])


@in_place
def command_rods(
    k: int, rods: Rods, period_s: float, field: Floats, wheels: Floats, memory: Floats, commands: Floats
) -> None:
    """`field` is the true one in body axes. `memory` holds the last field seen, and whether dumping is on."""
    last, is_dumping, squared, stored = memory[0], memory[1], 0.0, 0.0
    for i in range(3):
        field[i] += rods.field_error[k, i]
        squared, stored = squared + field[i] ** 2, stored + wheels[i] ** 2
    is_dumping[0] = squared > 0 and stored > (rods.stop if is_dumping[0] else rods.start) ** 2
    for rod in range(commands.shape[1]):
        command = rods.given[k, rod]
        for i in range(3):
            wanted = -rods.b_dot_gain * (field[i] - last[i]) / period_s if k else 0.0
            wanted += rods.dumping_gain * cross(wheels, field, i) / squared if is_dumping[0] else 0.0
            command += rods.allocation[rod, i] * wanted
        for row in range(k, min(k + rods.every, len(commands))):
            commands[row, rod] = min(max(command, -rods.limit), rods.limit)
    for i in range(3):
        last[i] = field[i]
