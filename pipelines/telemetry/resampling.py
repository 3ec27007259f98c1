"""Resampling switches and attitudes to the sample times of an analysis's main sensor."""

from dataclasses import replace

import numpy as np

from analysis.arrays import Floats
from analysis.sampling import follow_attitude, hold, is_switch
from ingest.errors import InputError
from pipelines.telemetry.channel import Channel, MissingChannel
from pipelines.telemetry.source import Telemetry


def required_column(telemetry: Telemetry, key: str, column: str, main: Channel) -> Channel:
    """A flag or regressor that the mission file names. Leaving it out would change the answer, so it must be there.

    A switch that is logged only when it changes has no gaps: it is filled in at the main channel's rows.
    """
    try:
        logged = telemetry.channel(key, [column])
    except MissingChannel as error:
        raise InputError(error.place, error.cause, error.remedy) from None
    values = logged.values[:, 0]
    if (
        len(values) < 2
        or not is_switch(values)
        or np.mean(np.diff(values) != 0) < 0.7
        or len(values) > len(main.time_s) / 4
    ):
        return logged
    telemetry.note(key, f"{column} seems logged only when it changes, so each value is held until the next.")
    later = main.take(main.time_ns >= logged.time_ns[0])
    held = logged.values[np.searchsorted(logged.time_ns, later.time_ns, side="right") - 1]
    return replace(logged, time_ns=later.time_ns, time_s=later.time_s, values=held) if len(held) else logged


def attitude_at(telemetry: Telemetry, logged: Channel, main: Channel) -> Floats:
    """A channel of quaternions as matrices at the main channel's rows; NaN where there is none."""
    telemetry.require_overlap(main, logged, np.isfinite(hold(logged.time_s, logged.time_s, main.time_s)))
    return follow_attitude(logged.time_s, logged.values, main.time_s)
