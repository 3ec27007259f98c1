"""The tutorials are followed as written, and must print what they show.

A `console` block holds commands and their output, in which `...` stands for any text and line breaks do not count.
A `toml` block is added to the mission file, and a `diff` block replaces or deletes lines of it.
"""

import ctypes
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from pipelines.cli import app
from pipelines.studies.samples import bench, mission

DOCS = Path(__file__).parents[1] / "docs"
MISSION = Path("mission.toml")
NUMBER = r"[-+]?\d+(?:,\d{3})*(?:\.\d+)?"
TOKEN = re.compile(
    rf"""\d{{4}}-\d\d-\d\dT[\d:]+Z | \d\d:\d\d:[\d.]+
    | (?P<value>{NUMBER})\ ±\ (?P<sigma>{NUMBER})
    | (?P<sigmas>[-+]\d+\.\d)(?=\ *$)
    | (?P<figure>{NUMBER}(?=\ (?:nT|counts|on\ board|uncorrected|with))|[-+]?\d+\.\d+)
    | \w+ | \S""",
    re.VERBOSE | re.MULTILINE,
)
FIGURE_TOLERANCE = 0.03
"""For a figure with no error bar, such as a residual."""


def number(text):
    return float(text.replace(",", ""))


def rounding(text):
    return 10.0 ** -len(text.partition(".")[2])


def agrees(shown, printed):
    if shown.lastgroup != printed.lastgroup or shown.lastgroup is None:
        return shown[0] == printed[0]
    ours, theirs = number(shown[shown.lastgroup]), number(printed[shown.lastgroup])
    if shown.lastgroup == "figure":
        return abs(theirs - ours) <= FIGURE_TOLERANCE * abs(ours) + rounding(shown[0]) * ("." in shown[0])
    # An error bar, or a change in units of one, is itself uncertain.
    is_near = shown.lastgroup == "sigmas" or abs(number(printed["value"]) - number(shown["value"])) <= ours
    return is_near and 0.5 <= theirs / ours <= 2


def shows(listing, output):
    printed, pieces = list(TOKEN.finditer(output)), [list(TOKEN.finditer(piece)) for piece in listing.split("...")]
    ends = {0}
    for index, piece in enumerate(pieces):
        starts = range(min(ends, default=len(printed) + 1), len(printed) + 1) if index else ends
        fitting = (at for at in starts if all(map(agrees, piece, printed[at : at + len(piece)])))
        ends = {at + len(piece) for at in fitting if at + len(piece) <= len(printed)}
    return len(printed) in ends


def output_of(command, monkeypatch):
    program, *arguments = shlex.split(command)
    if program == "cd":
        monkeypatch.chdir(*arguments)
        return ""
    if program != "postpass":
        return subprocess.run([program, *arguments], check=True, capture_output=True, text=True).stdout
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def edit_mission(diff):
    text = MISSION.read_text(encoding="utf-8")
    for old, new in re.findall(r"^-(.*\n)(?:\+(.*\n))?", diff, re.MULTILINE):
        assert text.count(old) == 1, old
        text = text.replace(old, new)
    MISSION.write_text(text, encoding="utf-8")


def follow(page, monkeypatch):
    """Do all that the page says. Gives its last block of each language."""
    text = (DOCS / page).read_text(encoding="utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    for language, block in blocks:
        if language == "toml":
            MISSION.write_text(f"{MISSION.read_text(encoding='utf-8')}\n{block}", encoding="utf-8")
        elif language == "diff":
            edit_mission(block)
        elif language == "console":
            for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
                command, _, listing = step.partition("\n")
                output = output_of(command, monkeypatch)
                assert shows(listing, output), f"{page} shows:\n$ {step}\nBut this was printed:\n{output}"
    for named in re.findall(r"`([\w./-]+/[\w.-]+\.(?:html|tbl))`", text):
        assert Path(named).is_file()
    return dict(blocks)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A slow machine would otherwise add lines of progress.
    monkeypatch.setattr("pipelines.cli.terminal.LONG_WORK_S", np.inf)


def test_the_bench_tutorial_ends_in_firmware_that_gives_the_true_field(monkeypatch):
    blocks = follow("tutorial-bench.md", monkeypatch)
    if not shutil.which("gcc"):
        pytest.skip("the page was followed, but there is no gcc for its C code")
    Path("firmware.c").write_text(blocks["c"])
    subprocess.run(shlex.split("gcc -Wall -Werror -shared -fPIC -Iout/uplink firmware.c -o firmware.so"), check=True)
    counts, field_nT = (2224, -645, 3118), (ctypes.c_float * 3)()
    ctypes.CDLL("./firmware.so").calibrate((ctypes.c_int16 * 3)(*counts), field_nT)
    true_nT = bench.MATRIX @ (bench.NT_PER_COUNT * np.array(counts) - bench.BIAS_NT)
    assert list(field_nT) == pytest.approx(true_nT, abs=50)


def test_the_mission_tutorial_ends_with_the_true_bias_on_board(monkeypatch):
    follow("tutorial-mission.md", monkeypatch)
    bias_uT = np.frombuffer(Path("uplink-build/adcs_mag.tbl").read_bytes()[-48:], "<f4")[:3]
    assert 1000 * bias_uT == pytest.approx(bench.BIAS_NT + mission.STEP_NT, abs=60)


@pytest.mark.parametrize(
    ("output", "is_shown"),
    [
        ("magcal: good\nbias 1,200 ± 10 nT\nmore\nresidual 60.0 nT in 4 rows", True),
        ("magcal: good\nbias 1,208.5 ± 9.1 nT\nresidual 61.2 nT in 4 rows", True),
        ("magcal: weak\nbias 1,200 ± 10 nT\nresidual 60.0 nT in 4 rows", False),
        ("magcal: good\nbias 1,215 ± 10 nT\nresidual 60.0 nT in 4 rows", False),
        ("magcal: good\nbias 1,200 ± 30 nT\nresidual 60.0 nT in 4 rows", False),
        ("magcal: good\nbias 1,200 ± 10 nT\nresidual 70.0 nT in 4 rows", False),
        ("magcal: good\nbias 1,200 ± 10 nT\nresidual 60.0 nT in 5 rows", False),
        ("magcal: good\nbias 1,200 ± 10 nT\nresidual 60.0 nT in 4 rows\nerror", False),
        ("magcal: good\nbias 1,200 ± 10 nT", False),
    ],
)
def test_a_listing_allows_only_other_last_digits(output, is_shown):
    assert shows("magcal: good\nbias 1,200 ± 10 nT\n...\nresidual 60.0 nT in 4 rows\n", output) == is_shown


def test_a_sample_overwrites_nothing():
    Path("bench").mkdir()
    Path("bench/tumble.log").write_text("mine")
    done = CliRunner().invoke(app, ["sample", "bench"])
    assert (done.exit_code, Path("bench/tumble.log").read_text()) == (2, "mine")
    assert "it is not empty" in done.output


def test_the_check_of_counts_taken_for_microtesla_points_to_their_size():
    Path("tumble.log").write_text(bench.bench_files()["tumble.log"], newline="")
    MISSION.write_text(
        'source = [{ time = { elapsed = { ms = "ms" } } }]\nfield = { magnitude_nT = 48600 }\n'
        'magnetometer = { columns = ["mx", "my", "mz"], unit = "uT" }\n'
    )
    assert "the size of a count" in CliRunner().invoke(app, ["check", "tumble.log"]).output
