"""Wheels that hold the scan rate, on an estimate from the stars and the gyro that runs forward only."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.arrays import Floats, length
from analysis.models.rigid_body import gravity_gradient_Nm
from analysis.models.star_camera import BlurCurve
from analysis.star_rate.blur_curve import fit_blur_curve
from analysis.star_rate.forward_filter import ForwardRateFilter
from analysis.star_rate.inputs import LineSpreads
from analysis.star_rate.unsigned import MIN_AXIS_COSINE
from ingest.errors import InputError
from pipelines.studies.simulation.scenario import ScanLoop
from pipelines.studies.simulation.sensor_errors import gyro_errors
from pipelines.studies.simulation.sensor_noise import stated_noise
from pipelines.studies.simulation.sensors import gyro_rad_s
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.simulation.star_camera import Telescope
from pipelines.studies.simulation.true_pass import fly

BIAS_SIGMA_PX = 2.0


@dataclass(frozen=True, eq=False)
class ScanRateHistory:
    """The true rate less the scan's, and the estimate of it."""

    time_s: Floats
    excess_rad_s: Floats
    estimate_rad_s: Floats
    settled_s: float
    requirement_rad_s: Floats | None

    def summary(self) -> dict[str, Any]:
        true, estimate = (part[self.time_s >= self.settled_s] for part in (self.excess_rad_s, self.estimate_rad_s))
        return {
            "from_s": self.settled_s,
            "control_rms_rad_s": np.sqrt(np.mean(true**2, axis=0)),
            "estimate_rms_rad_s": np.sqrt(np.mean((estimate - true) ** 2, axis=0)),
        }


def hold_scan(setup: SimulationSetup, loop: ScanLoop) -> ScanRateHistory:
    """The wheels cancel the gyroscopic torque and the gravity gradient of the stated inertia, and nothing else.

    They aim a little off the scan: there a star tells more, and its sign is known.
    """
    mission, step_s = setup.mission, setup.step_s
    if not (mission.star_camera and mission.gyro and mission.body.inertia_kg_m2):
        raise setup.fault("scan_loop", "it needs a [star_camera], a [gyro] and an inertia in the mission file.")
    telescope, true_pass = Telescope(setup, mission.star_camera), fly(setup, loop.duration_s)
    camera, time_s, scan_rad_s = telescope.camera, true_pass.world.time_s, np.array(mission.star_camera.scan_rate_rad_s)
    (curve, window_px), pixel_rad_s = _curve(telescope), camera.pixel_rate_rad_s
    open_loop = true_pass.spacecraft.control._replace(first_row=len(time_s), by_wheels=True, delivered=np.eye(3))
    spacecraft = replace(true_pass.spacecraft, control=open_loop)
    flight, inertia = spacecraft.flight(true_pass.cells, true_pass.track.dipole), np.array(mission.body.inertia_kg_m2)
    gyro_error_rad_s = gyro_rad_s(true_pass, 0 * true_pass.track.rate)
    to_gyro, rng = np.linalg.inv(gyro_errors(true_pass).matrix), setup.random("loop stars")
    gyro_noise = np.broadcast_to(stated_noise(setup, "gyro", "noise_rad_s"), 3) / pixel_rad_s
    forward = ForwardRateFilter(gyro_noise, BIAS_SIGMA_PX, (loop.jerk_rad_s2_per_sqrt_s / pixel_rad_s) ** 2)
    exposed, star_rows = (
        setup.rows_in(camera.exposure_s),
        setup.rows_in(setup.scenario.star_camera.period_s or setup.scenario.period_s),
    )

    estimate_rad_s, commanded, track = np.zeros((len(time_s), 3)), np.zeros((len(time_s), 3)), flight.track
    for row in range(len(time_s) - 1):
        gyro = to_gyro @ track.rate[row] + gyro_error_rad_s[row] - scan_rad_s
        forward.advance(step_s, commanded[row - 1], gyro / pixel_rad_s)
        if row >= exposed and row % star_rows == 0:
            mean_rad_s = track.rate[row - exposed : row + 1].mean(axis=0) - scan_rad_s
            seen = LineSpreads.of(telescope.stars(rng, mean_rad_s[None], in_flight=True), camera, window_px)
            squares = curve.streak_squared(seen)
            sigmas = np.hypot(seen.sigma, curve.floor) / curve.slope(seen, squares)
            lately = commanded[row - exposed // 2 : row + 1].mean(axis=0)
            for axis, square, sigma in zip(np.abs(seen.axis).argmax(axis=1), squares, sigmas, strict=True):
                forward.see(axis, square, sigma, exposed * step_s / 2, lately[axis])
        rate, unforeseen, _ = forward.mean.T
        commanded[row] = -(rate - loop.offset_rad_s / pixel_rad_s) / loop.response_s - unforeseen
        estimate_rad_s[row], body_rad_s = rate * pixel_rad_s, scan_rad_s + rate * pixel_rad_s
        torque_Nm = inertia @ commanded[row] * pixel_rad_s + np.cross(
            body_rad_s, inertia @ body_rad_s + track.wheels[row]
        )
        if length(position_m := spacecraft.environment.position[row]):
            torque_Nm -= gravity_gradient_Nm(inertia, (position_m @ track.body_to_frame[row])[None])[0]
        track.torque[row] = torque_Nm
        spacecraft.fly(flight, row + 1)
    needed = mission.star_camera.requirement_rad_s
    excess_rad_s = (track.rate - scan_rad_s)[:-1]
    return ScanRateHistory(
        time_s[:-1],
        excess_rad_s,
        estimate_rad_s[:-1],
        loop.duration_s / 5,
        None if needed is None else np.broadcast_to(needed, 3),
    )


def _curve(telescope: Telescope) -> tuple[BlurCurve, float | None]:
    """The calibration curve from the simulated laboratory stars, and the window that it was measured with."""
    setup, camera = telescope.setup, telescope.camera
    if (stars := telescope.calibration()) is None:
        raise setup.fault("scan_loop", "it needs calibration_stars under [star_camera].")
    seen = LineSpreads.of(stars, camera, camera.window_px)
    if len(seen.star) == 0:
        raise setup.fault("star_camera", "no stamp of the calibration is usable.")
    if np.any(np.abs(seen.axis).max(axis=1) < MIN_AXIS_COSINE):
        place = setup.mission_file.at("star_camera.axes")
        raise InputError(place, "the scan loop needs each to lie along a body axis.", "Leave [scan_loop] out.")
    streak_px = np.sum(np.asarray(stars.excess_rad_s)[seen.star] * seen.axis, axis=1) / camera.pixel_rate_rad_s
    return fit_blur_curve(seen, streak_px, len(camera.axes)), seen.blur.window_px if seen.blur else None
