import pytest


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Syncing guards against power cuts only. A killed process loses nothing without it, and the tests gain much."""
    monkeypatch.setattr("os.fsync", lambda _: None)
