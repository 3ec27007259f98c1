import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ingest import InputError
from ingest.tle import read_tles
from tests.simulated import TLE

FIRST, SECOND = TLE


@pytest.mark.parametrize(
    "text",
    [
        f"{FIRST}\n{SECOND}",
        f"\ufeff1KUNS-PF\r\n{FIRST}  \r\n\r\n  {SECOND}\r\n",
        f"0 SAT\n{FIRST}\n{SECOND}".replace(" ", "\u00a0"),
        f"SAT\r\n{FIRST}\r\n{SECOND}\r\n".encode("utf-16"),
        f"SAT \xe9\r\n{FIRST}\r\n{SECOND}\r\n\x1a".encode("cp1252"),
        f"{FIRST}\n{SECOND}".replace("-", "\u2212"),
        f"{FIRST}\n{SECOND}".replace("-", "\u2013"),
        f"<pre>SAT<br>{FIRST}<br/>{SECOND}</pre>".replace(" ", "&nbsp;"),
        f"> {FIRST}\n> {SECOND}",
        f"# {FIRST}\n{FIRST}\n{SECOND}",
        "\n".join(" ".join(line.split()) for line in TLE),
        " ".join(f"SAT 1 {FIRST} {SECOND}".split()),
    ],
)
def test_sets_are_read_with_or_without_a_name(write, text):
    assert read_tles(write(text)) == [TLE]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (f"{FIRST}\n{SECOND.replace('97.6', '97.7')}", "line 2: its checksum is 8 but its digits give 9"),
        (f"{' '.join(FIRST.split())}\n{SECOND}", "line 1: it has 6. characters"),
        (f"{FIRST}\n{' '.join(SECOND.split())}", "line 2: it has 6. characters"),
        (" ".join(f"{FIRST} {SECOND.replace('97.6', '97.7')}".split()), "line 1: its checksum"),
        (f"{FIRST[:62]}4{FIRST[63:68]}{(int(FIRST[68]) + 4) % 10}\n{SECOND}", "SGP4-XP"),
        (
            f"{FIRST}\n{SECOND.replace('  97.6000 ', ' 97.6000  ')}",
            "line 2: columns 9 to 16 should hold the inclination",
        ),
        (f"{FIRST}\n{SECOND[:40]}", "line 2: it has 40 characters"),
        (f"{FIRST}\n{SECOND[:10]}", "line 1: .*no whole line 2"),
        (f"{SECOND}\n{FIRST}", "line 1: line 1 of an element set"),
        (f"{FIRST}\n{SECOND.replace('99103', '99130')}", "line 2: this is satellite 99130"),
        ("<html>Not found</html>", "no two-line element set"),
    ],
)
def test_a_broken_set_is_refused_with_its_line(write, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_tles(write(text))


def test_vallados_sets_are_accepted_but_for_those_with_wrong_checksums(reference_sets, write):
    lines = [line for line in (reference_sets / "sgp4-vallado/SGP4-VER.TLE").read_text().splitlines() if line[0] != "#"]
    refused = []
    for first, second in zip(lines[::2], lines[1::2], strict=True):
        try:
            (lines,) = read_tles(write(f"{first}\n{second}"))
            assert read_tles(write("\n".join(" ".join(line.split()) for line in lines))) == [lines]
        except InputError as error:
            refused.append((first[2:7], "checksum" in error.cause))
    assert refused == [("33333", True), ("33334", True), ("33335", True)]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(st.integers(0, 138))
def test_a_lost_character_never_changes_the_elements(write, index):
    text = f"{FIRST}\n{SECOND}"
    try:
        assert read_tles(write(text[:index] + text[index + 1 :])) == [TLE]
    except InputError as error:
        assert error.remedy
