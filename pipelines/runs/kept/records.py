"""`results/` in the archive: a JSON file for each run. docs/archive.md describes it."""

import hashlib
import json
import os
import tomllib
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, model_validator

from analysis.arrays import Floats
from analysis.results import Parameter, Verdict
from ingest.errors import InputError
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.display import entry_names
from pipelines.core.findings import Finding
from pipelines.core.output_folder import write_whole
from pipelines.core.strict_json import to_json

FORMAT = 1
FOLDER = "results"
BY_RUN = "run"

Numbers = float | list[float | None] | list[list[float | None]] | None


class Stored(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)


class KeptParameter(Stored):
    value: Numbers
    sigma: Numbers
    unit: str

    @model_validator(mode="after")
    def _a_sigma_each(self) -> Self:
        if self.arrays.value.shape != self.arrays.sigma.shape:
            raise ValueError("the sigmas do not fit the values")
        return self

    @property
    def arrays(self) -> Parameter:
        return Parameter(np.array(self.value, float), np.array(self.sigma, float), self.unit)


class ParameterMeaning(Stored):
    """How a parameter's definition can differ from one fit to the next.

    `absorbs` names the terms that the fit dropped, whose mean effect is then in this parameter. `held_rotation` is
    the rotation that a matrix was given because its own is not observable.
    """

    absorbs: list[str] = []
    held_rotation: list[list[float]] | None = None


class KeptCovariance(Stored):
    entries: list[str]
    matrix: list[list[float | None]]

    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if {len(self.matrix), *map(len, self.matrix)} != {len(self.entries)}:
            raise ValueError("the covariance does not fit its entries")
        return self


class KeptResult(Stored):
    """An analysis as in results.json."""

    verdict: Verdict
    reasons: list[str]
    parameters: dict[str, KeptParameter]
    metrics: dict[str, float | None] = {}
    covariance: KeptCovariance | None = None
    regressor_ranges: dict[str, tuple[float | None, float | None]] = {}

    def covariance_of(self, *names: str) -> Floats | None:
        """The covariance of these parameters' entries, if it is stored and finite."""
        if self.covariance is None or not self.parameters.keys() >= set(names):
            return None
        wanted = [entry for name in names for entry in entry_names(name, self.parameters[name].arrays.value.shape)]
        if not set(self.covariance.entries) >= set(wanted):
            return None
        index = [self.covariance.entries.index(entry) for entry in wanted]
        block = np.array(self.covariance.matrix, float)[np.ix_(index, index)]
        return block if np.isfinite(block).all() else None


class KeptAnalysis(KeptResult):
    """`span_ns` covers its own rows; `steady_from_ns` is its last step or its start.

    `offset` names the parameter that its steps are in. If its matrix was held, `prior_span_ns` covers the rows that
    gave that.
    """

    prior_span_ns: Span | None = None
    span_ns: Span
    steady_from_ns: int
    offset: str
    meanings: dict[str, ParameterMeaning]


class KeptOnBoard(Stored):
    """`declared` is empty unless the values were applied. `uploads` has the time and hash of each before the end."""

    applied: bool | None
    declared: dict[str, Numbers]
    uploads: list[tuple[int, str]]


class KeptMission(Stored):
    name: str
    text: str

    @model_validator(mode="after")
    def _is_toml(self) -> Self:
        _ = self.keys
        return self

    @cached_property
    def keys(self) -> dict[str, Any]:
        return tomllib.loads(self.text)


class KeptFile(Stored):
    name: str
    sha256: str
    settings: dict[str, Any]


class Record(Stored):
    """`by` is "run", or how `reprocess` cut its windows; `fingerprint` is then of all that the window rested on."""

    format: int = FORMAT
    postpass: str
    created: AwareDatetime
    by: str = BY_RUN
    fingerprint: str | None = None
    mission: KeptMission
    dated: bool
    span_ns: Span
    telemetry: list[KeptFile]
    on_board: dict[str, KeptOnBoard]
    findings: list[Finding]
    analyses: dict[str, KeptAnalysis]


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":"), default=str).encode()).hexdigest()


def is_read_only(folder: Path) -> bool:
    return folder.is_dir() and not os.access(folder, os.W_OK)


def keep(archive: Path, record: Record) -> Path:
    """Store a record.

    Its name follows from its content, so no lock is needed and a repeated run replaces its own file.
    """
    content = record.model_dump(mode="json")
    start = show_time(record.span_ns[0] // SECOND_NS * SECOND_NS).replace(":", "") if record.dated else "undated"
    path = archive / FOLDER / f"{start}-{digest(content | {'created': None})[:16]}.json"
    try:
        path.parent.mkdir(exist_ok=True)
        write_whole(path, to_json(content | {"checksum": digest(content)}).encode())
    except OSError as error:
        cause = f"the results cannot be kept here: {error.strerror}."
        raise InputError(path.parent, cause, "Check the free space and the permissions.") from None
    return path


def read_records(archive: Path) -> tuple[dict[str, Record], list[InputError]]:
    """The readable records by file name, and an error for each of the others."""
    records, faults = {}, []
    for path in sorted((archive / FOLDER).glob("[!.]*.json")):
        try:
            records[path.name] = _read(path)
        except InputError as error:
            faults.append(error)
    return records, faults


def _read(path: Path) -> Record:
    try:
        content = json.loads(path.read_bytes())
        if content.pop("checksum") == digest(content):
            if content["format"] <= FORMAT:
                return Record.model_validate(content)
            cause = f"these kept results have format {content['format']}, and this postpass reads up to {FORMAT}."
            raise InputError(path, cause, "Upgrade postpass.")
    except OSError as error:
        raise InputError(path, f"it cannot be read: {error.strerror}.", "Check its permissions.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    raise InputError(path, "these kept results are damaged.", "Delete the file, and run or reprocess its span again.")
