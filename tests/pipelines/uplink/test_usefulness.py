"""Which values are worth sending, and tables of the joint fit's other results."""

from types import SimpleNamespace

import numpy as np
import pytest

from analysis import Parameter, Result, Verdict
from pipelines.core.outcome import Outcome
from pipelines.uplink.default_files import default_files, notes_on_left_out
from pipelines.uplink.onboard import OnBoard, OnBoardValues
from pipelines.uplink.parameters import CorrectionModel, Quantity, UplinkableParameters
from tests.pipelines.uplink.conftest import BIAS, MATRIX, TERM, table

GYRO = UplinkableParameters(
    quantities={"gyro_bias": Quantity("rad/s", np.zeros(3)), "delay.magnetometer": Quantity("s", np.zeros(()))},
    correction_model=CorrectionModel("rate", "gyro_bias", "gyro"),
    key="gyro.onboard",
)
RODS = """
[torquers]
columns = ["a", "b", "c", "d"]
unit = "A m2"
axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]]
"""


@pytest.mark.parametrize(
    ("bias", "sigma", "on_board", "goes_up"),
    [
        ([1e-4, -4.6e-5, 0], [3.8e-4] * 3, None, False),
        ([1e-4, 1e-3, 0], [1e-5, 2e-3, 1e-5], None, False),
        ([3e-3, -4.6e-5, 0], [3.8e-4] * 3, None, True),
        ([1e-4, -4.6e-5, 0], [3.8e-4] * 3, [1e-2, 0, 0], True),
    ],
    ids=["within its sigma", "one axis would do more harm", "clear", "it mends what is on board"],
)
def test_the_default_files_hold_only_values_that_are_of_use(bias, sigma, on_board, goes_up):
    parameters = {
        "gyro_bias": Parameter(np.array(bias), np.array(sigma), "rad/s"),
        "delay.magnetometer": Parameter(np.array(0.3), np.array(0.01), "s"),
    }
    run = SimpleNamespace(
        outcomes={"attitude": Outcome(title="", result=Result(verdict=Verdict.GOOD, parameters=parameters))},
        declared_units={},
        provenance={"postpass": "", "span": None, "inputs": [], "mission": {"name": ""}},
    )
    boards = {"attitude": OnBoard(GYRO, on_board and OnBoardValues.of(GYRO, {"gyro_bias": np.array(on_board)}))}
    text = default_files(run, boards)["parameters.csv"].decode()
    assert ("gyro_bias.y" in text, "delay.magnetometer" in text) == (goes_up, True)
    assert ["attitude.gyro_bias" in note.message for note in notes_on_left_out(run, boards)] == [True] * (not goes_up)


def with_dipole(desk, constant):
    def entry(value, unit, sigma):
        return {"value": np.asarray(value).tolist(), "sigma": np.full(np.shape(value), sigma).tolist(), "unit": unit}

    rods = np.arange(1, 13).reshape(3, 4) / 10
    desk.mission += RODS
    desk.results["provenance"]["mission"]["text"] += RODS
    desk.results["analyses"]["dipole"] = {
        "verdict": "good",
        "reasons": [],
        "metrics": {},
        "parameters": {"constant": entry(constant, "A m2", 1e-3), "torquer_matrix": entry(rods, "", 1e-3)},
        "covariance": {"matrix": (1e-6 * np.eye(15)).tolist()},
        "beside": {"drag_arm": entry([2e-7, 0, -1e-7], "N m", 1e-8)},
    }
    return rods


def test_four_rods_and_the_drag_arm_go_into_a_table_and_an_arm_that_was_not_found_does_not(desk):
    rods = with_dipole(desk, [0.02, 0, 0])
    fields = (
        '{ name = "rods", type = "f64", source = "dipole.torquer_matrix", order = "columns" }',
        '{ name = "last", type = "f64", source = "dipole.torquer_matrix.y4" }',
        '{ name = "drag", type = "f64", source = "dipole.drag_arm", unit = "1e-9 N m" }',
    )
    solar = table('{ name = "solar", type = "f64", source = "dipole.solar_pressure_arm" }', file="s.json")
    reviews = desk.build(table(*fields), solar)
    assert reviews["t.json"]["status"] == "written"
    written = desk.written()
    assert np.r_[written["rods"], written["last"], written["drag"]] == pytest.approx([*rods.T.flat, 0.8, 200, 0, -100])
    assert reviews["t.json"]["fields"][2]["rows"][0]["sigma"] == pytest.approx(10)
    assert "which these data do not give" in reviews["s.json"]["reasons"][0]


def test_a_dipole_within_its_sigma_of_zero_goes_up_only_by_force(desk):
    with_dipole(desk, [1e-3, 0, -1e-3])
    cancel = table('{ name = "cancel", type = "f64", source = "dipole.constant" }')
    assert "cannot tell dipole.constant from no correction" in desk.build(cancel)["t.json"]["reasons"][0]
    assert desk.build(cancel, options="--force please")["t.json"]["status"] == "written"


def test_poorer_values_do_not_ride_along_with_a_new_constant(desk):
    def version(number):
        return table(BIAS, MATRIX, TERM, f'{{ name = "version", type = "u8", value = {number} }}')

    onboard = "[magnetometer.onboard]\napplied = false"
    desk.build(version(1), onboard=onboard)
    assert desk.postpass("uplink mark-sent up/t.json --at now").exit_code == 0
    desk.magcal["covariance"]["matrix"] = (25 * np.array(desk.magcal["covariance"]["matrix"])).tolist()
    assert "known 5 times as well" in desk.build(version(2), onboard=onboard)["t.json"]["reasons"][0]
