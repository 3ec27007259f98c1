import csv
import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from analysis.environment.orbit import TleOrbit, velocity_gcrs_m_s
from ingest import InputError
from ingest.ndm.elements import element_sets, omm_segments
from ingest.ndm.message import parse_segments
from ingest.recording import read_file
from ingest.settings import Source
from ingest.tle import read_element_sets, read_tles
from pipelines.mission.load import load_mission
from pipelines.reporting.aem import attitude_aem
from pipelines.telemetry.orbit import MissionOrbit
from tests.simulated import EPOCH, TLE

TRUTH = TleOrbit([TLE])
START = np.datetime64(EPOCH, "ns")
QUATERNION = [f"sc_body_1_to_eme2000_q{part}" for part in "xyzw"]
ELEMENTS = {key: str(value) for key, value in export_omm(Satrec.twoline2rv(*TLE), "SAT").items()}
with_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def after(time_s):
    return START + np.rint(np.asarray(time_s) * 1e9).astype("timedelta64[ns]")


def pairs(keys):
    return "".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None)


def tags(keys):
    return "".join(f"<{key}>{value}</{key}>" for key, value in keys.items())


def segment(time_s, frame="gcrs", ahead_s=0, factors=1.0, moved_km=0.0, **keys):
    time = after(time_s)
    moved_m = TRUTH.position_m(after(np.add(time_s, 0.5)), frame) - TRUTH.position_m(after(np.add(time_s, -0.5)), frame)
    states = np.c_[TRUTH.position_m(time, frame) / 1e3 + moved_km, moved_m / 1e3] * factors
    stamps = after(np.add(time_s, ahead_s))
    rows = "".join(f"{stamp} {' '.join(map(str, state))}\n" for stamp, state in zip(stamps, states, strict=True))
    keys = {"OBJECT_ID": "2024-999A", "CENTER_NAME": "Earth", "REF_FRAME": "EME2000", "TIME_SYSTEM": "UTC"} | keys
    return f"META_START\n{pairs(keys)}META_STOP\n{rows}"


def oem(*segments):
    return "CCSDS_OEM_VERS = 2.0\nCOMMENT made up\nORIGINATOR =\n" + "".join(segments)


def aem(values, stamp="2025-060T12:00:00", **keys):
    usual = {"REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1", "ATTITUDE_DIR": "A2B", "TIME_SYSTEM": "UTC"}
    keys = usual | {"ATTITUDE_TYPE": "QUATERNION", "QUATERNION_TYPE": "LAST"} | keys
    row = f"{stamp} {' '.join(map(str, values))}"
    return f"CCSDS_AEM_VERS = 1.0\nMETA_START\n{pairs(keys)}META_STOP\nDATA_START\n{row}\nDATA_STOP\n"


def rows_of(path):
    (part,) = read_file(path).parts
    return part.block.rows


class Notes(list):
    dated = True

    def note(self, key, message):
        self.append(message)


@pytest.fixture
def orbit_from(write):
    def orbit_from(text, notes=None):
        write(text, "orbit.oem")
        mission = load_mission(write('[orbit]\noem = "orbit.oem"', "mission.toml"))
        return MissionOrbit(mission, Notes() if notes is None else notes)

    return orbit_from


def numbers_in(record):
    if isinstance(record, dict):
        return [number for value in record.values() for number in numbers_in(value)]
    return [record] if isinstance(record, float) else []


class TestSamples:
    def test_every_expected_value(self, reference_sets):
        folder = reference_sets / "ccsds-ndm"
        for name, expected in json.loads((folder / "expected.json").read_text())["files"].items():
            segments = parse_segments((folder / name).read_bytes(), folder / name)
            for found, wanted in zip(segments, expected["segments"], strict=True) if "segments" in expected else ():
                for keys in (wanted["metadata"], *wanted.get("data", {}).values()):
                    assert {key: type(value)(found.keys[key.upper()]) for key, value in keys.items()} == keys
                assert len(found.rows) == wanted.get("rows", 0)
                for index, end in ((0, "first"), (-1, "last")) if found.rows else ():
                    state = wanted[end] if found.kind == "OEM" else next(iter(wanted[end].values()))
                    values = list(found.rows[index].values)
                    if found.keys.get("QUATERNION_TYPE") == "LAST":
                        values[:4] = [values[3], *values[:3]]
                    assert (found.rows[index].epoch, values) == (state["epoch"], numbers_in(state))
            if segments[0].kind == "OMM":
                assert len(read_element_sets(folder / name)) == len(read_tles(folder / name)) == 1
            else:
                assert read_file(folder / name).counts["rows"] == sum(len(found.rows) for found in segments)

    def test_version_2_gives_one_attitude_as_quaternions_and_as_angles(self, reference_sets):
        recording = read_file(reference_sets / "ccsds-ndm/orekit/AEMExample14.txt")
        assert recording.counts["rows"] == 51
        part = recording.parts[0]
        rows = max(part.block.rows, part.strays, key=lambda rows: rows.index.max() if len(rows) else 0)
        twice = rows[rows.index > np.datetime64("2023-02-01", "ns").astype(int)].sort_index(kind="stable")
        twice = Rotation.from_quat(twice[twice.index.duplicated(keep=False)][QUATERNION].to_numpy(copy=True))
        assert len(twice) >= 10
        assert (twice[::2] * twice[1::2].inv()).magnitude().max() < 1e-5

    @pytest.mark.parametrize("form", ["csv", "json", "xml"])
    def test_an_omm_flies_as_in_sgp4s_own_reader(self, reference_sets, form):
        path, theirs = reference_sets / f"sgp4-vallado/sample_omm.{form}", Satrec()
        with path.open() as file:
            omm.initialize(
                theirs, next(iter({"csv": omm.parse_csv, "json": json.load, "xml": omm.parse_xml}[form](file)))
            )
        when = (theirs.jdsatepoch + 3, 0.0)
        assert read_element_sets(path)[0].sgp4(*when)[1] == pytest.approx(theirs.sgp4(*when)[1], abs=1e-5)

    def test_vallados_sets_as_omm_give_the_expected_positions(self, reference_sets, tmp_path):
        folder = reference_sets / "sgp4-vallado"
        lines = [line[:69] for line in (folder / "SGP4-VER.TLE").read_text().splitlines() if line[0] != "#"]
        for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
            if row["error"] == "0":
                given = Satrec.twoline2rv(*lines[2 * int(row["tle_index"]) :][:2])
                given.intldesg = "00001A"
                (elements,) = element_sets(omm_segments(json.dumps(export_omm(given, "SAT")), tmp_path))
                found_km = elements.sgp4_tsince(float(row["minutes_from_epoch"]))[1]
                assert found_km == pytest.approx([float(row[f"{axis}_km"]) for axis in "xyz"], abs=1e-4)

    def test_another_writers_orbit_is_interpolated(self, reference_sets, orbit_from):
        lines = (reference_sets / "ccsds-ndm/oem/LEO_60s.oem").read_text().splitlines()
        left_out = [line for line in lines if line.startswith("2020")][1::2]
        time = np.array([line.split()[0] for line in left_out], "datetime64[ns]")
        found_m = orbit_from("\n".join(line for line in lines if line not in left_out)).position_m(time, "gcrs")
        assert found_m == pytest.approx(1e3 * np.loadtxt(left_out, usecols=(1, 2, 3)), abs=10)


class TestAttitude:
    @with_files
    @given(st.integers(0, 9999), st.booleans(), st.booleans(), st.sampled_from(["LAST", "FIRST", "312", "ZXZ", "123"]))
    def test_every_spelling_gives_the_same_turn(self, write, seed, body_is_a, from_body, form):
        body_to_frame = Rotation.random(rng=seed)
        written = body_to_frame.inv() if from_body else body_to_frame
        keys = {"REF_FRAME_A": "SC_BODY_1", "REF_FRAME_B": "EME2000"} if body_is_a else {}
        keys["ATTITUDE_DIR"] = "A2B" if body_is_a == from_body else "B2A"
        if form in ("LAST", "FIRST"):
            text = aem(written.as_quat(scalar_first=form == "FIRST"), QUATERNION_TYPE=form, **keys)
        else:
            angles_deg = written.as_euler(form.translate(str.maketrans("123", "XYZ")), degrees=True)
            text = aem(angles_deg, ATTITUDE_TYPE="EULER_ANGLE", EULER_ROT_SEQ=form, **keys)
        assert Rotation.from_quat(rows_of(write(text))[QUATERNION].to_numpy()[0].copy()).approx_equal(body_to_frame)

    def test_xml_names_its_parts(self, write):
        keys = {"REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1", "ATTITUDE_DIR": "A2B", "TIME_SYSTEM": "UTC"}
        metadata = tags(keys | {"ATTITUDE_TYPE": "QUATERNION", "QUATERNION_TYPE": "FIRST"})
        state = tags({"EPOCH": "2025-060T12:00:00", "QC": 0.8, "Q1": 0.6, "Q2": 0, "Q3": 0})
        body = tags({"segment": tags({"metadata": metadata, "data": tags({"attitudeState": state})})})
        text = f'<?xml version="1.0" encoding="UTF-8"?>\n<aem version="1.0">{body}</aem>'
        assert rows_of(write(text.encode("utf-16")))[QUATERNION].to_numpy().tolist() == [[0.6, 0, 0, 0.8]]
        with pytest.raises(InputError, match="lacks an element"):
            read_file(write(text.replace("<Q2>0</Q2>", "")))

    def test_frames_never_share_columns(self, write):
        recording = read_file(write("".join(aem([0, 0, 0, 1], REF_FRAME_A=f) for f in ("EME2000", "ITRF-93", "TOD"))))
        assert len({name for part in recording.parts for name in part.block.columns}) == 15
        assert [re.findall('frame = "(.*)"', note) for note in recording.notes] == [["gcrs"], ["itrs"], []]

    def test_our_own_reads_back(self, write, tmp_path):
        results = {"analyses": {"attitude": {"verdict": "good"}}, "provenance": {"mission": {"name": "SAT"}}}
        write(json.dumps(results), "results.json")
        time, xyzw = after(np.r_[0:50, 900:950]), Rotation.random(100, rng=1).as_quat()
        table = pa.table({"time": time} | {f"q_{part}": xyzw[:, index] for index, part in enumerate("xyzw")})
        table = table.replace_schema_metadata({"frame": "gcrs", "clock_offset_s": "0"})
        pq.write_table(table, write("", "series/attitude.parquet"))
        rows = rows_of(write(attitude_aem(tmp_path)))
        assert rows.index.tolist() == time.astype(int).tolist()
        assert rows.filter(like="sc_body_1_to_icrf_q").to_numpy() == pytest.approx(xyzw, abs=1e-12)


class TestColumns:
    @pytest.mark.parametrize(("system", "ahead_s"), [("UTC", 0), ("TAI", 37), ("gps", 18), ("TT", 69.184)])
    def test_states_come_in_utc_with_units(self, write, system, ahead_s):
        (part,) = read_file(write(oem(segment([0, 60], ahead_s=ahead_s, TIME_SYSTEM=system)))).parts
        assert part.block.rows.index.tolist() == after([0, 60]).astype(int).tolist()
        assert (part.block.units["eme2000_pos_x_km"], part.block.units["eme2000_vel_z_km_s"]) == ("km", "km/s")

    def test_a_time_setting_is_not_applied_on_top(self, write):
        with pytest.raises(InputError, match="states its own times"):
            read_file(write(aem([0, 0, 0, 1])), Source(time={"scale": "gps"}))

    @pytest.mark.parametrize(
        ("text", "complaint"),
        [
            (aem([0, 0, 0, 1], TIME_SYSTEM="MET"), "TIME_SYSTEM is 'MET'"),
            (aem([0, 0, 0, 1], QUATERNION_TYPE=None), "no QUATERNION_TYPE"),
            (aem([0, 0, 0, 1], ATTITUDE_DIR=None), "no ATTITUDE_DIR"),
            (aem([0, 0, 1]), "line 11: it has 3 numbers"),
            (aem([0, 0, 0, "nan"]), "not a number"),
            (aem([0, 0, 0, 1], "2025-366T00:00:00"), "is no date"),
            (aem([0, 0, 0, 1]).removesuffix("DATA_STOP\n"), "it is cut"),
            (aem([0, 0, 0], ATTITUDE_TYPE="EULER_ANGLE", EULER_ROT_SEQ="331"), "no sequence"),
            (aem([0, 0, 0, 1], OBJECT_ID="A") + aem([0, 0, 0, 1], OBJECT_ID="B"), "several objects"),
            (oem(segment([0, 60], STOP_TIME=after(120)))[:-9], "may be cut"),
            ("CCSDS_OMM_VERS = 2.0\n", r"under \[orbit\]"),
            ("CCSDS_OPM_VERS = 2.0\n", "CCSDS OPM"),
        ],
    )
    def test_a_fault_is_named(self, write, text, complaint):
        with pytest.raises(InputError, match=complaint):
            read_file(write(text))


class TestOrbit:
    @pytest.mark.parametrize(("frame", "name"), [("gcrs", "GCRF"), ("teme", "TEME"), ("itrs", "ITRF2014")])
    @pytest.mark.parametrize(("step_s", "within_m"), [(60, 2), (240, 120), (390, 1000)])
    def test_it_follows_the_truth(self, orbit_from, frame, name, step_s, within_m):
        found, time = orbit_from(oem(segment(np.r_[0:6400:step_s], frame, REF_FRAME=name))), after(np.r_[0:6000:7])
        error_m = found.position_m(time, "itrs") - TRUTH.position_m(time, "itrs")
        assert np.linalg.norm(error_m, axis=1).max() < within_m
        assert len(found.provenance["oem"]["sha256"]) == 64

    def test_it_is_not_known_beyond_or_between(self, orbit_from):
        first = segment(np.r_[0:601:60], USEABLE_START_TIME=after(100))
        found = orbit_from(oem(first, segment(np.r_[660:901:60, 2000:2121:60])))
        known = {99: False, 100: True, 600: True, 601: False, 900: True, 901: False, 2000: True, 2121: False}
        assert np.isfinite(found.position_m(after(list(known)), "gcrs")[:, 0]).tolist() == list(known.values())

    def test_a_jump_between_segments_is_no_velocity(self, orbit_from):
        orbit, time = orbit_from(oem(segment([0, 60]), segment([60, 120], moved_km=5))).propagator, after([59.9, 60])
        assert velocity_gcrs_m_s(orbit, time) == pytest.approx(velocity_gcrs_m_s(TRUTH, time), abs=0.1)
        assert (orbit.position_m(time, "gcrs") - TRUTH.position_m(time, "gcrs"))[:, 0] == pytest.approx([0, 5e3], abs=1)

    def test_a_wild_state_is_not_followed(self, orbit_from):
        notes, moved_km = Notes(), np.eye(11)[5][:, None] * 20
        found = orbit_from(oem(segment(np.r_[0:601:60], moved_km=moved_km)), notes)
        assert np.isnan(found.position_m(after([230, 250, 300, 350, 370]), "gcrs")[:, 0]).tolist() == [0, 1, 1, 1, 0]
        assert "In 2 steps" in notes[0]

    def test_no_step_spans_a_leap_second(self, orbit_from):
        leap = np.datetime64("2017-01-01", "ns")
        ahead_s = (leap - START) / np.timedelta64(1, "s") - 450
        found = orbit_from(oem(segment(np.r_[0:901:300], ahead_s=ahead_s)))
        time = leap + np.array([-300, 0, 300], "timedelta64[s]")
        assert np.isnan(found.position_m(time, "gcrs")[:, 0]).tolist() == [False, True, False]

    @pytest.mark.parametrize(
        ("changes", "complaint"),
        [
            ({"CENTER_NAME": "Moon"}, "'MOON'"),
            ({"REF_FRAME": "TOD"}, "'TOD'"),
            ({"REF_FRAME": "TEME", "REF_FRAME_EPOCH": "2020-001T00:00:00"}, "REF_FRAME_EPOCH"),
            ({"TIME_SYSTEM": "UT1"}, "'UT1'"),
            ({"factors": 1e3}, "no orbit"),
            ({"factors": [1, 1, 1, 0, 0, 0]}, "velocities do not lead"),
            ({"time_s": [0, 1800, 3600]}, "1,800 s or more apart"),
            ({"time_s": [0, 120, 60]}, "earlier than the last"),
        ],
    )
    def test_what_cannot_be_honoured_is_refused(self, orbit_from, changes, complaint):
        with pytest.raises(InputError, match=complaint):
            orbit_from(oem(segment(**{"time_s": [0, 60, 120]} | changes))).position_m(after([1]), "gcrs")


def omm_forms(keys):
    return [
        f"CCSDS_OMM_VERS = 2.0\n{pairs(keys)}",
        f"<ndm><omm><body><segment>{tags(keys)}</segment></body></omm></ndm>",
        json.dumps([keys]),
        f"{','.join(keys)}\r\n{','.join(keys.values())}\r\n",
    ]


class TestElements:
    @pytest.mark.parametrize("text", omm_forms(ELEMENTS))
    def test_each_form_flies_as_the_tle(self, write, text):
        path, time = write(text.encode("utf-8-sig")), after([0, 86400])
        for sets in (read_element_sets(path), read_tles(path)):
            assert TleOrbit(sets).position_m(time, "teme") == pytest.approx(TRUTH.position_m(time, "teme"), abs=0.02)

    @pytest.mark.parametrize("text", omm_forms(ELEMENTS | {"ECCENTRICITY": ".000371923", "NORAD_CAT_ID": "799501621"}))
    def test_digits_past_a_tles_are_kept(self, write, text):
        assert read_element_sets(write(text))[0].ecco == 0.000371923

    @pytest.mark.parametrize(
        ("changes", "complaint"),
        [
            ({"MEAN_ELEMENT_THEORY": "SGP4-XP"}, "'SGP4-XP'"),
            ({"EPHEMERIS_TYPE": "4"}, "EPHEMERIS_TYPE"),
            ({"REF_FRAME": "EME2000"}, "'EME2000'"),
            ({"BSTAR": None}, "no BSTAR"),
            ({"INCLINATION": "1.7 [rad]"}, "'rad'"),
            ({"NORAD_CAT_ID": "5"}, "this is satellite '5'"),
        ],
    )
    def test_other_elements_are_refused(self, write, changes, complaint):
        with pytest.raises(InputError, match=complaint):
            read_element_sets(write(omm_forms(ELEMENTS)[0] + f"CCSDS_OMM_VERS = 2.0\n{pairs(ELEMENTS | changes)}"))


@settings(with_files, max_examples=200)
@given(
    st.sampled_from([oem(segment([0, 60, 120])), aem([0, 0, 0, 1]), *omm_forms(ELEMENTS)]),
    st.floats(0, 1),
    st.sampled_from([0, 1, 7, 40, 9999]),
    st.sampled_from(["", "\n", "=", "9", "e999", "<", '"', "\xe9", ",", "\nMETA_START\n", "\nDATA_STOP\n"]),
)
def test_damage_ends_in_a_message_or_a_result(write, text, where, lost, added):
    at = int(where * len(text))
    path = write(text[:at] + added + text[at + lost :])
    try:
        (read_element_sets if "MEAN_MOTION" in text else read_file)(path)
    except InputError as error:
        assert error.remedy
