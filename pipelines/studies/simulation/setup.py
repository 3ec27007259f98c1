"""A simulation's setup: a mission file and a scenario, checked against each other, and one seed's random numbers."""

import tomllib
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats
from ingest.errors import InputError, did_you_mean, listed, quoted
from ingest.files import read_small_text
from pipelines.mission.dynamics import Controller
from pipelines.mission.load import MissionFile, SettingsFile, load_mission
from pipelines.mission.schema import Mission
from pipelines.studies.simulation.scenario import Scenario
from pipelines.telemetry.regressors import SUNLIT

SHIPPED = Path(__file__).with_name("scenarios")
MAX_ROWS, MAX_PIXELS = 2_000_000, 50_000_000
OWN_SECTIONS = (
    "magnetometer",
    "gyro",
    "attitude_sensor",
    "wheels",
    "torquers",
    "sun_sensors",
    "horizon_sensor",
    "star_camera",
)
FURTHER_SECTIONS = {
    "other_gyros": "second [[gyro]]",
    "other_attitude_sensors": "second [[attitude_sensor]]",
    "fine_sun_sensor": "[fine_sun_sensor]",
}


@dataclass(frozen=True)
class SimulationSetup:
    """`motion_key` is where the scenario's motion came from."""

    mission_file: MissionFile
    file: SettingsFile
    scenario: Scenario
    motion_key: str = "motion"
    seed: int = 0

    @property
    def mission(self) -> Mission:
        return self.mission_file.mission

    @property
    def controller(self) -> Controller:
        """The scenario's controller, or else the mission's, or else a gentle default."""
        own = self.scenario.motion.controller or (self.mission.guidance and self.mission.guidance.controller)
        period_s = self.scenario.period_s
        rad_s = min(0.1, 0.15 / period_s)
        gains = {"kp_per_s2": rad_s**2, "kd_per_s": 1.7 * rad_s, "ki_per_s3": 0.15 * rad_s**3}
        return own or Controller(**gains, derivative_lag_s=period_s, period_s=period_s)

    @property
    def periods_s(self) -> dict[str, float]:
        periods = {f"{key}.period_s": log.period_s for key, log in self.scenario.logs.items() if log.period_s}
        controlled = {f"{self.motion_key}.controller": self.controller.period_s} if self.scenario.motion.legs else {}
        return {"period_s": self.scenario.period_s, **periods, **controlled}

    @property
    def step_s(self) -> float:
        return min(self.periods_s.values())

    @property
    def whole_s(self) -> float:
        """The pass, and the canceller's flight after it."""
        return self.scenario.duration_s + (self.scenario.canceller.duration_s if self.scenario.canceller else 0)

    def rows_in(self, duration_s: float) -> int:
        return max(round(duration_s / self.step_s), 1)

    def random(self, name: str) -> np.random.Generator:
        """A random stream for each name, so that adding one leaves the others as they were."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def draw(self, name: str, given: Sequence[float]) -> Floats:
        return np.array(given) if len(given) == 3 else self.random(name).normal(0, abs(given[0]), 3)

    def draw_errors(self, name: str, given: Sequence[float], count: int) -> Floats:
        """One number is a sigma, two are a range of sizes with either sign, and more are the errors themselves."""
        rng = self.random(name)
        if len(given) == 2:
            return np.asarray(rng.uniform(given[0], given[1], count) * rng.choice([-1, 1], count))
        return rng.normal(0, abs(given[0]), count) if len(given) == 1 else np.array(given)

    def draw_tilted(self, name: str, axes: Floats, sigma_deg: float) -> Floats:
        """Unit vectors (n, 3), each tilted by this sigma in both directions."""
        if not sigma_deg:
            return axes
        return Rotation.from_rotvec(self.random(name).normal(0, np.radians(sigma_deg), axes.shape)).apply(axes)

    @property
    def parts(self) -> dict[str, tuple[str, Any]]:
        """Each sensor and actuator by its name in the results: its key in the scenario, and its mission section."""
        mission = self.mission
        further: tuple[Mapping[str, Any], ...] = (
            mission.other_gyros,
            mission.other_attitude_sensors,
            mission.fine_sun_sensors,
        )
        return {key: (key, section) for key in OWN_SECTIONS if (section := getattr(mission, key))} | {
            name: (key, section)
            for key, sections in zip(FURTHER_SECTIONS, further, strict=True)
            for name, section in sections.items()
        }

    def key_of(self, part: str) -> str:
        return self.parts.get(part, (part,))[0]

    def lag_s(self, part: str) -> float:
        """How long before their stamps this sensor's readings were taken, or how long after theirs commands act."""
        given = getattr(self.scenario, self.key_of(part)).lag_s
        return float(self.random(f"{part} lag").uniform(given[0], given[-1]))

    def jitter_s(self, rows: int) -> Floats:
        """How late each row is read. All sensors share it."""
        return self.random("jitter").normal(0, self.scenario.stamps.jitter_s if self.scenario.stamps else 0.0, rows)

    def fault(self, key: str, cause: str, remedy: str = "`postpass docs simulation` describes each key.") -> InputError:
        return InputError(self.file.at(key), cause, remedy)

    def with_manoeuvre(self, manoeuvre: str) -> "SimulationSetup":
        known = self.scenario.manoeuvres
        if manoeuvre not in known:
            remedy = f"{did_you_mean(manoeuvre, known)}It has {listed(known) or 'none'}."
            raise InputError("--manoeuvre", f"{self.file.path} has no manoeuvre {quoted(manoeuvre)}.", remedy)
        scenario = self.scenario.model_copy(update={"motion": known[manoeuvre]})
        return _checked(replace(self, scenario=scenario, motion_key=f"manoeuvres.{manoeuvre}"))

    def with_duration(self, duration_s: float) -> "SimulationSetup":
        return _checked(replace(self, scenario=self.scenario.model_copy(update={"duration_s": duration_s})))


def shipped_scenarios() -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob("*/scenario.toml"))


def load_setup(scenario: Path, mission: Path | None = None, changes: Sequence[str] = ()) -> SimulationSetup:
    """`scenario` is a file, a folder with a scenario.toml, or a shipped one's name. Each change is KEY=VALUE."""
    known = shipped_scenarios()
    if not scenario.is_file() and str(scenario) in known and not (scenario / "scenario.toml").exists():
        scenario = SHIPPED / scenario
    path = scenario / "scenario.toml" if scenario.is_dir() else scenario
    if not path.exists():
        remedy = f"{did_you_mean(str(scenario), known)}Those that come with postpass are {listed(known)}."
        raise InputError(path, "there is no such scenario.", remedy)
    file = SettingsFile(path, read_small_text(path))
    document = file.document()
    for change in changes:
        _merge(document, _parsed(change))
    mission_file = load_mission(mission or path.with_name("mission.toml"))
    try:
        return _checked(SimulationSetup(mission_file, file, file.validated(Scenario, document, "simulation")))
    except InputError as error:
        raise InputError(f"{'--set or ' * bool(changes)}{error.place}", error.cause, error.remedy) from None


def logged_signals(mission: Mission) -> list[str]:
    """The regressors and flags that the mission file names."""
    sections = [*mission.magnetometer, mission.dipole, *(getattr(mission, key) for key in OWN_SECTIONS[1:])]
    sections += [*mission.gyros, *mission.attitude_sensors, *mission.fine_sun_sensor]
    names = (
        name for section in sections for key in ("regressors", "exclude_when") for name in getattr(section, key, ())
    )
    return [name for name in dict.fromkeys(names) if name not in (SUNLIT, *rod_columns(mission))]


def rod_columns(mission: Mission) -> tuple[str, ...]:
    return mission.torquers.columns if mission.torquers else ()


def _parsed(change: str) -> dict[str, Any]:
    try:
        return tomllib.loads(change)
    except (tomllib.TOMLDecodeError, RecursionError):
        raise InputError(
            "--set", f"{quoted(change)} is not a line of TOML.", "Write it like gyro.bias_rad_s=1e-3."
        ) from None


def _merge(document: dict[str, Any], change: dict[str, Any]) -> None:
    for key, value in change.items():
        if isinstance(value, dict) and isinstance(document.get(key), dict):
            _merge(document[key], value)
        else:
            document[key] = value


def _checked(setup: SimulationSetup) -> SimulationSetup:
    scenario, step_s = setup.scenario, setup.step_s
    for key, section in ({key: f"[{key}]" for key in OWN_SECTIONS} | FURTHER_SECTIONS).items():
        if key in scenario.model_fields_set and not getattr(setup.mission, key):
            raise setup.fault(key, f"{setup.mission_file.path} has no {section}.", "Add it there, or take it out here.")
    if scenario.stamps and scenario.stamps.jitter_s > step_s / 10:
        raise setup.fault("stamps.jitter_s", f"it may be at most a tenth of the shortest period, {step_s:g} s.")
    for key, period_s in setup.periods_s.items():
        if abs(period_s / step_s - round(period_s / step_s)) > 1e-6:
            raise setup.fault(key, f"a period of {period_s:g} s is no multiple of the shortest, {step_s:g} s.")
    if any(scenario.gyro.misalignment_deg) and not setup.mission.measuring_attitude_sensor:
        cause = "with no attitude sensor the gyro defines the body's axes, so it cannot be misaligned."
        raise setup.fault("gyro.misalignment_deg", cause, "Misalign the magnetometer, or give non_orthogonality_deg.")
    whole_s = setup.whole_s
    if not 1 <= whole_s / step_s <= MAX_ROWS:
        raise setup.fault("duration_s", f"it makes {whole_s / step_s:,.0f} rows, and must make 1 to {MAX_ROWS:,}.")
    camera = scenario.star_camera
    if setup.mission.star_camera and (pixels := whole_s / step_s * camera.rows * camera.columns) > MAX_PIXELS:
        raise setup.fault("duration_s", f"its stamps would have {pixels:,.0f} pixels, and may have {MAX_PIXELS:,}.")
    known = [*scenario.signals, SUNLIT]
    terms = {
        "dipole.coefficients_A_m2": list(scenario.dipole.coefficients_A_m2),
        "magnetometer.coefficients_nT": [
            column for column in scenario.magnetometer.coefficients_nT if column not in rod_columns(setup.mission)
        ],
        "gyro.coefficients_rad_s": list(scenario.gyro.coefficients_rad_s),
        "other_gyros.coefficients_rad_s": list(scenario.other_gyros.coefficients_rad_s),
    }
    for key, columns in terms.items():
        for column in (column for column in columns if column not in known):
            remedy = f"{did_you_mean(column, known)}Describe it under [signals]."
            raise setup.fault(key, f"there is no signal {quoted(column)}.", remedy)
    for name in (name for name in scenario.dipole.coefficients_A_m2 if name in scenario.signals):
        if scenario.signals[name].torquers_on:
            cause = f"{quoted(name)} follows the torquers, so it cannot move the dipole."
            raise setup.fault("dipole.coefficients_A_m2", cause, "Give the torquers a gain_error instead.")
    return setup
