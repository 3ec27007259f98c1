"""One simulated pass as it truly was: the motion, the switches and currents, and the dipole."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from analysis import noises
from analysis.arrays import Floats, unit
from analysis.models.parameters import Values
from analysis.models.regressors import with_terms
from analysis.models.sun_sensor import sun_shares
from analysis.rotations import inverse, transform
from analysis.simulation.flight import Track
from analysis.simulation.integration import Cells
from analysis.simulation.rods import acting_rows
from ingest.errors import InputError, quoted
from pipelines.core.units import factor
from pipelines.mission.sensors import Magnetometer
from pipelines.steps.order import uplinkable_parameters
from pipelines.studies.simulation.dynamics import Spacecraft, solar_pressure_arm_Nm, spacecraft_of
from pipelines.studies.simulation.environment import World, world_of
from pipelines.studies.simulation.setup import SimulationSetup, logged_signals
from pipelines.telemetry.regressors import SUNLIT
from pipelines.uplink.parameters import COEFFICIENT, UplinkableParameters, terms_of

INSTANT_ROWS = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class TruePass:
    """The truth at each row. The residual dipole is `base_A_m2` plus the terms."""

    setup: SimulationSetup
    world: World
    spacecraft: Spacecraft
    cells: Cells
    track: Track
    signals: Mapping[str, Floats]
    base_A_m2: Floats
    terms_A_m2: Values

    @property
    def dipole_A_m2(self) -> Floats:
        return with_terms(self.base_A_m2, self.terms_A_m2, self.signals)

    def in_body(self, vectors: Floats) -> Floats:
        return transform(inverse(self.track.body_to_frame), vectors)

    def read_at_rows(self, part: str) -> Floats:
        """The instant of each of this sensor's readings, as a fractional row."""
        count = len(self.world.time_s)
        return np.asarray(np.arange(count) + (self.setup.jitter_s(count) - self.setup.lag_s(part)) / self.setup.step_s)

    def track_at(self, rows: Floats) -> Track:
        """The motion between rows is flown, since no interpolation could follow a fast tumble."""
        return self.spacecraft.flight(self.cells, self.track.dipole).between_rows(self.track, rows)

    def as_seen_by(self, part: str) -> "TruePass":
        """The pass at the instants when this sensor took each row's reading. Past either end the motion is held."""
        if not (lag_s := self.setup.lag_s(part) - self.setup.jitter_s(len(self.world.time_s))).any():
            return self
        return replace(self, track=self.track_at(self.read_at_rows(part)), world=self.world.earlier(lag_s))

    def rods_seen_by(self, sensor: Magnetometer) -> dict[str, Floats]:
        """Each rod's command, in its logged unit, if it acts while this magnetometer is read; else zero.

        A reading at the instant of a new command comes just before it, unless the mission file says otherwise.
        The loop's jitter moves the two alike.
        """
        if (torquers := self.setup.mission.torquers) is None:
            return {}
        early = self.setup.lag_s("magnetometer") / self.setup.step_s
        early += -INSTANT_ROWS if sensor.torquer_coupling == "current" else INSTANT_ROWS
        rows = acting_rows(self.spacecraft.rods, np.asarray(np.arange(len(self.world.time_s)) - early, float))
        commands = self.track.rods[np.clip(rows, 0, len(rows) - 1)] * (rows >= 0)[:, None]
        return dict(zip(torquers.columns, commands.T / factor(torquers.unit, "A m2"), strict=True))


def fly(setup: SimulationSetup, duration_s: float | None = None) -> TruePass:
    world = world_of(setup, duration_s or setup.scenario.duration_s)
    spacecraft, last_row = spacecraft_of(setup, world), len(world.time_s) - 1
    base_A_m2 = _base_dipole_A_m2(setup, world.time_s)
    terms_A_m2 = drawn_terms(setup, "dipole", setup.scenario.dipole.coefficients_A_m2)
    canceller, signals = uplinkable_parameters(setup.mission)["dipole"], _signals(setup, world)
    held_A_m2 = base_A_m2 + with_terms(np.zeros(3), terms_A_m2, signals) - applied_offset(setup, canceller, signals)
    cancelled_A_m2 = terms_of(canceller.declared) if canceller.applied else {}
    cells = _cells(
        setup, world, {name: terms_A_m2.get(name, 0) - cancelled_A_m2.get(name, np.zeros(3)) for name in signals}
    )
    track = spacecraft.fly(spacecraft.flight(cells, held_A_m2), last_row)
    for name, signal in setup.scenario.signals.items():
        if signal.solar:
            shares = sun_shares(transform(inverse(track.body_to_frame), cells.sunlight), np.array(signal.solar.normals))
            signals[name] += signal.solar.peak * shares.sum(axis=1)
        if signal.torquers_on:  # at both ends of a command, since a reading at either may see it
            is_on = np.asarray(track.rods.any(axis=1))
            signals[name] += signal.torquers_on * (is_on | np.r_[False, is_on[:-1]])
    return TruePass(
        setup=setup,
        world=world,
        spacecraft=spacecraft,
        cells=cells,
        track=track,
        signals=signals,
        base_A_m2=base_A_m2,
        terms_A_m2=terms_A_m2,
    )


def drawn_terms(setup: SimulationSetup, owner: str, given: Mapping[str, tuple[float, ...]]) -> Values:
    """Coefficients by their columns."""
    return {column: setup.draw(f"{owner} {COEFFICIENT}{column}", vector) for column, vector in given.items()}


def applied_offset(setup: SimulationSetup, uplinkable: UplinkableParameters, signals: Mapping[str, Floats]) -> Floats:
    """The offset on board with its terms, if the mission file says that it is applied; else zero."""
    if not uplinkable.applied:
        return np.zeros(3)
    place, terms = setup.mission_file.at(uplinkable.key), terms_of(uplinkable.declared)
    if not uplinkable.declared:
        raise InputError(place, "a simulation has no ledger to take the values from.", "Give them, or applied = false.")
    for column in (column for column in terms if column not in signals):
        raise InputError(place, f"there is no signal {quoted(column)}.", "Describe it under the scenario's [signals].")
    return with_terms(uplinkable.declared[uplinkable.correction_model.offset], terms, signals)


def _signals(setup: SimulationSetup, world: World) -> dict[str, Floats]:
    """The signals without their solar part, which needs the attitude. An undescribed signal stays at zero."""
    time_s = world.time_s
    signals = {name: np.zeros(len(time_s)) for name in logged_signals(setup.mission)}
    signals[SUNLIT] = world.space.sunlit if world.space else np.zeros(len(time_s))
    for name, signal in setup.scenario.signals.items():
        signals[name], (sine_phase, switch_phase) = np.full(len(time_s), signal.mean), setup.random(name).random(2)
        if sine := signal.sine:
            signals[name] += sine.amplitude * np.sin(2 * np.pi * (time_s / sine.period_s + sine_phase))
        if switch := signal.switch:
            first_s = switch_phase * switch.period_s if switch.first_s is None else switch.first_s
            signals[name] += (time_s - first_s) % switch.period_s < switch.on_s
        if signal.solar and world.space is None:
            raise setup.fault(f"signals.{name}.solar", "there is no Sun on a bench.")
    return signals


def _cells(setup: SimulationSetup, world: World, terms_A_m2: Values) -> Cells:
    """The solar cells and their dipoles.

    Their current depends on the attitude, so the flight works it out as it goes.
    """
    arrays = [(name, signal.solar) for name, signal in setup.scenario.signals.items() if signal.solar]
    normals = [normal for _, array in arrays for normal in array.normals]
    dipoles_A_m2 = [array.peak * terms_A_m2[name] for name, array in arrays for _ in array.normals]
    light = world.space.sunlight if world.space else np.zeros(world.field_nT.shape)
    return Cells(
        unit(np.reshape(normals, (-1, 3))),
        np.reshape(dipoles_A_m2, (-1, 3)),
        light,
        solar_pressure_arm_Nm(setup, world),
    )


def _base_dipole_A_m2(setup: SimulationSetup, time_s: Floats) -> Floats:
    true, rows = setup.scenario.dipole, len(time_s)
    base = setup.draw("dipole", true.constant_A_m2) + noises.random_walk(
        setup.random("walk"), time_s, true.walk_A_m2_per_sqrt_s
    )
    base += setup.random("dipole noise").normal(0, true.noise_A_m2, (rows, 3))
    for number, step in enumerate(true.steps):
        base[time_s >= step.at_s] += setup.draw(f"step {number}", step.change_A_m2)
    if spikes := true.spikes:
        share, lasting_rows = setup.step_s / spikes.every_s, setup.rows_in(min(spikes.lasting_s, time_s[-1]))
        base += noises.spikes(setup.random("dipole spikes"), rows, share, spikes.size_A_m2, lasting_rows)
    return base
