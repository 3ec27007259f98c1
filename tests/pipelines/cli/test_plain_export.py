from pathlib import Path


def test_plain_export_has_units_in_the_header(postpass):
    Path("pass.csv").write_text("time,x,n\n2025-03-01T12:00:00Z,1.5 uT,2\n")
    assert postpass("ingest pass.csv").exit_code == 0
    assert postpass("export --plain").stdout.splitlines() == ["time,x [uT],n", "2025-03-01T12:00:00Z,1.5,2.0"]
