"""What a reader should know of an inertia, whatever its verdict."""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis.arrays import Floats, length
from analysis.filtering.terms import LEAST_SIGMAS
from analysis.inertia.equation import Scale
from analysis.inertia.inputs import InertiaSamples, Stretch
from analysis.inertia.instruments import Instrument
from analysis.inertia.solve import Solution


def remarks(
    samples: InertiaSamples, found: Solution, covariance: Floats, stretches: Sequence[Stretch]
) -> Iterator[str]:
    equation = found.equation

    def is_real(name: str) -> bool:
        return bool(np.any(np.abs(equation[name]) > LEAST_SIGMAS * np.sqrt(np.diag(covariance))[equation.place(name)]))

    sensor = "gyro" if equation.is_gyro else "attitude sensor"
    yield f"The rate is from the {sensor}. The instrument is {found.instrument}."
    if samples.guidance_xyzw is not None and found.instrument == Instrument.PAST:
        yield "The guidance has gaps, or the body did not follow it closely, so it is not used."
    elif samples.controller and found.instrument == Instrument.GUIDANCE:
        yield "The stated controller is unstable on this body, so it is not used."
    if equation.scale == Scale.TRACE:
        yield "The body is taken to tumble freely. That fixes only ratios: the scale is unknown."
    elif equation.scale == Scale.WHEEL:
        yield "The wheels' inertia is not given, so the scale is unknown. All wheels are taken to be alike."
    elif "wheel_turn" in equation.free and samples.wheel_inertia_relative_sigma == 0:
        yield "The wheels' inertia is taken as exact. Its error would pass straight into the body's."
    if "wheel_turn" in equation.free and samples.wheel_axis_sigma_rad == 0:
        yield "No error is stated for the wheels' axes. One that is 1 deg off moves an entry by about 0.7 %."
    if is_real("hidden"):
        yield "The body holds a constant momentum beyond that logged, which is allowed for: a wheel, or an offset."
    if "wheel_turn" in equation.free and is_real("wheel_turn"):
        angle_deg = np.degrees(length(equation["wheel_turn"]))
        yield f"The wheels and the sensor are {angle_deg:.2g} deg out of line. The inertia is in the sensor's frame."
    if "wheel_lag" in equation.free and is_real("wheel_lag"):
        yield f"The wheels are stamped {equation['wheel_lag'][0]:+.2g} s from the sensor, which is allowed for."
    if lost := sum(map(len, stretches)) - sum(map(len, found.stretches)):
        yield f"{lost:,} rows are left out, where the momentum leaps: a glitch, or a torque that is not logged."
