"""The simulated motion, against conservation laws and another simulator."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from analysis.arrays import length
from analysis.environment import frames
from analysis.environment.orbit import LoggedOrbit
from analysis.rotations import transform
from pipelines.studies.simulation.true_pass import fly
from pipelines.telemetry.environment import load_field_model
from tests.conftest import ROOT
from tests.pipelines.steps.test_motion import TRUE_XYZW, TRUTH, degrees_apart

NO_TORQUE = ("body={gravity_gradient=false}", "dipole.constant_A_m2=0")


def momentum_Nms(true_pass):
    return transform(
        true_pass.track.body_to_frame,
        true_pass.track.rate @ true_pass.spacecraft.inertia_kg_m2 + true_pass.track.wheels,
    )


def times_of(table):
    return pd.to_datetime(table.time).dt.tz_convert(None).to_numpy().astype("datetime64[ns]")


@pytest.mark.parametrize("rate_deg_s", [0.5, 30])
def test_a_free_body_keeps_its_momentum_and_energy(setup, rate_deg_s):
    true_pass = fly(setup("tumble", *NO_TORQUE, f"motion.rate_deg_s={rate_deg_s}"))
    momentum, rate = momentum_Nms(true_pass), true_pass.track.rate
    assert length(momentum - momentum[0]).max() < 1e-5 * length(momentum[0])
    assert np.einsum("ni,ij,nj->n", rate, true_pass.spacecraft.inertia_kg_m2, rate) == pytest.approx(
        rate[0] @ true_pass.spacecraft.inertia_kg_m2 @ rate[0], rel=1e-6
    )
    assert np.ptp(rate, axis=0).max() > 0.1 * length(rate[0])


def test_wheels_follow_the_guidance_and_only_trade_momentum(setup):
    true_pass = fly(setup("slews", *NO_TORQUE, "body.drag.density_kg_m3=1e-30", "duration_s=300"))
    assert length(true_pass.track.wheels).max() > 0.03
    assert length(momentum_Nms(true_pass) - momentum_Nms(true_pass)[0]).max() < 1e-9
    guidance = Rotation.from_matrix(true_pass.spacecraft.control.attitude)
    assert degrees_apart(guidance.as_quat(), Rotation.from_matrix(true_pass.track.body_to_frame).as_quat()).max() < 0.1
    assert np.degrees((guidance[0].inv() * guidance[240]).magnitude()) == pytest.approx(2)


def test_the_momentum_grows_by_the_torques_in_closed_form(setup):
    drag = "body.drag={density_kg_m3=1e-11, area_m2=0.3, offset_m=[0.02, 0, -0.01]}"
    true_pass = fly(setup("survey", drag, "duration_s=1500"))
    space, to_frame, inertia = true_pass.world.space, true_pass.track.body_to_frame, true_pass.spacecraft.inertia_kg_m2
    position_m, velocity_m_s = true_pass.in_body(space.position_m), true_pass.in_body(space.velocity_m_s)
    torques = (
        np.cross(true_pass.dipole_A_m2, 1e-9 * true_pass.in_body(true_pass.world.field_nT)),
        3 * 3.986e14 * np.cross(position_m, position_m @ inertia) / length(position_m)[:, None] ** 5,
        np.cross([0.02, 0, -0.01], -0.5 * 1e-11 * 2.2 * 0.3 * length(velocity_m_s)[:, None] * velocity_m_s),
    )
    impulses = [np.trapezoid(transform(to_frame, torque), axis=0) for torque in torques]
    gained = momentum_Nms(true_pass)[-1] - momentum_Nms(true_pass)[0]
    assert length(gained - sum(impulses)) < 0.05 * min(map(length, impulses))


def test_eddy_and_induced_moments_give_the_torques_in_closed_form(setup):
    eddy, induced = [[300, 40, 0], [40, 200, -30], [0, -30, 100]], [[20, 5, 0], [5, 60, -9], [0, -9, 40]]
    tensors = (f"dipole.eddy_S_m4={eddy}", f"dipole.induced_A_m2_per_T={induced}")
    true_pass = fly(setup("tumble", *NO_TORQUE, *tensors, "motion.rate_deg_s=10", "period_s=0.1", "duration_s=600"))
    field_T, track = 1e-9 * true_pass.in_body(true_pass.world.field_nT), true_pass.track
    moments_A_m2 = (np.cross(track.rate, field_T) @ eddy, field_T @ induced)
    impulses = [
        np.trapezoid(transform(track.body_to_frame, np.cross(m, field_T)), dx=0.1, axis=0) for m in moments_A_m2
    ]
    gained = momentum_Nms(true_pass)[-1] - momentum_Nms(true_pass)[0]
    assert length(gained - sum(impulses)) < 1e-3 * min(map(length, impulses))


def test_it_follows_basilisk_for_50_minutes_from_its_first_state(setup):
    """This tumble is chaotic: by the orbit's end, a few parts in a million of the field have grown to degrees."""
    time, gnss = times_of(TRUTH), pd.read_csv(ROOT / "telemetry_samples/tumbling-3u/gnss.csv.gz")
    true_pass = fly(setup("tumble", "duration_s=3000"))
    rows = time[0] + true_pass.world.time_s.astype("timedelta64[s]")
    itrs_m = LoggedOrbit(times_of(gnss), gnss.filter(like="pos").to_numpy(), "itrs").position_m(rows, "itrs")
    field_nT = frames.convert(load_field_model(None).field_itrs_nT(rows, itrs_m), rows, "itrs", "gcrs")
    around = true_pass.spacecraft.environment._replace(
        field=np.ascontiguousarray(1e-9 * field_nT),
        position=np.ascontiguousarray(frames.convert(itrs_m, rows, "itrs", "gcrs")),
    )
    first = {"attitude": Rotation.from_quat(TRUE_XYZW[0]).as_matrix(), "rate_rad_s": TRUTH.filter(like="rate").iloc[0]}
    dipole_A_m2 = np.tile([-0.0072612368, 0.0130120327, 0.0317575409], (len(rows), 1))

    def degrees_off(around):
        track = (
            replace(true_pass.spacecraft, environment=around, **first)
            .flight(true_pass.cells, dipole_A_m2)
            .fly(len(rows) - 1)
        )
        return degrees_apart(Rotation.from_matrix(track.body_to_frame[::5]).as_quat(), TRUE_XYZW[:601]).max()

    assert degrees_off(around) < 0.1
    assert degrees_off(around._replace(position=0 * around.position)) > 10
