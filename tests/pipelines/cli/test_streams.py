import os
import subprocess
import sys
from pathlib import Path

import pytest

VERSION = [sys.executable, "-c", "from pipelines.cli import main; main()", "--version"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs /dev/full")
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
def test_lost_output_is_an_error_with_no_traceback(redirection):
    done = subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *VERSION], capture_output=True, check=False)
    assert done.returncode == 2
    assert done.stderr.startswith(b"error: standard output cannot be written")


def test_a_reader_may_stop_early():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(VERSION, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
