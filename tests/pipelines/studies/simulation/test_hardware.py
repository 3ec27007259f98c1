"""The simulated rods, wheels, flexing and further sensors, against closed forms and faster logs."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from analysis.arrays import length, unit
from analysis.models.fine_sun_sensor import sun_vectors
from analysis.rotations import transform
from ingest import InputError
from pipelines.studies.simulation.telemetry_files import tables_of
from pipelines.studies.simulation.true_parameters import truths_of
from pipelines.studies.simulation.true_pass import fly
from tests.pipelines.studies.simulation.test_flight import NO_TORQUE, momentum_Nms

ONLY_RODS = (*NO_TORQUE, "body.drag.density_kg_m3=1e-30", "body.solar_pressure.area_m2=1e-30")


def logged(true_pass, like):
    return tables_of(true_pass).rows["telemetry.csv"].filter(like=like)


def gained_Nms(true_pass):
    return momentum_Nms(true_pass)[-1] - momentum_Nms(true_pass)[0]


def test_sunlight_pushes_on_the_centre_of_pressure(setup):
    pressure = "body.solar_pressure={area_m2=2, offset_m=[0.1, 0, -0.05], coefficient=1}"
    true_pass = fly(setup("tumble", *NO_TORQUE, pressure, "motion.rate_deg_s=0.05", "duration_s=4000"))
    force_N = -2 * 1361 / 299_792_458 * true_pass.world.space.sunlight
    impulse = np.trapezoid(np.cross(true_pass.track.body_to_frame @ [0.1, 0, -0.05], force_N), axis=0)
    assert length(gained_Nms(true_pass) - impulse) < 2e-3 * length(impulse)


@pytest.mark.parametrize(("duty_cycle", "lag_s"), [(1, 0), (0.35, 0.2), (0.8, 1.45)])
def test_a_rod_acts_for_its_duty_cycle_after_its_lag(setup, duty_cycle, lag_s):
    timing = f"torquers={{duty_cycle={duty_cycle}, lag_s={lag_s}}}"
    true_pass = fly(setup("detumble", *ONLY_RODS, timing, "duration_s=30"))
    time_s = np.arange(0.005, 30, 0.01)
    to_frame, since_s = true_pass.track_at(time_s).body_to_frame, time_s - lag_s
    is_on = (since_s > 0) & (since_s % 1 < duty_cycle)
    dipole_A_m2 = is_on[:, None] * true_pass.track.rods[since_s.astype(int)] @ true_pass.spacecraft.rods.matrix.T
    field_T = 1e-9 * np.column_stack([np.interp(time_s, np.arange(31), axis) for axis in true_pass.world.field_nT.T])
    impulse = 0.01 * np.cross(transform(to_frame, dipole_A_m2), field_T).sum(axis=0)
    assert length(gained_Nms(true_pass) - impulse) < 1e-4 * length(impulse)


def test_b_dot_opposes_the_logged_field_and_slows_the_tumble(setup):
    true_pass = fly(setup("detumble", "magnetometer={distortion=0, misalignment_deg=0}"))
    wanted_A_m2 = -3e4 * 1e-9 * np.diff(logged(true_pass, "mag"), axis=0)
    assert logged(true_pass, "rod").to_numpy()[1:-1] == pytest.approx(np.clip(wanted_A_m2, -0.2, 0.2)[:-1], abs=1e-9)
    assert length(true_pass.track.rate[-1]) < 0.2 * length(true_pass.track.rate[0])


def test_dumping_bounds_the_wheels_while_they_hold_nadir(setup):
    dumped, left = (
        fly(setup("nadir", "duration_s=9000", *change)) for change in ((), ("torquers.dumping.start_N_m_s=9",))
    )
    assert length(dumped.track.wheels).max() < min(1.5e-3, 0.8 * length(left.track.wheels).max())
    assert 0.02 < dumped.track.rods.any(axis=1).mean() < 0.9
    assert unit(dumped.in_body(-dumped.world.space.position_m))[:, 2].min() > np.cos(np.radians(0.5))


@pytest.mark.parametrize(("duty_cycle", "seen"), [(1, 1), (0.8, 0)])
def test_the_magnetometer_sees_the_earlier_command_unless_the_rods_are_off(setup, duty_cycle, seen):
    rods = ("duration_s=20", f"torquers={{duty_cycle={duty_cycle}, lag_s=0}}")
    plain, coupled = (
        fly(setup("detumble", *rods, f"magnetometer.coefficients_nT.rod_y_A_m2=[{size}, 0, 0]")) for size in (0, 5000)
    )
    shift_nT = (logged(coupled, "mag_x") - logged(plain, "mag_x")).to_numpy()
    assert shift_nT[1:] == pytest.approx(seen * 5000 * logged(plain, "rod_y").to_numpy()[:-1], abs=1e-6)
    assert truths_of(coupled)["magcal"].values["coefficient.rod_y_A_m2"] == pytest.approx([seen * 5000, 0, 0])


def test_a_flag_is_up_at_both_ends_of_each_command(setup):
    rods = "torquers.dumping={gain_per_s=0.01, start_N_m_s=2e-4, stop_N_m_s=1e-4}"
    true_pass = fly(setup("nadir", "duration_s=2000", rods, "signals.rods_on.torquers_on=1"))
    is_on = logged(true_pass, "rod_").to_numpy().any(axis=1)
    assert 0 < is_on.mean() < 1
    assert np.array_equal(logged(true_pass, "rods_on").to_numpy()[1:, 0], is_on[1:] | is_on[:-1])


def test_tachometers_read_in_steps_and_with_their_own_scales(setup):
    true_pass = fly(setup("nadir", "duration_s=100", "wheels={noise_rad_s=0, scale_error=[0.1, 0.1], step_rad_s=2}"))
    speed_rad_s = logged(true_pass, "wheel").to_numpy() * np.pi / 30
    assert speed_rad_s / 2 == pytest.approx(np.rint(speed_rad_s / 2))
    assert np.abs(np.abs(speed_rad_s[0]) - 150) == pytest.approx(15, abs=1.01)


def test_a_flexible_mode_rings_at_the_free_bodys_frequency_and_keeps_the_momentum(setup):
    body = "body={inertia_kg_m2=[[2,0,0],[0,3,0],[0,0,4]], gravity_gradient=false}"
    mode = "body.flexible_mode={axis=[0,0,1], frequency_hz=0.2, inertia_share=0.36, damping_ratio=0.01}"
    true_pass = fly(setup("tumble", *NO_TORQUE, body, mode, "motion.rate_deg_s=0", "duration_s=20", "period_s=0.5"))
    flight = true_pass.spacecraft.flight(true_pass.cells, true_pass.track.dipole)
    flight.track.mode[0, 0] = 1e-3
    track, time_s = flight.fly(40), true_pass.world.time_s
    # The free body recoils, which raises the frequency and the damping ratio by 1 / sqrt(1 - share).
    free_rad_s, damping = 2 * np.pi * 0.25, 0.0125
    phase = free_rad_s * np.sqrt(1 - damping**2) * time_s
    expected = 1e-3 * np.exp(-damping * free_rad_s * time_s) * (np.cos(phase) + damping * np.sin(phase))
    assert track.mode[:, 0] == pytest.approx(expected, abs=2e-5)
    assert 4 * track.rate[:, 2] == pytest.approx(-np.sqrt(0.36 * 4) * track.mode[:, 1], abs=1e-12)


@pytest.mark.parametrize(("stamped", "first_ms"), [("end", -1000), ("middle", -500), ("start", 0)])
def test_a_gyros_increment_is_the_integral_of_a_faster_log(setup, stamped, first_ms):
    exact = ("duration_s=10", "gyro.noise_rad_s=1e-12")
    kind = f'unit = "deg"\nkind = "increment"\ninterval_s = 1\nstamped = "{stamped}"'
    coarse = logged(fly(setup("fast-tumble", *exact, mission=[('unit = "rad/s"', kind)])), "gyro")
    fast = logged(fly(setup("fast-tumble", *exact, "period_s=0.05")), "gyro")
    during = fast.loc[coarse.index[5] + first_ms * 10**6 :].to_numpy()[:21]
    assert coarse.to_numpy()[5] == pytest.approx(np.degrees(np.trapezoid(during, dx=0.05, axis=0)), abs=2e-3)
    assert len(coarse.dropna()) == 10 - (stamped == "middle")


def test_a_gyros_bias_follows_its_temperature(setup):
    gyro = "gyro={bias_rad_s=0, bias_walk_rad_s_per_sqrt_s=0, scale_error=0, misalignment_deg=0, noise_rad_s=1e-12}"
    true_pass = fly(setup("nadir", "duration_s=500", gyro, "gyro.coefficients_rad_s.gyro_temp_degC=[1e-4, 0, 0]"))
    error_rad_s = logged(true_pass, "gyro_x").to_numpy()[:, 0] - true_pass.track.rate[::5, 0]
    assert error_rad_s == pytest.approx(1e-4 * logged(true_pass, "gyro_temp").to_numpy()[:, 0], abs=2e-5)
    assert truths_of(true_pass)["attitude"].values["gyro_coefficient.gyro_temp_degC"] == pytest.approx([1e-4, 0, 0])


@pytest.mark.parametrize("angles", ["tangents", "azimuth_elevation", "azimuth_zenith"])
def test_a_fine_sun_sensor_logs_the_sun_in_its_own_misaligned_axes(setup, angles):
    section = f'[fine_sun_sensor]\ncolumns = ["fss_a", "fss_b"]\nangles = "{angles}"\nunit = "deg"\nhalf_angle_deg = 70'
    errors, mission = "fine_sun_sensor={misalignment_deg=[0, 3, 0], noise_rad=0}", [("[gyro]", f"{section}\n[gyro]")]
    true_pass = fly(setup("tumble", "duration_s=3000", errors, mission=mission))
    sun = sun_vectors(np.radians(logged(true_pass, "fss").to_numpy()), angles)
    seen = np.isfinite(sun[:, 0])
    assert (seen.any(), sun[seen, 2].min() > np.cos(np.radians(70))) == (True, True)
    in_body = Rotation.from_euler("y", 3, degrees=True).apply(sun[seen])
    assert in_body == pytest.approx(unit(true_pass.in_body(true_pass.world.space.sunlight)[seen]))


def test_a_second_gyro_and_a_second_tracker_of_euler_angles_have_errors_of_their_own(setup):
    second_gyro = '[[gyro]]\nname = "b"\ncolumns = ["b_x", "b_y", "b_z"]\nunit = "rad/s"\nnoise_rad_s = 1e-12'
    second_tracker = (
        '[[attitude_sensor]]\nname = "c"\ncolumns = ["c_1", "c_2", "c_3"]\norder = "zyx"\neuler = "intrinsic"\n'
        'unit = "deg"\nrotates = "body_to_frame"\nframe = "gcrs"\nnoise_rad = 1e-12'
    )
    mission = [
        ("[gyro]", '[[gyro]]\nname = "a"'),
        ("[attitude_sensor]", '[[attitude_sensor]]\nname = "a"'),
        ("[wheels]", f"{second_gyro}\n{second_tracker}\n[wheels]"),
    ]
    errors = ("other_gyros.bias_rad_s=[1e-3, 0, 0]", "other_attitude_sensors.bias_rad=[0, 0.01, 0]")
    true_pass = fly(setup("survey", "duration_s=50", *errors, mission=mission))
    assert logged(true_pass, "b_").to_numpy() == pytest.approx(true_pass.track.rate + np.array([1e-3, 0, 0]), abs=1e-9)
    measured = Rotation.from_euler("ZYX", logged(true_pass, "c_").to_numpy(copy=True), degrees=True)
    error_rad = (Rotation.from_matrix(true_pass.track.body_to_frame).inv() * measured).as_rotvec()
    truth = truths_of(true_pass)["attitude"].values
    assert error_rad.mean(axis=0) == pytest.approx([0, 0.01, 0], abs=1e-9)
    assert truth["alignment.attitude_sensor_c"] == pytest.approx([0, 0.01, 0])
    assert truth["bias.gyro_b"] == pytest.approx([1e-3, 0, 0])


@pytest.mark.parametrize(("period_s", "odd_step_s"), [(0.99, 0), (1.01, 2)])
def test_cut_stamps_repeat_or_skip_and_jitter_moves_the_readings(setup, period_s, odd_step_s):
    base = ("duration_s=500", f"period_s={period_s}", f"orbit.period_s={period_s}", "gyro.noise_rad_s=1e-12")
    steady, jittered = (fly(setup("fast-tumble", *base, f"stamps.jitter_s={jitter_s}")) for jitter_s in (0, 0.02))
    steps_s = pd.Series(np.diff(logged(steady, "gyro").index) / 1e9)
    assert set(steps_s) == {1, odd_step_s}
    assert (steps_s == odd_step_s).sum() == pytest.approx(5, abs=1)
    seen = jittered.as_seen_by("gyro").track.body_to_frame
    moved_rad = (Rotation.from_matrix(steady.track.body_to_frame).inv() * Rotation.from_matrix(seen)).magnitude()
    assert np.sqrt(np.mean((moved_rad / length(steady.track.rate)) ** 2)) == pytest.approx(0.02, rel=0.1)


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("detumble", "torquers.dumping.gain_per_s=0.01", "it needs wheels that follow legs"),
        ("detumble", "torquers.lag_s=-1", r"torquers\.lag_s"),
        ("detumble", "stamps.jitter_s=0.3", "at most a tenth of the shortest period"),
        ("detumble", "other_gyros.bias_rad_s=1", r"has no second \[\[gyro\]\]"),
        ("detumble", "gyro.coefficients_rad_s.heater=1", "no signal 'heater'"),
        ("nadir", "wheels.start_rad_s=[1, 2]", "there are 4 wheels"),
        ("nadir", "torquers.dumping.stop_N_m_s=1", "cannot be above start_N_m_s"),
        ("helmholtz", "body.solar_pressure={area_m2=1, offset_m=[0, 0, 1]}", "no Sun on a bench"),
    ],
)
def test_what_cannot_be_flown_is_refused_by_its_key(setup, name, change, complaint):
    with pytest.raises(InputError, match=complaint):
        fly(setup(name, "duration_s=60", change))
