"""The calibration's clock offset against a TLE, whose error along the track looks just the same."""

from dataclasses import replace

import numpy as np

from analysis import MagnetometerCalibration
from analysis.magcal.term_selection import PRECISE_CLOCK_SIGMA_S
from analysis.verdict_rules import SIGNIFICANT_SIGMAS
from pipelines.steps.context import ORBIT_OFFSET


def allowing_for_tle(result: MagnetometerCalibration, age_days: float, sigma_s: float) -> MagnetometerCalibration:
    """The offset as fitted goes beside the parameters. It stays one of them only if the TLE cannot explain it."""
    if (fitted := result.parameters.get("clock_offset")) is None or result.covariance is None:
        return result
    parameters, covariance, notes = dict(result.parameters), result.covariance.copy(), result.notes
    covariance[-1, -1] += sigma_s**2  # the clock offset is the last parameter
    total_s = np.sqrt(covariance[-1, -1])
    note = f"An element set {age_days:.1f} days old is itself about {sigma_s:.2g} s early or late along the track"
    if total_s <= PRECISE_CLOCK_SIGMA_S or abs(fitted.value) > SIGNIFICANT_SIGMAS * total_s:
        parameters["clock_offset"] = replace(fitted, sigma=np.asarray(total_s))
        note += ", which the clock offset's error bar includes."
    else:
        del parameters["clock_offset"]
        covariance = covariance[:-1, :-1]
        notes = tuple(each for each in notes if not each.startswith("The clock offset is kept"))
        note += (
            f". That can explain the offset of {float(fitted.value):+.2f} s, so no clock offset is given. "
            "To test the clock, add a nearer element set."
        )
    beside = {**result.beside, ORBIT_OFFSET: fitted}
    return replace(result, parameters=parameters, covariance=covariance, beside=beside, notes=(*notes, note))
