"""Every channel of the sample missions is damaged in each way. Each result must then be right, or not good."""

import shutil
import zlib
from functools import cache

import numpy as np
import pandas as pd
import pytest
import tomlkit

from tests.pipelines.checks.test_check import SAMPLES, STOPS, results_of

pytestmark = pytest.mark.usefixtures("no_plots")
GOOD = {
    "survey-35kg": {"magcal", "attitude", "dipole"},
    "tumbling-3u": {"attitude", "dipole"},
    "tumbling-2u": {"magcal"},
    "helmholtz-bench": {"magcal"},
}
ESTIMATES = ("magcal", "attitude", "inertia", "dipole")
"""The other analyses describe a pass, and have figures with no sigma."""
BRIEF = ("fill", "spike", "frozen", "copies")
"""So little is lost to these that whatever was good must stay so."""


def channels_of(folder):
    sections = tomlkit.parse((folder / "mission.toml").read_text()).unwrap()
    sections = [each for each in sections.values() if isinstance(each, dict)]
    regressors = sorted({name for each in sections for name in each.get("regressors", ())})
    return [each["columns"] for each in sections if "columns" in each] + [[name] for name in regressors]


def damaged(values, kind, rng, rows):
    """`rows` is how many of them the run uses."""
    stretch = slice(first := rng.integers(rows // 10, rows * 8 // 10), first + max(rows // 50, 8))
    axis = rng.integers(values.shape[1])
    if kind == "fill":
        values[rng.integers(rows, size=3)] = rng.choice([-999999, 2**31 - 1])
    elif kind == "spike":
        values[first, axis] += 50 * np.abs(values).max()
    elif kind == "frozen":
        values[stretch] = values[first]
    elif kind == "zeros":
        values[stretch] = 0
    elif kind == "clipped":
        values[:, axis] = np.minimum(values[:, axis], np.quantile(values[:rows, axis], 0.97))
    elif kind == "alternating" and values.shape[1] == 3:
        values[::2] += 0.1 * values.std(axis=0)
    return values


def damage(folder, sample, kind):
    rng = np.random.default_rng(zlib.crc32(f"{sample} {kind}".encode()))
    for path in sorted(folder.glob("*.csv.gz")):
        table = pd.read_csv(path)
        is_dated = table.iloc[:, 0].dtype.kind not in "if"
        time = pd.to_datetime(table.iloc[:, 0]) if is_dated else table.iloc[:, 0]
        is_used = (time - time[0]).dt.total_seconds() <= STOPS[sample] if STOPS[sample] else time.notna()
        for columns in (each for each in channels_of(folder) if each[0] in table):
            known = table[columns].notna().all(axis=1)
            table[columns] = table[columns].astype(float)
            values = table.loc[known, columns].to_numpy(copy=True)
            table.loc[known, columns] = damaged(values, kind, rng, int((known & is_used).sum()))
        if kind == "copies" and path.name != "gnss.csv.gz":
            later = time + (pd.Timedelta(milliseconds=2) if is_dated else 0.002)
            both = pd.concat([table.assign(**{table.columns[0]: each}) for each in (time, later)])
            table = both.sort_values(table.columns[0])
        table.to_csv(path, index=False, date_format="%Y-%m-%dT%H:%M:%S.%fZ")


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return cache(lambda name: results_of(shutil.copytree(SAMPLES / name, tmp_path_factory.mktemp("s") / name), name))


@pytest.mark.long
@pytest.mark.parametrize("kind", [*BRIEF, "zeros", "clipped", "alternating"])
@pytest.mark.parametrize("name", GOOD)
def test_damage_gives_no_wrong_number(sample, sound, name, kind):
    damage(folder := sample(name), name, kind)
    results, before = results_of(folder, name).results, sound(name).results
    for checked in (before, results) if kind in BRIEF else (before,):
        assert {each: checked[each].reasons for each in GOOD[name] if checked[each].verdict != "good"} == {}
    for analysis in ESTIMATES:
        result = results[analysis]
        for parameter, right in before[analysis].parameters.items() if result.verdict == "good" else ():
            if (found := result.parameters.get(parameter)) is not None:
                assert np.all(np.abs(found.value - right.value) <= 5 * np.hypot(found.sigma, right.sigma)), parameter
            elif parameter.startswith("coefficient"):  # a term that is dropped goes up as zero
                assert np.all(np.abs(right.value) < 10 * right.sigma), parameter
