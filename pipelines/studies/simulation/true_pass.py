"""One simulated pass as it truly was: the motion, the switches and currents, and the dipole."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from analysis import noises
from analysis.arrays import Floats, unit
from analysis.models.parameters import Values
from analysis.models.sun_sensor import sun_shares
from analysis.rotations import inverse, turn
from analysis.simulation.flight import Cells, Track
from ingest.errors import InputError, quoted
from pipelines.steps.order import offers_of
from pipelines.studies.simulation.dynamics import Craft, craft_of
from pipelines.studies.simulation.environment import World, world_of
from pipelines.studies.simulation.setup import Stage, logged_signals
from pipelines.telemetry.regressors import SUNLIT
from pipelines.uplink.parameters import COEFFICIENT, Offer, terms_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Flown:
    """At each row of `world`. The residual dipole is `base_A_m2` with the `terms`; torquers are in their own axes."""

    stage: Stage
    world: World
    craft: Craft
    cells: Cells
    track: Track
    signals: Mapping[str, Floats]
    base_A_m2: Floats
    terms_A_m2: Values
    torquers_A_m2: Floats

    @property
    def dipole_A_m2(self) -> Floats:
        return self.base_A_m2 + sum_of_terms(self.terms_A_m2, self.signals)

    def in_body(self, vectors: Floats) -> Floats:
        return turn(inverse(self.track.body_to_frame), vectors)


def fly(stage: Stage, duration_s: float | None = None) -> Flown:
    world = world_of(stage, duration_s or stage.scenario.duration_s)
    craft, last_row = craft_of(stage, world), len(world.time_s) - 1
    base_A_m2, torquers_A_m2 = _base_dipole_A_m2(stage, world.time_s), _torquers_A_m2(stage, world.time_s)
    terms_A_m2 = drawn_terms(stage, "dipole", stage.scenario.dipole.coefficients_A_m2)
    canceller, signals = offers_of(stage.mission)["dipole"], _signals(stage, world)
    held_A_m2 = base_A_m2 + sum_of_terms(terms_A_m2, signals) - applied_offset(stage, canceller, signals)
    held_A_m2 += torquers_A_m2 @ stage.mission.torquers.axes_in_body if stage.mission.torquers else 0.0
    cancelled_A_m2 = terms_of(canceller.declared) if canceller.applied else {}
    cells = _cells(
        stage, world, {name: terms_A_m2.get(name, 0) - cancelled_A_m2.get(name, np.zeros(3)) for name in signals}
    )
    track = craft.fly(craft.flight(cells, held_A_m2), last_row)
    for name, signal in stage.scenario.signals.items():
        if signal.solar:
            shares = sun_shares(turn(inverse(track.body_to_frame), cells.sunlight), np.array(signal.solar.normals))
            signals[name] += signal.solar.peak * shares.sum(axis=1)
    return Flown(
        stage=stage,
        world=world,
        craft=craft,
        cells=cells,
        track=track,
        signals=signals,
        base_A_m2=base_A_m2,
        terms_A_m2=terms_A_m2,
        torquers_A_m2=torquers_A_m2,
    )


def drawn_terms(stage: Stage, owner: str, given: Mapping[str, tuple[float, ...]]) -> Values:
    """Coefficients by their columns."""
    return {column: stage.draw(f"{owner} {COEFFICIENT}{column}", vector) for column, vector in given.items()}


def sum_of_terms(terms: Values, signals: Mapping[str, Floats]) -> Floats:
    return np.asarray(sum((signals[column][:, None] * term for column, term in terms.items()), np.zeros(3)))


def applied_offset(stage: Stage, offer: Offer, signals: Mapping[str, Floats]) -> Floats:
    """The offset on board with its terms, if the mission file says that it is applied; else zero."""
    if not offer.applied:
        return np.zeros(3)
    place, terms = stage.mission_file.at(offer.key), terms_of(offer.declared)
    if not offer.declared:
        raise InputError(place, "a simulation has no ledger to take the values from.", "Give them, or applied = false.")
    for column in (column for column in terms if column not in signals):
        raise InputError(place, f"there is no signal {quoted(column)}.", "Describe it under the scenario's [signals].")
    return offer.declared[offer.law.offset] + sum_of_terms(terms, signals)


def _signals(stage: Stage, world: World) -> dict[str, Floats]:
    """Without the Sun's part, which needs the attitude. One that the scenario does not describe stays at zero."""
    time_s = world.time_s
    signals = {name: np.zeros(len(time_s)) for name in logged_signals(stage.mission)}
    signals[SUNLIT] = world.space.sunlit if world.space else np.zeros(len(time_s))
    for name, signal in stage.scenario.signals.items():
        signals[name], (sine_phase, switch_phase) = np.full(len(time_s), signal.mean), stage.random(name).random(2)
        if sine := signal.sine:
            signals[name] += sine.amplitude * np.sin(2 * np.pi * (time_s / sine.period_s + sine_phase))
        if switch := signal.switch:
            first_s = switch_phase * switch.period_s if switch.first_s is None else switch.first_s
            signals[name] += (time_s - first_s) % switch.period_s < switch.on_s
        if signal.solar and world.space is None:
            raise stage.fault(f"signals.{name}.solar", "there is no Sun on a bench.")
    return signals


def _cells(stage: Stage, world: World, terms_A_m2: Values) -> Cells:
    """The array's current follows the attitude, which follows the dipole that it makes; so the flight works it out."""
    arrays = [(name, signal.solar) for name, signal in stage.scenario.signals.items() if signal.solar]
    normals = [normal for _, array in arrays for normal in array.normals]
    dipoles_A_m2 = [array.peak * terms_A_m2[name] for name, array in arrays for _ in array.normals]
    light = world.space.sunlight if world.space else np.zeros(world.field_nT.shape)
    return Cells(unit(np.reshape(normals, (-1, 3))), np.reshape(dipoles_A_m2, (-1, 3)), light)


def _base_dipole_A_m2(stage: Stage, time_s: Floats) -> Floats:
    true, rows = stage.scenario.dipole, len(time_s)
    base = stage.draw("dipole", true.constant_A_m2) + noises.random_walk(
        stage.random("walk"), time_s, true.walk_A_m2_per_sqrt_s
    )
    base += stage.random("dipole noise").normal(0, true.noise_A_m2, (rows, 3))
    for number, step in enumerate(true.steps):
        base[time_s >= step.at_s] += stage.draw(f"step {number}", step.change_A_m2)
    if spikes := true.spikes:
        share, lasting_rows = stage.step_s / spikes.every_s, stage.rows_in(min(spikes.lasting_s, time_s[-1]))
        base += noises.spikes(stage.random("dipole spikes"), rows, share, spikes.size_A_m2, lasting_rows)
    return base


def _torquers_A_m2(stage: Stage, time_s: Floats) -> Floats:
    """Random commands, which change only at rows that are logged."""
    true, rods = stage.scenario.torquers, len(stage.mission.torquers.columns) if stage.mission.torquers else 0
    logged_rows = stage.rows_in(true.period_s or stage.scenario.period_s)
    held_rows = logged_rows * stage.rows_in(min(true.hold_s, time_s[-1]) / logged_rows)
    command = np.arange(len(time_s)) // held_rows
    return np.asarray(stage.random("torquers").normal(0, true.command_A_m2, (command[-1] + 1, rods))[command])
