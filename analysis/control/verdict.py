"""What the flights showed, and whether the gains may go up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.arrays import Floats, length
from analysis.control.closed_loop import Burn, FlightRecord, Phases
from analysis.control.design import TOLERANCE, Design
from analysis.control.vehicle import Vehicle
from analysis.results import Objection, Parameter, Result, Verdict, verdict_of
from analysis.verdict_rules import MIN_RUNS

FORMULA = (
    "torque = -attitude_gain * 2 q_vec - rate_gain * rate; thrust of nozzle i = nozzle_i . torque, then modulated. "
    "q turns body vectors into the target's axes and has q_scalar >= 0; rate is relative to the target, in rad/s "
    "and body axes"
)
HEADLINE = (
    "runs",
    "runs_captured",
    "disturbance_gain_designed",
    "disturbance_gain_measured",
    "worst_burn_pointing_deg",
)
NOZZLES = tuple(f"nozzle_{number}" for number in range(1, 5))


@dataclass(frozen=True, kw_only=True)
class FlightScore:
    """One run. `capture_s` is NaN if it did not capture; so is any figure of a phase that it did not finish.

    `settled_rad` is the largest angle from the target once it should have captured. The next five are the burn's.
    """

    seed: int
    ended: str
    capture_s: float
    settled_rad: float
    pointing_rad: float
    rate_rad_s: float
    filter_error_rad: float
    limited_share: float
    speed_m_s: float
    used_kg: float
    ideal_gain: float
    flown_gain: float


def score_of(trace: FlightRecord, phases: Phases, burn: Burn, seed: int, ideal_gain: float) -> FlightScore:
    angle_rad, rate_rad_s, during = length(trace.error_rad), length(trace.rate_rad_s), phases.burn
    is_within = ((angle_rad <= burn.pointing_rad) & (rate_rad_s <= burn.rate_rad_s))[phases.capture]
    settled_s = float(trace.time_s[phases.capture.start + np.flatnonzero(~np.r_[False, is_within])[-1]])
    return FlightScore(
        seed=seed,
        ended=trace.ended,
        capture_s=settled_s if settled_s <= burn.settled_by_s else np.nan,
        settled_rad=float(angle_rad[phases.capture][trace.time_s[phases.capture] >= burn.settled_by_s].max()),
        pointing_rad=float(angle_rad[during].max()),
        rate_rad_s=float(rate_rad_s[during].max()),
        filter_error_rad=float(trace.filter_error_rad[during].max()),
        limited_share=float(trace.is_limited[during].mean()) if np.isfinite(angle_rad[during]).all() else np.nan,
        used_kg=float(trace.used_kg[during.stop]),
        speed_m_s=float(trace.speed_m_s[during.stop] - trace.speed_m_s[during.start]),
        ideal_gain=ideal_gain,
        flown_gain=trace.gain,
    )


def judge_flights(
    vehicle: Vehicle, design: Design, burn: Burn, steady_rad: float | None, scores: Sequence[FlightScore]
) -> Result:
    """`steady_rad` is the largest steady error of an off-modulated burn."""
    objections = list(_objections(design, burn, steady_rad, scores))
    gains, allocation = design.gains, vehicle.allocation_per_m
    parameters = {
        "attitude_gain": _with_tolerance(np.array(gains.attitude_Nm), gains.attitude_Nm, "N m/rad"),
        "rate_gain": _with_tolerance(np.array(gains.rate_Nms), gains.rate_Nms, "N m s/rad"),
    }
    for name, row in zip(NOZZLES, allocation, strict=True):
        parameters[name] = _with_tolerance(row, np.abs(allocation).max(), "1/m")
    metrics = _metrics(vehicle, design, steady_rad, scores)
    return Result(
        verdict=verdict_of(objections),
        reasons=tuple(objection.reason for objection in objections),
        notes=tuple(_notes(design, burn, scores)),
        formula=FORMULA,
        parameters=parameters,
        metrics=metrics,
        headline=tuple(name for name in HEADLINE if name in metrics),
    )


def _with_tolerance(value: Floats, size: float, unit: str) -> Parameter:
    """A table takes three sigmas for no change, so the proof must cover that much."""
    return Parameter(value, np.full(value.shape, TOLERANCE * size / 3), unit)


def _worst(scores: Sequence[FlightScore], figure: str) -> float:
    return float(np.fmax.reduce([getattr(score, figure) for score in scores]))


def _objections(
    design: Design, burn: Burn, steady_rad: float | None, scores: Sequence[FlightScore]
) -> Iterator[Objection]:
    def failed(these: Sequence[FlightScore], what: str) -> Objection:
        return Objection(Verdict.FAILED, f"In {len(these)} of {len(scores)} runs (first: seed {these[0].seed}) {what}")

    limit_deg, limit_deg_s = np.degrees([burn.pointing_rad, burn.rate_rad_s])
    stiffer = "Raise angle_weight_N_m, shorten period_s, or narrow the bounds."
    for how in dict.fromkeys(score.ended for score in scores if score.ended):
        remedy = "Give more fuel_kg, or a shorter burn." if "fuel" in how else "Check the sensors, or tumble slower."
        yield failed([score for score in scores if score.ended == how], f"{how}. {remedy}")
    if unsettled := [score for score in scores if np.isnan(score.capture_s) and not score.ended]:
        yield failed(
            unsettled,
            f"it did not settle within {limit_deg:g} deg and {limit_deg_s:g} deg/s in "
            f"{burn.settled_by_s:g} s. Allow a longer capture_s, or check the filter's error in the report.",
        )
    captured = [score for score in scores if np.isfinite(score.capture_s)]
    if off_target := [score for score in captured if score.pointing_rad > burn.pointing_rad]:
        max_deg = np.degrees(_worst(off_target, "pointing_rad"))
        yield failed(
            off_target, f"the burn strayed by up to {max_deg:.3g} deg, and the limit is {limit_deg:g}. {stiffer}"
        )
    if fast := [score for score in captured if score.rate_rad_s > burn.rate_rad_s]:
        max_deg_s = np.degrees(_worst(fast, "rate_rad_s"))
        cause = f"the burn turned at up to {max_deg_s:.3g} deg/s, and the limit is {limit_deg_s:g}."
        yield failed(fast, f"{cause} Shorten period_s, or narrow the bounds.")
    if over := [score for score in scores if not score.ideal_gain <= design.disturbance_gain]:
        yield failed(
            over,
            f"the disturbance gain with the true state was up to {_worst(over, 'ideal_gain'):.4g}, over the designed "
            f"{design.disturbance_gain:.4g}. The proof leaves out the sampling: give a lower bandwidth_rad_s.",
        )
    if steady_rad is not None and steady_rad > burn.pointing_rad:
        cause = f"At the worst corner of the bounds a burn settles {np.degrees(steady_rad):.3g} deg off"
        yield Objection(Verdict.WEAK, f"{cause}, and the limit is {limit_deg:g}. {stiffer}")
    if len(scores) < MIN_RUNS:
        yield Objection(Verdict.WEAK, f"Too few runs were flown to trust it: {len(scores)}. Fly {MIN_RUNS} or more.")


def _notes(design: Design, burn: Burn, scores: Sequence[FlightScore]) -> Iterator[str]:
    yield (
        "By proof: the Hamilton-Jacobi inequality holds at every attitude error up to 180 deg, at every rate, and for "
        "every fixed error within the bounds with any of the fuel used. That takes the true state, a fixed target, and "
        "thrust that is continuous and has no limit."
    )
    yield (
        f"By sampling only: the filter, the pulses and their limits, the moving centre of mass, and the capture from "
        f"{np.degrees(burn.tumble_rad_s):g} deg/s at any attitude. Every other run has each error at a bound."
    )
    yield (
        "The flights assume that the flight software runs the same filter with no delay, and that a capture starts in "
        "sunlight if there are sun sensors."
    )
    if (flown := _worst(scores, "flown_gain")) > design.disturbance_gain:
        yield f"With the filter and the pulses the disturbance gain was up to {flown:.3g}, over the designed one."
    if burn.modulation == "on":
        yield "The burn was on-modulated, so it only held the attitude. These gains were not flown at full thrust."
    yield f"The values are exact. Three of their sigmas are the {TOLERANCE:.1%} of rounding that the proof covers."


def _metrics(
    vehicle: Vehicle, design: Design, steady_rad: float | None, scores: Sequence[FlightScore]
) -> dict[str, float]:
    used_kg = _worst(scores, "used_kg")
    metrics = {
        "runs": len(scores),
        "runs_captured": sum(bool(np.isfinite(score.capture_s)) for score in scores),
        "disturbance_gain_designed": design.disturbance_gain,
        "disturbance_gain_measured": _worst(scores, "ideal_gain"),
        "disturbance_gain_with_filter_and_pulses": _worst(scores, "flown_gain"),
        "least_torque_delivered_percent": 100 * design.min_delivered,
        "bandwidth_rad_s": design.bandwidth_rad_s,
        **dict(zip(("storage_a", "storage_b", "storage_c"), design.storage, strict=True)),
        "longest_capture_s": _worst(scores, "capture_s"),
        "worst_pointing_after_capture_deg": np.degrees(_worst(scores, "settled_rad")),
        "worst_burn_pointing_deg": np.degrees(_worst(scores, "pointing_rad")),
        "worst_steady_error_deg": np.nan if steady_rad is None else np.degrees(steady_rad),
        "worst_burn_rate_rad_s": _worst(scores, "rate_rad_s"),
        "worst_burn_filter_error_deg": np.degrees(_worst(scores, "filter_error_rad")),
        "most_burn_at_a_limit_percent": 100 * _worst(scores, "limited_share"),
        "most_fuel_kg": used_kg,
        "most_centre_of_mass_shift_mm": 1e3 * vehicle.emptied(used_kg) * length(vehicle.tank_m),
        "least_speed_gained_m_per_s": np.fmin.reduce([score.speed_m_s for score in scores]),
    }
    return {name: float(value) for name, value in metrics.items() if not np.isnan(value)}
