"""The logs of a simulated pass as tables with stamps, and those as files that the mission file reads."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.arrays import Floats, Mask
from ingest.errors import InputError, quoted
from ingest.part import Part
from ingest.recording import Recording
from ingest.settings import Source, TimeSettings, source_for, time_zone, unit_ns
from ingest.tables.arrays import entry_name, shapes_of
from ingest.times.elapsed import origin_ns
from ingest.times.stamps import SECOND_NS, Nanoseconds, from_utc
from pipelines.core.display import as_cell_text
from pipelines.reporting.export import iso_times
from pipelines.studies.simulation.scenario_values import Gaps
from pipelines.studies.simulation.sensors import logs_of
from pipelines.studies.simulation.setup import SimulationSetup
from pipelines.studies.simulation.true_pass import TruePass

MAIN_FILE, STAMPS_FILE = "telemetry.csv", "stamps.fits"


@dataclass(frozen=True, eq=False)
class Tables:
    """The logged tables by file name, each indexed by nanoseconds. An undated run has one, which counts from zero."""

    setup: SimulationSetup
    rows: dict[str, pd.DataFrame]
    dated: bool

    def recordings(self) -> list[Recording]:
        """The recordings that writing these files and reading them back would give."""
        recordings = []
        for name, rows in self.rows.items():
            part = Part.of(name, rows)
            recordings.append(Recording(Path(name), name, {}, self.dated, [part], {"rows": len(rows)}, []))
        return recordings

    def files(self) -> dict[str, bytes]:
        """The files' contents by name, each in the format of the [[source]] that its name fits."""
        sources = self.setup.mission.source
        return {
            name: _as_file(self.setup, name, rows, source_for(Path(name), sources)) for name, rows in self.rows.items()
        }


def tables_of(true_pass: TruePass) -> Tables:
    """Logs that share their stamps share a file."""
    setup, scenario, time_s = true_pass.setup, true_pass.setup.scenario, true_pass.world.time_s
    settings = source_for(Path(MAIN_FILE), setup.mission.source).time
    dated = settings.since is not None or not (settings.elapsed or settings.rate_hz)
    true_ns = (true_pass.world.time - (np.datetime64(0, "ns") if dated else true_pass.world.time[0])).astype(np.int64)
    in_pass = (np.arange(len(time_s)) <= setup.rows_in(scenario.duration_s)) & ~_in_gaps(time_s, scenario.gaps_s)
    if scenario.stamps and not dated:
        raise setup.fault(
            "stamps", "only dated stamps can be cut.", "Give the mission's source a date, or leave it out."
        )
    jitter_s = setup.jitter_s(len(time_s))
    groups: dict[tuple[bool, int, float, bool], dict[str, Floats]] = {}
    for log in logs_of(true_pass):
        late_s = (log.sampled.delay_s or 0.0) - (0.0 if log.on_true_time else scenario.clock_offset_s)
        every, is_cut = (
            setup.rows_in(log.sampled.period_s or scenario.period_s),
            bool(scenario.stamps) and not log.on_true_time,
        )
        group = groups.setdefault((log.has_images, every, late_s, is_cut), {})
        taken_s, half_s = time_s - log.lag_s + (0.0 if log.on_true_time else jitter_s), log.interval_s / 2
        is_missing = _in_gaps(time_s, log.sampled.gaps_s) | (taken_s < half_s) | (taken_s > time_s[-1] - half_s)
        for name, values in log.columns.items():
            if any(name in columns for columns in groups.values()):
                cause = f"column {quoted(name)} would hold two things."
                raise InputError(setup.mission_file.path, cause, "Give each sensor and signal columns of its own.")
            group[name] = np.where(is_missing, np.nan, values)
    tables = []
    for (_, every, late_s, is_cut), columns in sorted(groups.items(), key=lambda pair: pair[0][:2]):
        kept = in_pass & (np.arange(len(time_s)) % every == 0)
        stamps_ns = cut_stamps_ns(true_pass, late_s) if is_cut else true_ns + round(late_s * SECOND_NS)
        tables.append(pd.DataFrame(columns, stamps_ns)[kept].dropna(how="all"))
    if not (tables := [table for table in tables if len(table)]):
        raise setup.fault("gaps_s", "nothing is left to log.", "Give the mission a sensor, and leave it some time.")
    if not dated:
        tables = [pd.concat(tables, axis=1, sort=True)]
    names = [MAIN_FILE.replace(".", f"-{number}.") if number > 1 else MAIN_FILE for number in range(1, len(tables) + 1)]
    if dated and any(shapes_of(tables[-1].columns).values()):
        names[-1] = STAMPS_FILE
    return Tables(setup, dict(zip(names, tables, strict=True)), dated)


def cut_stamps_ns(true_pass: TruePass, late_s: float) -> Nanoseconds:
    """The stamp of each row under the scenario's [stamps], for a log that is stamped `late_s` after true time."""
    setup, time = true_pass.setup, true_pass.world.time
    read_ns = time.astype(np.int64) + np.rint(SECOND_NS * (late_s + setup.jitter_s(len(time)))).astype(np.int64)
    cut_ns = round(SECOND_NS * setup.scenario.stamps.cut_to_s) if setup.scenario.stamps else 1
    return np.asarray(read_ns // cut_ns * cut_ns)


def _in_gaps(time_s: Floats, gaps_s: Gaps) -> Mask:
    inside = np.zeros(len(time_s), bool)
    for start_s, end_s in gaps_s:
        inside[slice(*np.searchsorted(time_s, [start_s, end_s]))] = True
    return inside


def _as_file(setup: SimulationSetup, name: str, rows: pd.DataFrame, source: Source) -> bytes:
    def refuse(cause: str) -> InputError:
        remedy = f"Make its files pattern pass over {name}."
        return InputError(setup.mission_file.at("source"), f"{name} would be read with it, and {cause}.", remedy)

    for column in (column for column in rows if not str(column).startswith(source.prefix)):
        raise refuse(f"column {quoted(column)} does not have its prefix")
    if source.xtce or source.decoder or source.time.since == "jd":
        raise refuse("packets and Julian dates are not simulated")
    time_ns = rows.index.to_numpy(np.int64) - round(source.offset_s * SECOND_NS)
    if rate_hz := source.time.rate_hz:
        counted_ns = _since_origin_ns(time_ns, source.time)
        if np.abs(counted_ns - np.arange(len(rows)) * SECOND_NS / rate_hz).max() > 1000:
            raise refuse(f"its rows do not run at rate_hz = {rate_hz:g} from the source's start, without a gap")
    stamps = {} if rate_hz else dict(_time_columns(time_ns, source))
    if name == STAMPS_FILE:
        return _as_fits(stamps, rows.rename(columns=lambda column: column.removeprefix(source.prefix)))
    values = {as_cell_text(str(column).removeprefix(source.prefix)): rows[column].to_numpy() for column in rows}
    separator, decimal = (";", ",") if source.decimal == "," else (",", ".")
    table = pd.DataFrame({**stamps, **values})
    return table.to_csv(index=False, sep=separator, decimal=decimal, float_format="%.10g", lineterminator="\n").encode()


def _as_fits(stamps: dict[str, list[str]], rows: pd.DataFrame) -> bytes:
    from astropy.io import fits

    columns: dict[str, np.ndarray] = {name: np.array(cells, "S") for name, cells in stamps.items()}
    for name, shape in shapes_of(rows.columns).items():
        entries = [entry_name(name, index) for index in np.ndindex(shape)] if shape else [name]
        columns[name] = rows[entries].to_numpy(np.float32 if shape else float).reshape(-1, *shape)
    records = np.empty(len(rows), [(name, values.dtype, values.shape[1:]) for name, values in columns.items()])
    for name, values in columns.items():
        records[name] = values
    fits.BinTableHDU(records).writeto(buffer := io.BytesIO())
    return buffer.getvalue()


def _since_origin_ns(utc_ns: Nanoseconds, settings: TimeSettings) -> Nanoseconds:
    return from_utc(utc_ns, settings.time_scale) - origin_ns(settings.since, settings.time_scale)


def _time_columns(utc_ns: Nanoseconds, source: Source) -> Iterator[tuple[str, list[str]]]:
    settings = source.time
    if not settings.elapsed:
        label = from_utc(utc_ns, settings.time_scale).astype("datetime64[ns]")
        local = pd.to_datetime(label, utc=True).tz_convert(time_zone(settings.zone or "UTC"))
        yield settings.column or "time", list(local.strftime(settings.format) if settings.format else iso_times(label))
        return
    # Whole counts of each coarse unit, and the rest in the finest.
    *coarse, (finest, unit) = sorted(settings.elapsed.items(), key=lambda pair: -unit_ns(pair[1]))
    rest_ns = _since_origin_ns(utc_ns, settings)
    for column, size in coarse:
        whole, rest_ns = np.divmod(rest_ns, int(unit_ns(size)))
        yield column, list(map(str, whole))
    size_ns = unit_ns(unit)
    counts = (int(rest) / size_ns for rest in rest_ns)
    yield finest, [str(n) if n.denominator == 1 else str(float(n)).replace(".", source.decimal or ".") for n in counts]
