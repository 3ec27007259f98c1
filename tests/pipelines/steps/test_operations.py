import json

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("no_plots")
GYRO = '[gyro]\ncolumns = ["gx", "gy", "gz"]\nunit = "deg/s"\n'
TIME_S = np.arange(300.0)
DITHER = 1e-9 * np.random.default_rng(0).normal(size=(2, 300))  # an axis that never changes is taken for dead


@pytest.fixture
def run(postpass, tmp_path):
    def run(mission, options="", **columns):
        time = pd.date_range("2025-03-01", periods=300, freq="s", tz="UTC")
        table = {"time": time, "gx": DITHER[0], "gy": DITHER[1], "gz": 10 + TIME_S / 10, "volts": 8 - TIME_S / 100}
        pd.DataFrame(table | {"mode": TIME_S // 100} | columns).to_csv(tmp_path / "pass.csv", index=False)
        (tmp_path / "mission.toml").write_text(mission)
        done = postpass(f"run pass.csv {options}")
        return done, json.loads((tmp_path / "out/results.json").read_text()) if done.exit_code != 2 else None

    return run


def test_a_spin_up_comes_first_and_nothing_goes_up(run, tmp_path):
    done, results = run(GYRO)
    assert done.exit_code == 0 and done.stdout.startswith("YELLOW spin-up")
    assert results["analyses"]["motion"]["parameters"]["rate"]["value"] == pytest.approx(np.radians(24.95))
    volts = next(row for row in results["analyses"]["limits"]["channels"] if row["column"] == "volts")
    assert (volts["least"], volts["mean"], volts["most"]) == pytest.approx((5.01, 6.505, 8))
    assert not list(tmp_path.glob("out/uplink/*"))


def test_limits_follow_units_and_modes_and_can_be_trended(run, postpass):
    limits = """[limits]
    "motion.rate" = { unit = "rpm", red_high = 5.01 }
    volts = { yellow_low = 7.5, red_low = 5.5, when = { column = "mode", equals = 1 } }"""
    done, results = run(GYRO + limits, "--fail-on red")
    found = [
        (v["name"], v["level"], v["time"][14:19], v["stop"][14:19]) for v in results["analyses"]["limits"]["violations"]
    ]
    assert found == [("motion.rate", "red", "03:21", "04:59"), ("volts", "yellow", "01:40", "03:19")]
    assert (done.exit_code, postpass("run pass.csv").exit_code) == (4, 0)
    trend = postpass("trend limits.volts.least motion.rate")
    assert trend.exit_code == 0 and "limits.volts.least" in trend.stdout


def test_a_columns_own_unit_is_converted_to_its_limits(run):
    cells = [f"{value} deg/s" for value in TIME_S]
    (found,) = run('[limits]\nw = { unit = "rpm", red_high = 40.1 }', w=cells)[1]["analyses"]["limits"]["violations"]
    assert (found["time"], found["worst"]) == ("2025-03-01T00:04:01Z", pytest.approx(299 / 6))


def test_a_limit_that_cannot_be_checked_is_an_alert(run):
    done, results = run(GYRO + "[limits]\nvolt = { red_low = 6 }", "--only limits --fail-on weak")
    assert done.exit_code == 4 and "The limit on volt was not checked" in results["alerts"][-1]["message"]


@pytest.mark.parametrize(
    ("limit", "options", "words"),
    [
        ('"motion.rate" = { red_high = 3 }', "", "needs its unit"),
        ("volts = { red_high = 3, yellow_high = 4 }", "", "must rise"),
        ("", "--fail-on blue", "is no condition"),
    ],
)
def test_bad_limits_are_refused(run, limit, options, words):
    done, _ = run(f"{GYRO}[limits]\n{limit}", options)
    assert done.exit_code == 2 and words in done.stderr


def test_a_slew_from_the_guidance(run):
    target, angle = 1.0 * (TIME_S >= 100), np.where(TIME_S < 100, 0, 1 - np.exp(-(TIME_S - 100) / 10))
    keys = 'order = "xyzw"\nrotates = "body_to_frame"\nframe = "gcrs"\n'
    mission = f'[attitude_sensor]\ncolumns = ["gx", "gy", "az", "aw"]\n{keys}'
    mission += f'[guidance]\ncolumns = ["gx", "gy", "tz", "tw"]\n{keys}'
    columns = {"az": np.sin(angle / 2), "aw": np.cos(angle / 2), "tz": np.sin(target / 2), "tw": np.cos(target / 2)}
    (slew,) = run(mission, "--only pointing", **columns)[1]["analyses"]["pointing"]["slews"]
    assert slew["settling_s"] == np.ceil(10 * np.log(180 / np.pi))
    assert (slew["angle_deg"], slew["overshoot_deg"]) == pytest.approx((180 / np.pi, 0), abs=1e-6)


def test_a_wheel_is_compared_with_its_command(run):
    mission = """[wheels]\ncolumns = ["w"]\nunit = "rpm"\naxes = [[0, 0, 1]]\ninertia_kg_m2 = 1e-3
    command = { columns = ["c"], kind = "acceleration", unit = "rpm/s" }"""
    wheels = run(mission, "--only wheels", w=100 + 1.8 * TIME_S, c=2.0)[1]["analyses"]["wheels"]
    assert wheels["responses"][0]["gain"] == pytest.approx(0.9)
    assert wheels["parameters"]["momentum"]["value"] == pytest.approx(1e-3 * (100 + 1.8 * 149.5) * np.pi / 30)
