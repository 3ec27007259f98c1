"""UTC stamps as the two-part Julian dates that ERFA and SGP4 take."""

import warnings

import erfa
import numpy as np

from analysis.arrays import Floats, Indices, Times

UNIX_EPOCH_JD = 2440587.5
DAY_NS = 86_400 * 10**9


def julian_utc(time: Times) -> tuple[Floats, Floats]:
    """Midnight and the fraction of the day. This also stands for UT1, which is within 0.9 s."""
    days, rest_ns = np.divmod(time.astype("datetime64[ns]").astype(np.int64), DAY_NS)
    return days + UNIX_EPOCH_JD, rest_ns / DAY_NS


def julian_tt(time: Times) -> tuple[Floats, Floats]:
    with warnings.catch_warnings():
        # ERFA doubts years past its leap-second table; a second moves neither the Sun nor the pole enough to matter.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        whole, fraction = erfa.taitt(*erfa.utctai(*julian_utc(time)))
    return whole, fraction


def hours_of(time: Times) -> tuple[Times, Indices]:
    """The middles of the hours that hold a sample, and each sample's hour: slow, costly models run once an hour."""
    hours, index = np.unique(time.astype("datetime64[h]"), return_inverse=True)
    return hours.astype("datetime64[ns]") + np.timedelta64(30, "m"), index
