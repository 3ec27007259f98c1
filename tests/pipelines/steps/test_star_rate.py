"""Stamps in each kind of file, through the archive to the rate."""

import json

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

import pipelines
from ingest import Archive, InputError, read_file
from pipelines.studies.simulation.output import write_simulation
from pipelines.studies.simulation.setup import SHIPPED, load_setup

pytestmark = pytest.mark.usefixtures("no_plots")
QUICK = ["duration_s=500", "motion.sway.period_s=[400,500,450]", "motion.sway.amplitude_deg=[0.006,0.007,0.007]"]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    stage = load_setup(
        SHIPPED / "stars", None, [*QUICK, "star_camera.calibration_stars=300", "scan_loop.duration_s=900"]
    )
    folder = tmp_path_factory.mktemp("stars")
    return folder, write_simulation(stage, folder)


@pytest.fixture
def stamps(made):
    return dict(Table.read(made[0] / "telemetry/stamps.fits", character_as_bytes=False).items())


@pytest.fixture
def run(made, tmp_path):
    def with_gyro(*files, old="", new="", gyro=True):
        text = (made[0] / "mission.toml").read_text()
        assert old in text
        text = text.replace(old, new, 1) if old else text + new
        (tmp_path / "mission.toml").write_text(text.replace("calibration.npz", str(made[0] / "calibration.npz")))
        files = [*files, *[made[0] / "telemetry/telemetry.csv"] * gyro]
        return pipelines.run(files, mission=tmp_path / "mission.toml", out=tmp_path / "out")

    return with_gyro


def assert_true(done, made):
    assert (done.results["star_rate"].verdict, done.exit_status) == ("good", 0)
    truth, series = (
        pd.read_csv(made[0] / "truth.csv", parse_dates=["time"]),
        pd.read_parquet(done.out / "series/star_rate.parquet"),
    )
    true = truth[truth["time"].isin(series["time"])].filter(like="rate_").to_numpy() - [0, 0, np.radians(0.06)]
    found = series.filter(like="excess_").to_numpy()
    assert np.sqrt(np.nanmean((found - true) ** 2)) < 6e-8


def as_npz(stamps, folder):
    times = np.array([time.rstrip("Z") for time in stamps["time"]], "datetime64[ms]")
    np.savez(folder / "stamps.npz", **{name: np.array(values) for name, values in stamps.items()} | {"time": times})
    return folder / "stamps.npz"


def as_cube(stamps, folder):
    table = fits.BinTableHDU(Table({name: values for name, values in stamps.items() if name != "IMAGE"}))
    fits.HDUList([fits.PrimaryHDU(np.array(stamps["IMAGE"], np.uint16)), table]).writeto(folder / "cube.fits.gz")
    return folder / "cube.fits.gz"


def as_folder(stamps, folder):
    (folder / "stamps").mkdir()
    for row, image in enumerate(stamps["IMAGE"]):
        cards = {
            "DATE-AVG": stamps["time"][row],
            "HIERARCH COLOUR_NM": stamps["COLOUR_NM"][row],
            "FIELD": stamps["FIELD"][row],
        }
        fits.writeto(folder / f"stamps/{row}.fits", np.array(image, np.uint16), fits.Header(cards))
    return folder / "stamps"


@pytest.mark.parametrize("save", [as_npz, as_cube, as_folder])
def test_each_kind_of_file_gives_the_rate_and_is_archived(made, stamps, run, save, tmp_path):
    assert_true(run(save(stamps, tmp_path)), made)
    np.testing.assert_array_equal(
        Archive(tmp_path / "archive").read(["IMAGE[12,6]"]).iloc[:, 0], stamps["IMAGE"][:, 12, 6]
    )
    assert_true(run(gyro=False), made)


def test_the_report_and_a_table(made, run, monkeypatch, postpass):
    monkeypatch.undo()
    table = '\n[[uplink]]\nfile = "stars.json"\nformat = "json"\n'
    table += 'fields = [{ name = "A", type = "f32", source = "star_rate.A" }]'
    done = run(made[0] / "telemetry/stamps.fits", new=table)
    assert_true(done, made)
    assert {path.stem for path in (done.out / "plots").glob("star*")} == {
        f"star_rate_{name}" for name in ("history", "curve", "stamps")
    }
    assert done.document["uplink"]["tables"][0]["status"] == "written"
    assert "calibration.npz" in json.dumps(done.document["provenance"]["inputs"])
    true_z = pd.read_csv(made[0] / "truth.csv")["rate_z_rad_s"] - np.radians(0.06)
    assert done.results["star_rate"].metrics["time_within_on_z_percent"] == pytest.approx(
        100 * np.mean(np.abs(true_z) < 4e-7), abs=3
    )


def test_with_no_gyro_the_series_has_sizes(made, run):
    done = run(made[0] / "telemetry/stamps.fits", gyro=False)
    assert {"size_x_rad_s", "sigma_x_rad_s"} < set(pd.read_parquet(done.out / "series/star_rate.parquet"))


def test_variances_that_the_spacecraft_measured(tmp_path):
    mission = (SHIPPED / "stars/mission.toml").read_text()
    (tmp_path / "m.toml").write_text(
        mission.replace('image = "IMAGE"', 'variances_px2 = { along_row = "a", along_column = "b" }')
    )
    stage = load_setup(SHIPPED / "stars", tmp_path / "m.toml", [*QUICK, "scan_loop.duration_s=100"])
    write_simulation(stage, folder := tmp_path / "sim")
    assert_true(pipelines.run([folder / "telemetry"], mission=folder / "mission.toml", out=tmp_path / "out"), [folder])


def test_the_loop_holds_the_scan(made):
    assert max(made[1]["scan_loop"]["control_rms_rad_s"]) < 2.3e-7


def test_stars_that_share_a_time_all_count(stamps, tmp_path):
    stamps["time"] = np.repeat(stamps["time"][::2], 2)[: len(stamps["FIELD"])]
    assert read_file(as_npz(stamps, tmp_path)).parts[0].block.rows.index.is_unique


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda s: s | {"IMAGE": s["IMAGE"].reshape(-1, 375)}, "arrays of 375, and not images"),
        (lambda s: s | {"IMAGE": s["IMAGE"][:, :3]}, "arrays of 3 x 15"),
        (lambda s: s | {"IMAGE": s["IMAGE"][1:]}, "differ in length"),
        (lambda s: s | {"IMAGE": np.zeros((501, 101, 101), np.uint8)}, "limit of 10,000 columns"),
        (lambda s: s | {"FIELD": s["FIELD"] + 1}, "stars of field 3"),
        (lambda s: s | {"FIELD": np.array([{}] * 501)}, "Python objects"),
        (lambda s: s | {"COLOUR_NM": s["COLOUR_NM"] / 1000}, "no wavelength in nm"),
        (lambda s: {name: s[name] for name in s if name != "COLOUR_NM"}, "no column .COLOUR_NM"),
    ],
)
def test_bad_stamps_are_refused_with_the_cause(stamps, run, spoil, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        run(as_npz(spoil(stamps), tmp_path))


def test_stamps_with_no_images_skip_the_stars_and_say_why(stamps, run, tmp_path):
    found = run(as_npz({name: stamps[name] for name in stamps if name != "IMAGE"}, tmp_path)).results["star_rate"]
    assert found.verdict == "skipped"
    assert "no column 'IMAGE" in found.reasons[0]


@pytest.mark.parametrize("kept", [100, 2880, 4000, 5760, 100_000, -3000])
@pytest.mark.parametrize("name", ["telemetry/stamps.fits", "calibration.npz"])
def test_a_cut_file_is_refused(made, name, kept, tmp_path):
    (tmp_path / "cut").write_bytes((made[0] / name).read_bytes()[:kept])
    with pytest.raises(InputError, match=r"cut or damaged|holds neither"):
        read_file(tmp_path / "cut")


def test_another_time_scale_is_not_taken_for_utc(stamps, tmp_path):
    table = fits.BinTableHDU(Table(stamps), fits.Header({"TIMESYS": "TT"}))
    table.writeto(tmp_path / "tt.fits")
    with pytest.raises(InputError, match="in TT"):
        read_file(tmp_path / "tt.fits")
