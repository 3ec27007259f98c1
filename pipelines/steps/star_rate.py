"""The star-rate step."""

from dataclasses import replace

import numpy as np

from analysis import GyroSamples, Parameter, Verdict, estimate_star_rate
from analysis.arrays import Floats
from analysis.models.star_camera import FORMULA, UNITS
from pipelines.core.findings import Finding
from pipelines.core.outcome import Outcome, Series, skipped
from pipelines.mission.schema import Mission
from pipelines.mission.sensors import StarCamera
from pipelines.reporting.plot_style import TimeAxis
from pipelines.steps.columns import columns_of
from pipelines.steps.context import Context, Step
from pipelines.steps.plots.star_rate import StarRatePlots
from pipelines.telemetry.channel import MissingChannel
from pipelines.telemetry.star_camera import calibration_stars, camera_of, logged_stars
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters

TITLE = "Rate from star images"


def run_star_rate(context: Context) -> dict[str, Outcome]:
    if (section := context.mission.star_camera) is None:
        return {"star_rate": skipped(TITLE, "It needs a [star_camera].")}
    try:
        return {"star_rate": context.stopped(TITLE, "gyro") or _estimate(context, section)}
    except MissingChannel as error:
        return {"star_rate": skipped(TITLE, error)}


def star_rate_parameters(mission: Mission) -> dict[str, UplinkableParameters]:
    if mission.star_camera is None:
        return {}
    quantities = {name: Quantity(unit, np.zeros(2)) for name, unit in UNITS.items()}
    return {
        "star_rate": UplinkableParameters(
            quantities=quantities,
            correction_model=CorrectionModel.of_plain_values(FORMULA),
            key="star_camera",
            applied=False,
        )
    }


STEP = Step("star_rate", run_star_rate, ("attitude",), star_rate_parameters)


def _estimate(context: Context, section: StarCamera) -> Outcome:
    telemetry, camera = context.telemetry, camera_of(section)
    logged, stars = logged_stars(telemetry, section)
    gyro = context.telemetry.optional(context.sensors.gyro)
    known_bias = _known_bias(context)
    context.progress(f"Finding the rate from {len(logged.time_s):,} stars (the first run also compiles)")
    result = estimate_star_rate(
        stars,
        camera,
        calibration=calibration_stars(telemetry, section, section.calibration) if section.calibration else None,
        gyro=GyroSamples(time_s=gyro.time_s, rate_body_rad_s=gyro.values) if gyro else None,
        scan_rate_rad_s=section.scan_rate_rad_s,
        gyro_bias=known_bias,
    )
    evidence, excess_rad_s = result.evidence, result.excess_rad_s
    if evidence is None or excess_rad_s is None:
        return Outcome(title=TITLE, result=result)
    if known_bias:
        result = replace(
            result, notes=(*result.notes, "The gyro's bias starts from the attitude's, and so is no check on it.")
        )
    most_rad_s = None if section.requirement_rad_s is None else np.broadcast_to(section.requirement_rad_s, 3)
    if most_rad_s is not None:
        shares = _shares_within(excess_rad_s, most_rad_s)
        headline = (*result.headline, "time_within_requirement_percent")
        result = replace(result, metrics={**result.metrics, **shares}, headline=headline)
    axis = TimeAxis.of(telemetry.span_ns, telemetry.dated)
    return Outcome(
        title=TITLE,
        result=result,
        findings=[Finding("error", "star_camera.calibration", result.reasons[0])] if result.suspect else [],
        series=Series(logged.time_ns, columns_of(result)),
        plots=StarRatePlots(result, evidence, stars, camera, axis, most_rad_s).all(),
    )


def _known_bias(context: Context) -> Parameter | None:
    """The gyro's bias as the attitude found it, if that is one constant and the gyro's only error."""
    attitude = context.earlier["attitude"].result
    if attitude.verdict != Verdict.GOOD or [name for name in attitude.parameters if name.startswith("gyro")] != [
        "gyro_bias"
    ]:
        return None
    return None if attitude.metrics["gyro_bias_walk_rad_s_per_sqrt_s"] else attitude.parameters["gyro_bias"]


def _shares_within(excess_rad_s: Floats, most_rad_s: Floats) -> dict[str, float]:
    """By stars, which stand for time. An axis with no estimate is left out."""
    known = np.isfinite(excess_rad_s)
    rows = known.any(axis=1)
    within = ~(np.abs(excess_rad_s[rows]) > most_rad_s)
    by_axis = {f"time_within_on_{name}_percent": within[:, k] for k, name in enumerate("xyz") if known[:, k].any()}
    shares = {"time_within_requirement_percent": within.all(axis=1), **by_axis}
    return {name: 100 * float(np.mean(inside)) if inside.size else np.nan for name, inside in shares.items()}
