"""Two real missions, as far as their data go. They have no truth, so days are compared with each other.

python -m benchmarks.real_missions SUCHAI_FOLDER INNOCUBE_FOLDER

Each folder holds the public files that docs/accuracy.md names, and a mission.toml for them.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import pipelines
from analysis.arrays import length, unit
from analysis.environment.sun import sun_gcrs_m
from analysis.filtering.robust import robust_sigma

SUCHAI_DAYS = {"August": "gyros-S3-240823-full.xlsx", "December": "S3-gyros-11122023.xlsx"}
SUN_CELLS = {"sun2": 8, "sun3": 9, "sun4": 10}
"""Each one's column in the workbooks."""


def analysed(files, folder, scratch):
    return pipelines.run(files, mission=folder / "mission.toml", out=scratch / "out", archive=scratch / "archive")


def show(run, analysis, name, factor=1.0, entries=np.ravel):
    result = run.results[analysis]
    if (found := result.parameters.get(name)) is None:
        return f"{result.verdict}: none"
    pairs = zip(entries(factor * found.value), entries(factor * found.sigma), strict=True)
    return f"{result.verdict}: " + ", ".join(f"{value:.4g} ± {sigma:.2g}" for value, sigma in pairs)


def sun_cells(workbook, series):
    """Each cell's normal, and how far its readings are from the cosine law, in degrees where that law is steepest.

    The fit of the attitude never sees the cells. Their gains and normals are not published, so they are fitted here.
    """
    table = pd.read_excel(workbook, header=None, engine="calamine").apply(pd.to_numeric, errors="coerce").dropna()
    table = table.drop_duplicates(1).set_index(1)
    time = series["time"].dt.tz_localize(None).to_numpy("datetime64[ns]")
    attitude = Rotation.from_quat(series.filter(regex="^q_").to_numpy(copy=True))
    sun_body = attitude.inv().apply(unit(sun_gcrs_m(time)))
    for name, column in SUN_CELLS.items():
        counts = table[column].reindex(time.astype("datetime64[s]").astype(np.int64)).to_numpy()
        # The Earth's light gives up to a third of the Sun's.
        if np.sum(is_lit := counts > 0.4 * np.nanmax(table[list(SUN_CELLS.values())])) < 100:
            continue
        rows, lit = sun_body[is_lit], counts[is_lit]
        start = np.linalg.lstsq(rows, lit)[0]
        fit = least_squares(lambda cell, rows=rows, lit=lit: rows @ cell - lit, start, loss="soft_l1", f_scale=10)
        off_deg = np.degrees(robust_sigma(fit.fun[:, None])[0] / length(fit.x))
        yield f"{name}: {is_lit.sum()} rows, normal {unit(fit.x).round(2)}, peak {length(fit.x):.0f}, {off_deg:.1f} deg"


def main(suchai, innocube):
    for day, name in SUCHAI_DAYS.items():
        with tempfile.TemporaryDirectory() as scratch:
            run = analysed([suchai / name], suchai, Path(scratch))
            series = pd.read_parquet(run.out / "series/attitude.parquet").dropna()
        sigma_deg = np.degrees(series.filter(regex="^sigma_").median().to_numpy())
        print(f"\nSUCHAI-3, {day}\n  attitude sigma, deg: {sigma_deg.round(1)}")
        print("  hard iron, nT:", show(run, "magcal", "bias"))
        print("  gyro bias, deg/s:", show(run, "attitude", "gyro_bias", np.degrees(1)))
        print("  gyro scale:", show(run, "attitude", "gyro_matrix", entries=np.diag))
        print("  inertia:", show(run, "inertia", "inertia_over_trace", entries=np.diag))
        print("  dipole:", show(run, "dipole", "constant"))
        print("", *sun_cells(suchai / name, series), sep="\n  ")
    for rates in sorted(innocube.glob("*/*/Rates-*")):
        with tempfile.TemporaryDirectory() as scratch:
            run = analysed([rates, *rates.parent.glob("RW Speeds-*")], innocube, Path(scratch))
        print(f"\nInnoCube, {rates.parent.name}")
        print("  moments over a wheel's:", show(run, "inertia", "inertia_over_wheel", entries=np.diag))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
