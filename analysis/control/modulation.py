"""From thrusts of any size and sign to the on-times of valves that are only open or shut."""

from typing import Literal

import numpy as np

from analysis.arrays import Floats

Modulation = Literal["on", "off"]


def on_times_s(
    wanted_N: Floats, modulation: Modulation, *, thrust_N: float, period_s: float, shortest_pulse_s: float = 0.0
) -> tuple[Floats, bool]:
    """Each nozzle's time open from the period's start, and whether any met its limit.

    With "on" one nozzle never fires, which turns the body on little fuel. With "off" one never stops, which is a burn.
    A pulse or a pause that is too short for the valve is left out.
    """
    asked_s = period_s / thrust_N * wanted_N
    limited_s = np.minimum(np.maximum(asked_s, -period_s / 2), period_s / 2)
    open_s = limited_s - limited_s.min() if modulation == "on" else period_s - (limited_s.max() - limited_s)
    open_s[open_s < shortest_pulse_s] = 0.0
    open_s[open_s > period_s - shortest_pulse_s] = period_s
    return open_s, bool((asked_s != limited_s).any())
