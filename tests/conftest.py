import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    """The tests already fill the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def reference_sets():
    """Other people's reference data, which the repository may not hold."""
    folder = ROOT.parent / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("../shared/samples is not here")
    return folder


@pytest.fixture
def write(tmp_path):
    def write(content, name="pass.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def sample(tmp_path):
    """A copy of a sample pass."""
    return lambda name: shutil.copytree(ROOT / "telemetry_samples" / name, tmp_path / name)
