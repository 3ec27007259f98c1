import datetime as dt

import numpy as np
import pytest
from astropy.time import Time

from ingest import InputError, Source, read_file
from ingest.times.strays import find_strays


@pytest.fixture
def read(write):
    def read(*cells, header="t", offset_s=0.0, **time):
        path = write(f"{header};x\n" + "".join(f"{cell};{k}\n" for k, cell in enumerate(cells)))
        return read_file(path, Source(time=time, offset_s=offset_s))

    return read


def first_time(recording):
    return np.datetime64(int(recording.parts[0].block.rows.index[0]), "ns")


@pytest.mark.parametrize(
    "cell",
    [
        "2025-03-14T13:05:09.25Z",
        "2025-03-14 13:05:09.250 UTC",
        "2025-03-14T15:05:09.25+02:00",
        "2025-03-14 08:05:09,25 -0500",
        "2025/03/14 13:05:09.25",
        "2025-03-14/13:05:09.250000",
        "2025-073T13:05:09.25",
        "2025-073-13:05:09.25",
        "20250314T130509.25Z",
        "14.03.2025 13:05:09.25",
        "3/14/2025 1:05:09.25 PM",
        "14 Mar 2025 13:05:09.25",
    ],
)
def test_spellings_are_found(read, cell):
    assert first_time(read(cell)) == np.datetime64("2025-03-14T13:05:09.25")


def test_date_and_time_may_be_two_columns(read):
    assert first_time(read("2025-03-14;13:05:09", header="Date;Time")) == np.datetime64("2025-03-14T13:05:09")


def test_day_or_month_first_is_not_guessed(read):
    with pytest.raises(InputError, match=r"line 2.*01 February 2024 or 02 January 2024.*\n.*format"):
        read("01/02/2024 10:00:00")
    assert first_time(read("01/02/2024 10:00:00", format="%d/%m/%Y %H:%M:%S")) == np.datetime64("2024-02-01T10:00")
    assert first_time(read("12/02/2024 23:59:59", "13/02/2024 00:00:00")) == np.datetime64("2024-02-12T23:59:59")


def test_no_zone_is_utc_and_says_so(read):
    assert "read as UTC" in read("2025-07-01 12:00:00").notes[0]
    local = read("2025-07-01 12:00:00", zone="Europe/Berlin")
    assert (first_time(local), local.notes) == (np.datetime64("2025-07-01T10:00"), [])
    assert first_time(read("2025-07-01T12:00:00Z", zone="+02:00")) == np.datetime64("2025-07-01T12:00")


@pytest.mark.parametrize(
    ("cell", "settings", "complaint"),
    [
        ("2025-10-26 02:30:00", {"zone": "Europe/Berlin"}, "twice or never"),
        ("2025-02-30 02:30:00", {}, "not a date"),
        ("2025-02-03 25:30:00", {}, "not a time of day"),
        ("2025-02-03 02:30:00 CET", {}, "not a date and time"),
        ("9999-02-03 02:30:00", {}, "not a date"),
    ],
)
def test_a_bad_stamp_is_refused_with_its_line(read, cell, settings, complaint):
    with pytest.raises(InputError, match=f"line 3, column t: .*{complaint}"):
        read("2025-02-03 01:00:00", cell, **settings)


def test_a_number_is_never_guessed_to_be_a_time(read):
    with pytest.raises(InputError, match=r'\n.*elapsed = \{ "timestamp" = "s" \}'):
        read(1700000000, header="timestamp")


@pytest.mark.parametrize(
    ("cell", "unit", "since", "expected"),
    [
        ("1700000000.1", "s", "unix", "2023-11-14T22:13:20.1"),
        ("1700000000123456789", "ns", "unix", "2023-11-14T22:13:20.123456789"),
        ("1.5", "d", "j2000", "2000-01-03T00:00"),
        ("32768", "1/65536 s", dt.datetime(2020, 1, 1, tzinfo=dt.UTC), "2020-01-01T00:00:00.5"),
        ("-3", "10 ms", "2020-01-01T01:00:00+01:00", "2019-12-31T23:59:59.97"),
    ],
)
def test_elapsed_time_is_exact(read, cell, unit, since, expected):
    assert first_time(read(cell, elapsed={"t": unit}, since=since)) == np.datetime64(expected)


@pytest.mark.parametrize("week", [900, 1929, 1930, 2300])
def test_gps_week_and_second_agree_with_astropy(read, week):
    found = first_time(read(f"{week};100.5", header="w;s", elapsed={"w": "week", "s": "s"}, since="gps"))
    assert found == np.datetime64(Time(week * 604800 + 100.5, format="gps").utc.isot)


def test_terrestrial_time_agrees_with_astropy(read):
    expected = Time(2451545.0, 8000.0, format="jd", scale="tt").utc.isot
    assert first_time(read(8000, elapsed={"t": "d"}, since="j2000", scale="tt")) == np.datetime64(expected)


def test_a_leap_second_does_not_run_into_the_next_day(read):
    assert first_time(read("2016-12-31T23:59:60.5Z")) == np.datetime64("2016-12-31T23:59:59.999999999")


def test_milliseconds_read_as_seconds_are_refused(read):
    with pytest.raises(InputError, match=r"line 2.*centuries away"):
        read(1700000000000, elapsed={"t": "s"}, since="unix")


def test_a_rate_with_no_date_is_an_undated_run_and_takes_an_offset(read):
    recording = read(5, 5, 5, rate_hz=4, offset_s=-1.0)
    assert not recording.dated
    assert recording.parts[0].block.rows.index.tolist() == [-1_000_000_000, -750_000_000, -500_000_000]


def test_odd_rows_are_counted_and_a_stray_does_not_stretch_the_span(read):
    recording = read(5, 100000, 100001, 100001, 100003, 100002, "", 100004, 100005, elapsed={"t": "s"}, since="unix")
    assert recording.counts == {"rows": 8, "empty": 0, "without_time": 1, "repeated": 1, "unordered": 1, "stray": 1}
    assert recording.span_ns == (100000 * 10**9, 100005 * 10**9)
    assert "on line 2" in recording.notes[-1]


@pytest.mark.parametrize(
    "time_s",
    [np.r_[0:100, 50000:50010], np.r_[0:100, 20000, 50000:50100], np.arange(20) ** 4 * 1000, np.r_[0:100, 400]],
    ids=["a second, short pass", "a beacon between passes", "sparse beacons", "a short gap"],
)
def test_real_data_are_not_strays(time_s):
    assert not find_strays(time_s * 10**9).any()


def test_rows_from_before_the_clock_was_set_are_strays_however_many():
    assert find_strays(np.r_[0:50, 1_700_000_000:1_700_001_000] * 10**9).tolist() == [True] * 50 + [False] * 1000


@pytest.mark.parametrize(
    ("since", "cell"), [("jd", "2460749.04524595"), ("mjd", "60748.54524594907"), ("spreadsheet", "45730,545245949")]
)
def test_days_since_the_usual_epochs(read, since, cell):
    found = first_time(read(cell, elapsed={"t": "d"}, since=since))
    assert abs(found - np.datetime64("2025-03-14T13:05:09.250")) < np.timedelta64(1, "us")


def test_a_counter_that_wraps(read):
    ticks = np.r_[60_000:200_000:1000, 240_000:270_000:1000]
    recording = read(*(ticks % 65536), elapsed={"t": "ms"}, wraps={"t": 65536})
    assert np.array_equal(recording.parts[0].block.rows.index, ticks * 10**6)
    assert sum("wraps on line" in note for note in recording.notes) == 4


def test_an_undated_count_that_starts_again_is_refused(read):
    with pytest.raises(InputError, match=r"(?s)starts again \(on line 52, 102\).*wraps"):
        read(*range(50), *range(50), *range(30), elapsed={"t": "s"})


def test_a_clock_that_resets_twice(read):
    good = 1_740_000_000 + np.arange(60)
    recording = read(*good[:30], *range(80), *range(50), *good[30:], elapsed={"t": "s"}, since="unix")
    (part,) = recording.parts
    assert (len(part.block.rows), len(part.strays)) == (60, 130)
    stretches = [note.split(" (")[0] for note in recording.notes if "not set" in note]
    assert stretches == ["the clock was not set on lines 32 to 111", "the clock was not set on lines 112 to 161"]
    with pytest.raises(InputError, match="starts again"):
        read(*range(80), *range(50), elapsed={"t": "s"}, since="unix")


def test_a_mission_that_flew_across_an_epoch_keeps_its_rows(read):
    assert read(*range(-200_000, 200_000, 5000), elapsed={"t": "s"}, since="j2000").counts["stray"] == 0
