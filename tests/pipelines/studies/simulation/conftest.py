from dataclasses import replace
from pathlib import Path

import pytest

from pipelines.studies.simulation.setup import SHIPPED, load_setup


@pytest.fixture
def setup(write):
    """A shipped scenario with changes. `mission` holds pairs of old and new text for its mission file."""

    def setup(name, *changes, seed=0, mission=()):
        text = (
            (SHIPPED / name / "mission.toml")
            .read_text()
            .replace("orbit.tle", (SHIPPED / name / "orbit.tle").as_posix())
        )
        for old, new in mission:
            assert old in text
            text = text.replace(old, new, 1)
        return replace(load_setup(Path(name), write(text, "mission.toml"), changes), seed=seed)

    return setup
