"""From saved results to tables: what the fields mean, and what is withheld."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

from tests.pipelines.uplink.conftest import BIAS, MATRIX, TERM, table


def with_keys(field, keys):
    return field.replace(" }", f", {keys} }}")


def test_units_scales_entries_and_orders(desk):
    fields = {
        "counts": 'type = "u16", source = "magcal.bias", unit = "10 nT", factor = -1, offset = 32768',
        "one": 'type = "f32", source = "magcal.bias.y", unit = "G"',
        "columns": 'type = "f64", source = "magcal.matrix", order = "columns"',
        "six": 'type = "f64", source = "magcal.matrix", order = "six"',
        "upper": 'type = "f64", source = "magcal.matrix", order = ["xx", "xy", "xz", "yy", "yz", "zz"]',
        "dropped": 'type = "i8", source = "magcal.coefficient.decoy"',
    }
    desk.build(table(TERM, *(f'{{ name = "{name}", {keys} }}' for name, keys in fields.items())))
    written, bias, matrix = desk.written(), desk.values["bias"], desk.values["matrix"]
    assert written["counts"].tolist() == np.rint(32768 - bias / 10).tolist()
    assert written["one"] == pytest.approx(bias[1] / 1e5, rel=1e-7)
    assert written["columns"] == pytest.approx(matrix.T.ravel(), rel=1e-14)
    assert written["six"] == pytest.approx(matrix[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
    assert written["upper"] == pytest.approx(matrix[np.triu_indices(3)])
    assert written["dropped"].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("keys", "fields", "formula", "apply"),
    [
        (
            "",
            [BIAS, TERM],
            "matrix (reading - bias - coefficient.amps * amps)",
            lambda m, r, b, t, x: (r - b - x * t) @ m.T,
        ),
        ('bias = "outside"', [BIAS, TERM], "(reading) - bias - coeff", lambda m, r, b, t, x: r @ m.T - b - x * t),
        (
            "",
            [with_keys(BIAS, "at = { amps = 3 }"), TERM],
            "(amps - 3)",
            lambda m, r, b, t, x: (r - b - (x - 3) * t) @ m.T,
        ),
        ("", [with_keys(BIAS, 'at = "mean"'), TERM], "amps * amps", lambda m, r, b, t, x: (r - b - x * t) @ m.T),
    ],
)
def test_the_sheets_formula_gives_the_calibrated_field(desk, keys, fields, formula, apply):
    (review,) = desk.build(table(MATRIX, *fields, keys=f'format = "json"\n{keys}')).values()
    rows, series = pd.read_csv(desk.folder / "pass.csv"), pd.read_parquet(desk.folder / "out/series/magcal.parquet")
    v = desk.written()
    field = apply(
        v["matrix"].reshape(3, 3), rows[["mx", "my", "mz"]].values, v["bias"], v["term"], rows[["amps"]].values
    )
    assert field == pytest.approx(series.filter(like="field").to_numpy(), abs=1e-6)
    assert formula in review["formulas"][0]
    assert review["scores"][0]["after"] == pytest.approx(review["scores"][0]["unrounded"])
    assert "Alignment was not estimated" in (desk.folder / "up/t.json.review.html").read_text(encoding="utf-8")


def test_a_bias_at_the_mean_is_better_known_and_is_scored_without_its_term(desk):
    at_zero = desk.build(table(BIAS, MATRIX, TERM))["t.json"]
    at_mean = desk.build(table(with_keys(BIAS, 'at = "mean"'), MATRIX))["t.json"]
    assert desk.written()["bias"] == pytest.approx(desk.values["bias"] + 2 * desk.values["coefficient.amps"], abs=3)
    assert at_mean["fields"][0]["rows"][0]["sigma"] < at_zero["fields"][0]["rows"][0]["sigma"]
    assert at_mean["scores"][0]["after"] > 3 * at_zero["scores"][0]["after"]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ([BIAS, MATRIX], "holds only with amps at zero"),
        ([BIAS, TERM.replace("amps", "amps.x")], "holds only with amps at zero"),
        ([with_keys(BIAS, "limits = [-1, 1]"), TERM], "outside its limits"),
        ([BIAS.replace("f64", "i8"), TERM], "holds -128 to 127"),
        ([with_keys(TERM, "factor = 1e300").replace("f64", "f32")], "too large for f32"),
        ([with_keys(TERM, "factor = 1e-44").replace("f64", "f32")], "take it for zero"),
        ([with_keys(TERM, "factor = 1e307")], "not a finite number"),
        ([with_keys(BIAS, "at = { amps = 1500 }")], "far from the data's 1 to 3"),
        ([with_keys(BIAS, "offset = 1e14").replace("f64", "f32"), TERM], "worse than no correction"),
        ([with_keys(BIAS, "offset = 127.5, factor = 1e-7").replace("f64", "u8"), TERM], "clearly not zero"),
        (['{ name = "k", type = "f32", value = 16777217 }'], "cannot hold exactly"),
        ([MATRIX.replace("f64", "i16")], "clearly not zero"),
        (['{ name = "k", type = "u8", value = 1.5 }'], "only whole numbers"),
        (['{ name = "k", type = "u8", value = -1 }'], "holds 0 to 255"),
        (['{ name = "k", type = "f32", value = nan }'], "not a finite number"),
    ],
)
def test_an_unsafe_table_is_withheld_whole_even_by_force(desk, fields, reason):
    desk.build(table(BIAS, TERM))
    (review,) = desk.build(table(*fields), options="--force please").values()
    assert (desk.last.exit_code, desk.files()) == (3, [])
    assert reason in " ".join(review["reasons"])


def test_a_rotation_cannot_go_up_as_six_entries_nor_a_bias_outside_no_matrix(desk):
    turned = Rotation.from_rotvec([0, 0, 0.05]).as_matrix() @ desk.values["matrix"]
    desk.magcal["parameters"]["matrix"]["value"] = turned.tolist()
    assert "not symmetric" in desk.build(table(MATRIX.replace("rows", "six")))["t.json"]["reasons"][0]
    outside = table(BIAS, TERM, keys='format = "json"\nbias = "outside"')
    assert "only with that matrix" in desk.build(outside)["t.json"]["reasons"][0]


def test_force_overrides_the_verdict_alone_and_is_recorded(desk):
    desk.magcal |= {"verdict": "failed", "reasons": ["Too few."]}
    assert desk.build(table(BIAS, TERM))["t.json"]["reasons"] == ["magcal has failed. Too few."]
    desk.magcal |= {"verdict": "weak", "reasons": ["Too flat."]}
    assert desk.build(table(BIAS, TERM))["t.json"]["reasons"] == ["magcal is weak. Too flat."]
    assert (desk.build(table(BIAS, TERM), options="--force ' '"), desk.last.exit_code) == ({}, 2)
    desk.build(table(BIAS, TERM), options="--force '<b>better than none'")
    assert desk.last.exit_code == 0
    assert "&lt;b&gt;better than none" in (desk.folder / "up/t.json.review.html").read_text(encoding="utf-8")
    assert "forced: <b>better than none" in desk.postpass("uplink history").stdout
    assert desk.postpass("uplink verify up/t.json out").exit_code == 0
    desk.magcal["parameters"]["matrix"]["sigma"][0][0] = None
    assert "not finite" in desk.build(table(BIAS, TERM), options="--force please")["t.json"]["reasons"][0]


def test_tables_that_share_an_analysis_stand_or_fall_together(desk):
    def statuses(*tables):
        return [review["status"] for review in desk.build(*tables).values()]

    first, bad_term = table(BIAS, MATRIX), with_keys(TERM, "limits = [0, 1]")
    assert statuses(first, table(TERM, file="b.json")) == ["written"] * 2
    assert "together with b.json" in desk.postpass("uplink mark-sent up/t.json --at now").stderr
    desk.postpass("uplink mark-sent up/t.json --undo")
    assert statuses(first, table(bad_term, file="b.json")) == ["withheld"] * 2
    assert statuses(first, table(BIAS, TERM, file="b.json")) == ["withheld", "written"]
    assert statuses(table(BIAS, TERM), table(BIAS, bad_term, file="b.json")) == ["written", "withheld"]


@pytest.mark.usefixtures("no_plots")
class TestAgainstWhatFlies:
    def test_a_change_is_scored_and_can_be_rolled_back(self, desk):
        (review,) = desk.build(table(BIAS, MATRIX, TERM), onboard=desk.onboard(bias=[600, 0, 0])).values()
        sigma, (score,) = desk.magcal["parameters"]["bias"]["sigma"][0], review["scores"]
        assert review["fields"][0]["rows"][0]["change_sigmas"] == pytest.approx(-600 / sigma)
        assert score["after"] == pytest.approx(105, rel=0.1)
        assert score["before"] == pytest.approx(np.hypot(105, 600 / 3**0.5), rel=0.25)
        assert desk.written("t_rollback.json")["bias"] == pytest.approx(desk.values["bias"] + [600, 0, 0])

    def test_no_update_needed_is_an_answer(self, desk):
        (review,) = desk.build(table(BIAS, MATRIX, TERM), onboard=desk.onboard(bias=3)).values()
        assert (review["status"], desk.last.exit_code, desk.files()) == ("not needed", 0, [])

    def test_rounding_that_does_worse_is_withheld(self, desk):
        coarse = with_keys(BIAS, 'unit = "2 uT"').replace("f64", "i8")
        (review,) = desk.build(
            table(coarse, MATRIX, TERM), onboard=desk.onboard(bias=100), options="--force x"
        ).values()
        assert "would do worse" in review["reasons"][0]

    def test_a_term_that_stays_on_board_is_not_counted_twice(self, desk):
        (review,) = desk.build(table(with_keys(BIAS, 'at = "mean"')), onboard=desk.onboard(bias=5000)).values()
        assert "A term for amps is on board" in review["reasons"][0]

    def test_the_rotation_on_board_is_never_lost(self, desk):
        turned = Rotation.from_rotvec([0, 0.02, 0]).as_matrix() @ desk.values["matrix"]
        (review,) = desk.build(table(BIAS, MATRIX, TERM), onboard=desk.onboard(900, turned)).values()
        assert "kept one that is no longer on board" in review["reasons"][0]

    def test_the_ledger_gives_the_old_values_and_the_old_bytes(self, desk):
        def version(number):
            fields = (f'{{ name = "v", type = "u8", value = {number} }}', with_keys(BIAS, "at = { amps = 2 }"), MATRIX)
            return table(*fields, TERM, keys='format = "json"\nbias = "outside"')

        desk.build(version(1))
        sent = (desk.folder / "up/t.json").read_bytes()
        desk.postpass("uplink mark-sent up/t.json --at now")
        assert desk.build(version(1))["t.json"]["status"] == "not needed"
        assert desk.build(version(2))["t.json"]["status"] == "written"
        assert (desk.folder / "up/t_rollback.json").read_bytes() == sent
        assert (desk.folder / "archive/uplink/1/t.json").read_bytes() == sent
        assert desk.build(version(1), onboard=desk.onboard())["t.json"]["status"] == "not needed"
        assert "disagree about bias" in desk.build(version(2), onboard=desk.onboard(500))["t.json"]["reasons"][0]

    def test_a_bias_for_each_of_two_conditions(self, desk):
        low, high = (with_keys(BIAS, f"at = {{ amps = {x} }}").replace('"bias"', f'"b{x}"') for x in (1, 3))
        (review,) = desk.build(table(low, high, MATRIX)).values()
        assert desk.written()["b3"] - desk.written()["b1"] == pytest.approx(2 * desk.values["coefficient.amps"])
        assert review["scores"][0]["after"] is None
        desk.postpass("uplink mark-sent 1 --at now")
        assert desk.build(table(low, high, MATRIX))["t.json"]["status"] == "not needed"

    def test_results_are_stale_once_an_earlier_upload_comes_to_light(self, desk):
        desk.build(table(BIAS, MATRIX, TERM))
        assert "before its own data ended" in desk.postpass("uplink mark-sent 1 --at 1970-01-01T00:00:00Z").stderr
        desk.postpass("uplink mark-sent 1 --at 2025-07-01T00:00:00Z")
        desk.results["provenance"]["span"]["stop"] = "2025-08-01T00:00:00Z"
        assert "ledger has changed" in desk.build(table(BIAS, MATRIX, TERM))["t.json"]["reasons"][0]

    @pytest.fixture
    def sent(self, desk):
        desk.build(table(BIAS, MATRIX, TERM))
        desk.postpass("uplink mark-sent 1 --at now")
        return (desk.folder / "up/t.json").read_bytes()

    @pytest.mark.parametrize("mended", [with_keys(BIAS, "factor = -1"), with_keys(BIAS, 'unit = "uT"')])
    def test_a_mended_mapping_is_written_and_rolls_back_to_the_bytes_sent(self, desk, sent, mended):
        (review,) = desk.build(table(mended, MATRIX, TERM)).values()
        assert (review["status"], (desk.folder / "up/t_rollback.json").read_bytes()) == ("written", sent)
        assert float(review["fields"][0]["rows"][0]["old"]) == desk.values["bias"][0]
        assert "several of these" in desk.postpass("uplink mark-sent up/t.json up/t_rollback.json --at now").stderr

    def test_a_pass_that_never_saw_a_term_does_not_clear_it(self, desk, sent):
        del desk.magcal["parameters"]["coefficient.amps"], desk.magcal["covariance"], desk.magcal["trial"]
        desk.magcal["regressor_ranges"]["amps"] = [0, 0.01]
        assert "hardly changes" in desk.build(table(BIAS, MATRIX, TERM))["t.json"]["reasons"][0]
        desk.magcal["regressor_ranges"]["amps"] = [1, 3]
        reasons = desk.build(table(BIAS, MATRIX, TERM), options="--force please")["t.json"]["reasons"]
        assert "looks already corrected" in reasons[0]

    @pytest.mark.parametrize(
        ("moved", "shrunk", "status"), [(3.5, 1, "not needed"), (4.5, 1, "written"), (0.9, 10, "written")]
    )
    def test_the_old_values_own_sigma_is_allowed_for(self, desk, sent, moved, shrunk, status):
        bias = desk.magcal["parameters"]["bias"]
        bias["value"][0] += moved * bias["sigma"][0]
        bias["sigma"][0] /= shrunk
        del desk.magcal["trial"], desk.magcal["covariance"]
        assert desk.build(table(BIAS, MATRIX, TERM))["t.json"]["status"] == status

    def test_older_data_do_not_revert_an_upload(self, desk, sent):
        desk.results["provenance"]["span"]["stop"] = "2025-01-01T00:00:00Z"
        desk.magcal["parameters"]["bias"]["value"][0] += 900
        del desk.magcal["trial"]
        assert "Later data" in desk.build(table(BIAS, MATRIX, TERM))["t.json"]["reasons"][0]

    @pytest.mark.parametrize("renamed", ["sensor", "mission"])
    def test_a_new_name_does_not_slip_the_ledger(self, desk, sent, renamed):
        mission = desk.mission + 'name = "a"' if renamed == "sensor" else f'name = "FM2"\n{desk.mission}'
        (desk.folder / "mission.toml").write_text(mission)
        done = desk.postpass("run pass.csv")
        assert (done.exit_code, "under another name" in done.stderr) == (3, True)

    def test_a_clock_offset_that_was_corrected_on_board_is_not_cleared(self, desk):
        clock = table('{ name = "c", type = "f32", source = "magcal.clock_offset" }', file="c.json")
        del desk.magcal["covariance"]
        desk.magcal["parameters"]["clock_offset"] = {"value": -7, "sigma": 0.1, "unit": "s"}
        desk.build(clock)
        desk.postpass("uplink mark-sent 1 --at now")
        desk.magcal["parameters"]["clock_offset"]["value"] = 0.01
        assert [r["status"] for r in desk.build(clock, table(BIAS, MATRIX, TERM)).values()] == ["withheld", "written"]

    def test_a_table_for_each_of_two_conditions(self, desk):
        tables = [table(with_keys(BIAS, f"at = {{ amps = {x} }}"), file=f"{x}.json") for x in (1, 3)]
        desk.build(*tables)
        desk.postpass("uplink mark-sent 1 2 --at now")
        assert [review["status"] for review in desk.build(*tables).values()] == ["not needed"] * 2


@pytest.mark.parametrize(
    ("keys", "field", "line", "message"),
    [
        ('format = "cfs"\ntable = "A.B"', TERM, 0, "byte_order is missing"),
        ('format = "cfs"\ntable = "A.B"\nbyteorder = "big"', TERM, 4, "Did you mean 'byte_order'"),
        ('format = "cfs"\ntable = "B"\nbyte_order = "big"', TERM, 0, "must name the application"),
        ('format = "binary"\nbyte_order = "big"', '{ name = "v", type = "u8", value = 1 }', 0, "say packed"),
        ('format = "jsn"', TERM, 0, "Did you mean 'json'"),
        ('format = "c"', BIAS.replace('"bias"', '"bias?"'), 0, "both be called bias"),
        ('format = "json"', TERM.replace("amps", "amp"), 5, "Did you mean 'magcal.coefficient.amps'"),
        ('format = "json"', with_keys(TERM, 'unit = "A m2"'), 5, "cannot be converted to nT"),
        ('format = "json"', with_keys(TERM, 'at = "mean"'), 5, "only bias depends"),
        ('format = "json"', with_keys(TERM, "limit = [0, 1]"), 5, "Did you mean 'limits'"),
        ('format = "json"', TERM.replace("f64", "float"), 5, "'f32'"),
        ('format = "json"', MATRIX.replace(', order = "rows"', ""), 5, "needs its order"),
    ],
)
def test_a_faulty_table_is_named_with_its_line(desk, keys, field, line, message):
    desk.build(table(BIAS, field, keys=keys))
    first = (desk.folder / "mission.toml").read_text().split("\n").index("[[uplink]]") + 1
    assert desk.last.exit_code == 2
    assert message in desk.last.stderr
    assert f"line {first + line}," in desk.last.stderr


def test_show_diff_and_verify_a_dump(desk):
    desk.build(table(BIAS, TERM, file="t.tbl", keys='format = "cfs"\ntable = "A.B"\nbyte_order = "big"'))
    content = bytearray((desk.folder / "up/t.tbl").read_bytes())
    content[24:48] = b"\1" * 8 + b"Table Dump Image"
    (desk.folder / "dump.bin").write_bytes(content)
    (desk.folder / "memory.txt").write_text(content[116:].hex(" "))
    assert json.loads(desk.postpass("uplink show dump.bin --json").stdout)["values"]["bias"] == list(
        desk.values["bias"]
    )
    assert [desk.postpass(f"uplink verify {name} out").exit_code for name in ("dump.bin", "memory.txt")] == [0, 0]
    content[-1] ^= 1
    (desk.folder / "dump.bin").write_bytes(content)
    assert desk.postpass("uplink verify dump.bin out/results.json").exit_code == 3
    (difference,) = json.loads(desk.postpass("uplink diff up/t.tbl dump.bin --json").stdout)["differences"]
    assert (difference["field"], difference["entry"]) == ("term", "z")
    assert "no such table built" in desk.postpass("uplink mark-sent dump.bin --at now").stderr
    assert "yet to come" in desk.postpass("uplink mark-sent up/t.tbl --at 2199-01-01T00:00:00Z").stderr
    assert desk.postpass("uplink show pass.csv").exit_code == 2


def test_results_of_another_mission_file_or_damaged_ones_are_refused(desk):
    original, desk.mission = desk.mission, desk.mission.replace('"nT"', '"uT"')
    desk.build(table(BIAS, TERM))
    assert "magnetometer changed since" in desk.last.stderr
    desk.mission, desk.magcal["parameters"]["bias"]["value"] = original, [1, 2]
    desk.build(table(BIAS, TERM))
    assert "damaged" in desk.last.stderr


def test_stored_results_and_a_stored_ledger_still_open(postpass, tmp_path):
    """Neither file may ever be rewritten. The results have no trial and no means, which are optional."""
    stored = Path(__file__).with_name("format-1")
    results = json.loads(gzip.decompress((stored / "results.json.gz").read_bytes()))
    (tmp_path / "archive/uplink").mkdir(parents=True)
    (tmp_path / "archive/uplink/ledger.json").write_bytes((stored / "ledger.json").read_bytes())
    tables = table(BIAS, MATRIX, TERM.replace("amps", "array_current_A"))
    (tmp_path / "mission.toml").write_text(results["provenance"]["mission"]["text"] + tables)
    (review,) = json.loads(postpass(f"uplink build {stored / 'results.json.gz'} --json").stdout)["tables"]
    assert review["status"] == "not needed"
    assert float(review["fields"][0]["rows"][0]["old"]) == pytest.approx(3480.1786, abs=1e-3)
