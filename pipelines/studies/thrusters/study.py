"""Designing the gains, and flying them over the error bounds."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Indices, length, rows_of
from analysis.control.closed_loop import Burn, FlightRecord, Phases, fly_loop
from analysis.control.design import Design, Gains, Weights, design_gains, prove, steady_error
from analysis.control.disturbance_gain import ideal_gain
from analysis.control.sensing import FlightEnvironment, Sensors
from analysis.control.vehicle import ERRORS, INERTIA, Vehicle
from analysis.control.verdict import FlightScore, judge_flights, score_of
from analysis.results import Result
from analysis.rotations import transform
from analysis.simulation.guidance import rate_and_acceleration
from ingest.errors import InputError
from pipelines.core.parallel.work import Countdown, in_parallel
from pipelines.core.progress import Progress
from pipelines.mission.environment import FieldSection, OrbitSection
from pipelines.mission.load import MissionFile
from pipelines.studies.simulation.environment import world_of
from pipelines.studies.simulation.scenario import Orbit, Scenario
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.thrusters.inputs import KnownInertia, burn_of, section_of, sensors_of, vehicle_of

ORBIT_S = 6000.0
"""The runs start anywhere in this span."""

MAX_PERIODS = 100_000
FULL_SUN = 0.95


@dataclass(frozen=True, eq=False, kw_only=True)
class Study:
    """Gains that are proved, and all that is needed to fly them. `starts` are the rows of `sky` at which a run may.

    `steady_rad` is the largest steady error of an off-modulated burn, and `steady_corner` the errors that give it.
    """

    vehicle: Vehicle
    design: Design
    sensors: Sensors
    burn: Burn
    phases: Phases
    sky: FlightEnvironment
    starts: Indices
    steady_rad: float | None
    steady_corner: Floats | None

    def errors(self, seed: int) -> Floats:
        """Odd seeds lie anywhere within the bounds, even ones at a corner, and seed 0 at the worst for a burn."""
        errors = np.random.default_rng([seed, 0]).uniform(-1, 1, ERRORS)
        if seed == 0 and self.steady_corner is not None:
            errors[: INERTIA.start] = self.steady_corner[: INERTIA.start]
        return errors if seed % 2 else np.sign(errors)

    def trace(self, seed: int) -> FlightRecord:
        rng = np.random.default_rng([seed, 1])
        first = int(rng.choice(self.starts))
        sky = rows_of(self.sky, slice(first, first + self.phases.probe.stop + 1))
        return fly_loop(self.vehicle, self.design, self.sensors, self.burn, sky, self.errors(seed), rng)

    def score(self, seed: int) -> FlightScore:
        used_kg = np.random.default_rng([seed, 2]).choice([0.0, self.vehicle.fuel_kg])
        gain = ideal_gain(self.vehicle, self.design, self.errors(seed), used_kg)
        return score_of(self.trace(seed), self.phases, self.burn, seed, gain)

    def result(self, scores: list[FlightScore]) -> Result:
        return judge_flights(self.vehicle, self.design, self.burn, self.steady_rad, scores)


def study_of(mission_file: MissionFile, inertia: KnownInertia) -> Study:
    """Design the gains and prepare their flights.

    Raises InputError for bad input, and Impossible if no gains will do.
    """
    section, sensors = section_of(mission_file), sensors_of(mission_file)
    vehicle, burn = vehicle_of(section, inertia), burn_of(section)
    weights, max_gain = Weights(section.angle_weight_N_m, section.rate_weight_N_m), section.most_disturbance_gain
    if given := section.gains:
        gains = Gains(given.attitude_N_m_per_rad, given.rate_N_m_s_per_rad)
        design = prove(vehicle, weights, gains, max_gain=max_gain)
    else:
        design = design_gains(vehicle, weights, bandwidth_rad_s=section.bandwidth_rad_s, max_gain=max_gain)
    steady_rad, corner = steady_error(vehicle, design.gains) if burn.modulation == "off" else (None, None)
    phases = Phases.of(vehicle, design, sensors, burn)
    if phases.probe.stop > MAX_PERIODS:
        cause = f"a run would have {phases.probe.stop:,} periods, and may have {MAX_PERIODS:,}."
        raise InputError(mission_file.at("thrusters.burn"), cause, "Give a shorter duration_s or capture_s.")
    sky = _sky(mission_file, phases.probe.stop)
    dark = np.r_[0, np.cumsum(length(sky.sunlight) < FULL_SUN)]
    starts = np.arange(len(sky.time_s) - phases.probe.stop)
    # With one direction, the filter would need half an orbit to find the turn about it.
    is_lit = dark[starts + phases.capture.start] == dark[starts]
    return Study(
        vehicle=vehicle,
        design=design,
        sensors=sensors,
        burn=burn,
        phases=phases,
        sky=sky,
        starts=starts[is_lit] if sensors.sun and is_lit.any() else starts,
        steady_rad=steady_rad,
        steady_corner=corner,
    )


def scores_of(study: Study, seeds: range, jobs: int | None, progress: Progress) -> list[FlightScore]:
    countdown, scores = Countdown(len(seeds), "runs", progress), []
    # The first is flown here, so that the workers find it compiled.
    for score in chain([study.score(seeds[0])], in_parallel(study.score, seeds[1:], jobs)):
        scores.append(score)
        countdown.tick()
    return scores


def _sky(mission_file: MissionFile, periods: int) -> FlightEnvironment:
    mission, section = mission_file.mission, section_of(mission_file)
    burn, place = section.burn, mission_file.at("thrusters.burn")
    tle = mission.orbit.tle if mission.orbit else None
    if not (tle or burn.altitude_km):
        remedy = "Give altitude_km and inclination_deg here, or a tle under [orbit]."
        raise InputError(place, "there is no orbit to fly the burn on.", remedy)
    field = FieldSection.model_construct(coefficients=mission.field.coefficients)
    in_orbit = mission.model_copy(update={"orbit": OrbitSection.model_construct(tle=tle), "field": field})
    scenario = Scenario(
        duration_s=ORBIT_S + periods * section.period_s,
        period_s=section.period_s,
        start=burn.start,
        orbit=Orbit(altitude_km=burn.altitude_km, inclination_deg=burn.inclination_deg),
    )
    setup = SimulationSetup(replace(mission_file, mission=in_orbit), mission_file, scenario)
    try:
        world = world_of(setup, scenario.duration_s)
    except InputError as error:
        if error.place != mission_file.at("start"):
            raise
        raise InputError(mission_file.at("thrusters.burn.start"), error.cause, error.remedy) from None
    if (space := world.space) is None:
        raise AssertionError("a mission with an orbit is no bench")
    target = Rotation.from_matrix(space.orbit_to_gcrs) * Rotation.from_quat(burn.attitude_xyzw)
    rate_rad_s = transform(target.as_matrix(), rate_and_acceleration(target, section.period_s, 1)[0])
    parts = (world.model_nT, world.field_nT, space.position_m, space.sunlight, target.as_matrix(), rate_rad_s)
    return FlightEnvironment(world.time_s, *map(np.ascontiguousarray, parts))
