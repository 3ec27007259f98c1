"""One flight with the filter and the pulses in the loop: a free tumble, the capture, the burn, and a test signal."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, Mask, length, unit
from analysis.control.design import Design
from analysis.control.disturbance_gain import measured_gain, probe_rows, worst_probe
from analysis.control.modulation import Modulation, on_times_s
from analysis.control.navigator import Navigator
from analysis.control.plant import Plant
from analysis.control.sensing import FlightEnvironment, Sensors, SimulatedSensors
from analysis.control.vehicle import Vehicle
from analysis.rotations import inverse, rotation_vectors, transform
from analysis.simulation.integration import Environment

INITIALISATION_READINGS = 100
"""The filter starts from this many readings of the free tumble."""

SETTLED_SHARE = 0.75


@dataclass(frozen=True, kw_only=True)
class Burn:
    """What is flown, and the limits that it must keep: on the angle from the target, and on the rate about it."""

    tumble_rad_s: float
    capture_s: float
    duration_s: float
    modulation: Modulation
    pointing_rad: float
    rate_rad_s: float

    @property
    def settled_by_s(self) -> float:
        """The rest of the capture's time shows that it stays within the limits."""
        return SETTLED_SHARE * self.capture_s


@dataclass(frozen=True)
class Phases:
    """The periods of each phase, in order. The capture and the probe are on-modulated."""

    watch: slice
    capture: slice
    burn: slice
    probe: slice

    @classmethod
    def of(cls, vehicle: Vehicle, design: Design, sensors: Sensors, burn: Burn) -> "Phases":
        lasting = [max(round(span_s / vehicle.period_s), 1) for span_s in (burn.capture_s, burn.duration_s)]
        ends = np.cumsum([INITIALISATION_READINGS * sensors.every, *lasting, probe_rows(vehicle, design)]).tolist()
        return cls(*map(slice, [0, *ends], ends))


@dataclass(frozen=True, eq=False, kw_only=True)
class FlightRecord:
    """The state at the start of each period, in body axes. If the flight ended early, `ended` says why; NaN follows.

    error_rad, rate_rad_s: of the true body from the target. filter_error_rad: of the estimate from the true body.
    """

    time_s: Floats
    error_rad: Floats
    rate_rad_s: Floats
    filter_error_rad: Floats
    command_Nm: Floats
    open_s: Floats
    is_limited: Mask
    used_kg: Floats
    speed_m_s: Floats
    gain: float
    ended: str


def fly_loop(
    vehicle: Vehicle,
    design: Design,
    sensors: Sensors,
    burn: Burn,
    sky: FlightEnvironment,
    errors: Floats,
    rng: Generator,
) -> FlightRecord:
    """Fly from a random attitude, tumbling about a random axis. `sky` has a row more than there are periods."""
    phases, period_s = Phases.of(vehicle, design, sensors, burn), vehicle.period_s
    rows, sensing = phases.probe.stop, SimulatedSensors(sensors, sky, rng)
    environment = Environment(period_s, 1e-9 * sky.field_nT, sky.position_m, 0 * sky.position_m, np.zeros(3))
    first_rate_rad_s = burn.tumble_rad_s * unit(rng.normal(size=3))
    plant = Plant(vehicle, errors, environment, Rotation.random(rng=rng).as_matrix(), first_rate_rad_s)
    attitude, estimate = np.full((2, rows, 3, 3), np.nan)
    rate_rad_s, command_Nm = np.full((2, rows, 3), np.nan)
    used_kg, speed_m_s = np.full((2, rows), np.nan)
    open_s, is_limited, disturbance_Nm = np.full((rows, 4), np.nan), np.zeros(rows, bool), np.zeros((rows, 3))
    valves = {"thrust_N": vehicle.thrust_N, "period_s": period_s, "shortest_pulse_s": vehicle.shortest_pulse_s}
    navigator, ended = None, ""
    for k in range(rows):
        attitude[k], rate_rad_s[k] = plant.attitude, plant.rate_rad_s
        used_kg[k], speed_m_s[k] = plant.used_kg, plant.speed_m_s
        if k == phases.capture.start:
            seen = slice(0, k + 1, sensors.every)
            navigator = Navigator.started(vehicle, sky, sensors, seen, sensing.read(seen, attitude[seen]))
            ended = "" if navigator else "the filter found no attitude to start from"
        elif navigator:
            readings = None if k % sensors.every else sensing.read(slice(k, k + 1), attitude[k : k + 1])
            ended = "" if navigator.advance(k, open_s[k - 1], readings) else "the filter diverged"
        ended = ended or ("the fuel ran out" if plant.used_kg > vehicle.fuel_kg else "")
        if ended := ended or ("it spun too fast for the period" if plant.has_run_away else ""):
            break
        if k == phases.probe.start:
            disturbance_Nm[k:] = worst_probe(vehicle, design, errors, plant.used_kg).torque_Nm
        open_s[k] = 0.0
        if navigator:
            estimate[k] = navigator.attitude
            relative_rad_s = navigator.rate_rad_s - sky.target_rate_rad_s[k] @ navigator.attitude
            command_Nm[k] = design.gains.torque_Nm(sky.target[k], navigator.attitude, relative_rad_s)
            modulation = burn.modulation if phases.burn.start <= k < phases.burn.stop else "on"
            open_s[k], is_limited[k] = on_times_s(vehicle.allocation_per_m @ command_Nm[k], modulation, **valves)
        plant.pulse(open_s[k], disturbance_Nm[k])

    error_rad = rotation_vectors(sky.target[:rows], attitude)
    rate_rad_s -= transform(inverse(attitude), sky.target_rate_rad_s[:rows])
    probed = (part[phases.probe] for part in (error_rad, rate_rad_s, command_Nm, disturbance_Nm))
    return FlightRecord(
        time_s=period_s * (np.arange(rows) - float(phases.capture.start)),
        error_rad=error_rad,
        rate_rad_s=rate_rad_s,
        filter_error_rad=length(rotation_vectors(attitude, estimate)),
        command_Nm=command_Nm,
        open_s=open_s,
        is_limited=is_limited,
        used_kg=used_kg,
        speed_m_s=speed_m_s,
        gain=np.nan if ended else measured_gain(design.weights, plant.inertia_kg_m2, *probed),
        ended=ended,
    )
