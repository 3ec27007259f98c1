"""What a newcomer reads: their own units, no analyses that they cannot have, and only pages that they do have."""

import ast
import re
import tomllib

import numpy as np
import pytest

from pipelines.checks.comparison import Alternative, Comparison, check_declarations
from pipelines.core import manual
from pipelines.core.display import metric
from tests.conftest import ROOT

pytestmark = pytest.mark.usefixtures("no_plots")


def messages():
    """Every string in the source that is not a docstring, and every template."""
    for package in ("analysis", "ingest", "pipelines"):
        for path in (ROOT / package).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            constants = (node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
            yield from (node.value for node in constants if isinstance(node.value, str))
        for pattern in ("*.j2", "*.toml"):
            yield from (path.read_text(encoding="utf-8") for path in (ROOT / package).rglob(pattern))


@pytest.mark.long
def test_no_message_points_to_a_page_that_an_installed_package_lacks():
    text = "\n".join(messages())
    assert set(re.findall(r"docs/\S*|[\w-]+\.md\b", text)) <= {"README.md"}  # which `postpass sample` writes
    named = set(re.findall(r"`postpass docs ([\w-]+)`", text))
    assert {"mission", "uplink", "simulation", "thrusters"} <= named <= set(manual.manual_pages())
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert ROOT / wheel["force-include"][manual.IN_CHECKOUT.name] == manual.INSTALLED


@pytest.mark.parametrize(
    ("text", "key"),
    [("[gyro]", "noise_rad_s"), ("[[source]]\noffset_s = 'late'", "offset_s"), ("[thrusters]", "thrust_N")],
)
def test_the_page_that_a_mistake_points_to_describes_the_key(postpass, write, text, key):
    write(text, "mission.toml")
    page = re.search(r"`postpass (docs \w+)`", postpass("check").stderr)[1]
    assert key in postpass(page).stdout


def test_the_manual_lists_its_pages(postpass):
    listed = re.findall(r"(?m)^(tutorials|how-to|reference|methods) +(\S+) +\w", postpass("docs").stdout)
    assert ("how-to", "uplink") in listed and sorted(name for _, name in listed) == sorted(manual.manual_pages())
    table = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [name for _, name in listed] == re.findall(r"(?m)^\| \[.*?\]\(docs/([\w-]+)\.md\) \|", table)
    wrong = postpass("docs uplnk")
    assert wrong.exit_code == 2 and "Did you mean 'uplink'" in wrong.stderr


@pytest.mark.parametrize(("unit", "size_nT", "label"), [("mG", 100, "mG"), ("12.5 nT", 12.5, "counts of 12.5 nT")])
def test_values_are_also_shown_in_the_declared_unit(flight, postpass, tmp_path, unit, size_nT, label):
    flight = flight()
    flight.table[["mx", "my", "mz"]] /= size_nT
    flight.magnetometer = flight.magnetometer.replace('"nT"', f'"{unit}"')
    flight.save()
    shown = postpass("run pass.csv").stdout.replace(",", "")
    in_nT, declared = (float(re.search(rf"bias \({each}\) +(\S+)", shown)[1]) for each in ("nT", label))
    assert declared * size_nT == pytest.approx(in_nT, rel=1e-3)
    assert f">{label}</td>" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_metric_is_shown_in_the_declared_unit_only_if_that_differs():
    assert metric("gyro_noise_rad_s", np.radians(0.5), {"rad/s": "deg/s"})[1] == "0.00873 rad/s (0.5 deg/s)"
    assert metric("gyro_noise_rad_s", 0.01, {"rad/s": "rad / s"})[1] == "0.01 rad/s"


@pytest.mark.long
def test_an_analysis_with_no_hardware_is_listed_only_if_asked_for(flight, postpass, tmp_path):
    done = flight().run()
    assert done.document["analyses"]["star_rate"]["verdict"] == "skipped"
    report = (done.out / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"<b>(.*?)</b> was skipped", report) == ["Attitude", "Residual dipole"]
    assert re.findall(r"(\w+): skipped", postpass("run pass.csv").stdout) == ["attitude", "dipole"]
    assert "star_rate: skipped. It needs a [star_camera]." in postpass("run pass.csv --only star_rate").stdout


@pytest.mark.parametrize(
    ("declared", "other", "evidence"),
    [
        (0.8, 0.7, "differ by 80 %, and no change to this key alone explains that"),
        (0.1, 0.11, 'about as well with unit = "rpm"'),
        (np.nan, np.nan, "too few rows"),
    ],
)
def test_an_untested_key_says_why(declared, other, evidence):
    comparison = Comparison("The rates", declared, [Alternative("gyro.unit", 'unit = "rpm"', other)])
    (found,) = check_declarations([comparison], ["gyro.unit"])
    assert found.status == "untested" and evidence in found.evidence
