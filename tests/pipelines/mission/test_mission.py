import re
from pathlib import Path

import numpy as np
import pytest

from ingest import InputError
from pipelines.core import units
from pipelines.mission.load import load_mission, sections_in
from pipelines.mission.schema import Mission
from pipelines.uplink.formats import FORMATS

MISSION = """name = "Test"

[orbit]
position = ["x", "y", "z"]
unit = "km"
frame = "itrs"

[magnetometer]
columns = ["a", "b", "c"]
unit = "nT"
"""


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('unit = "nT"', 'unti = "nT"', r"line 10, magnetometer\.unti: .*\nDid you mean 'unit'"),
        ("[magnetometer]", "[magnetomter]", r"line 8, .*\nDid you mean 'magnetometer'"),
        ('unit = "nT"', "", r"line 8, magnetometer\.unit: unit is missing"),
        ('"nT"', '"kg"', r"line 10, magnetometer\.unit: 'kg' cannot be converted to nT"),
        ('"nT"', '"-1 nT"', "cannot be converted"),
        ('"nT"', "\u201cnT\u201d", r"line 10: .*\n.*curly"),
        ('"a", ', "", r"line 9, magnetometer\.columns: give a list of 3"),
        ('"a"', '"b"', "'b' is listed twice"),
        ('frame = "itrs"', "", "line 3, orbit: position needs frame"),
        ('"itrs"', '"ecef"', r"line 6, orbit\.frame: it should be 'gcrs', 'teme' or 'itrs', not 'ecef'"),
        ('"nT"', '"nT"\nnoise_nT = nan', r"line 11, magnetometer\.noise_nT"),
        ('"nT"', '"nT"\nmounting = { xyzw = [0, 0, 1, 1] }', r"line 11, .*length is 1\.41"),
        ('"nT"', '"nT"\nmounting = { xyz = [0, 0, 1] }', "Did you mean 'xyzw'"),
        ('"nT"', '"nT"\n[attitude_sensor]\ncolumns = ["p", "q", "r", "s"]', "order is missing, and has no default"),
        ('"nT"', '"nT"\n[[source]]\n[[source]]\ntime = { rate_hz = 1, since = 2020-01-01 }', "line 13, .*no zone"),
        ('"nT"', '"nT"\n[[source]]\ntime = { elapsed = { t = "sec" } }', "'sec' is no time unit"),
        ('"Test"', "[" * 5000 + "]" * 5000, "nested too deeply|not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_line(write, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        load_mission(write(MISSION.replace(old, new), "mission.toml"))


def test_a_windows_editors_file_is_read_and_paths_are_beside_it(write, tmp_path):
    path = write('[orbit]\r\ntle = "sets/orbit.tle"\r\n'.encode("utf-16"), "deep/mission.toml")
    assert load_mission(path).mission.orbit.tle == tmp_path / "deep/sets/orbit.tle"


def test_several_magnetometers_need_names(write):
    sensor = '[[magnetometer]]\ncolumns = ["a", "b", "c"]\nunit = "nT"\n'
    with pytest.raises(InputError, match="needs a name"):
        load_mission(write(2 * sensor, "mission.toml"))


@pytest.mark.parametrize(
    ("text", "target", "size"),
    [
        ("10 nT", "nT", 10),
        ("mG", "nT", 100),
        ("milligauss", "nT", 100),
        ("\u00b5T", "nT", 1000),
        ("\u03bcT", "nT", 1000),
        ("°/s", "rad/s", np.pi / 180),
        ("RPM", "rad/s", np.pi / 30),
        ("5e-5 A m2", "A m2", 5e-5),
    ],
)
def test_unit_factors(text, target, size):
    assert units.factor(text, target) == pytest.approx(size)


def test_the_reference_missions_are_accepted(reference_sets):
    paths = list(reference_sets.parent.glob("*/*/mission.toml"))
    assert len([load_mission(path) for path in paths]) > 10


def keys_of(section):
    for name, field in section.model_fields.items():
        yield field.alias or name
        yield from (key for inner in sections_in(field.annotation) for key in keys_of(inner))


def test_the_manual_names_every_key():
    pages = ("mission.md", "inputs.md", "uplink.md", "thrusters.md")
    manual = "".join((Path(__file__).parents[3] / "docs" / page).read_text() for page in pages)
    assert {key for section in (Mission, *FORMATS.values()) for key in keys_of(section)} <= set(
        re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", manual)))
    )
