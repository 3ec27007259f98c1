"""Results as the uplink reads them. A run's tables and those built later both start from `results.json`."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from analysis.arrays import Floats
from analysis.held_out import HeldOutRows
from analysis.models.parameters import Values
from ingest.errors import InputError
from ingest.files import decode, read_bytes
from ingest.limits import MAX_SMALL_FILE_BYTES
from pipelines.core.strict_json import RESULTS_FORMAT
from pipelines.uplink.ledger import span_ns_of, stop_ns_of
from pipelines.uplink.parameters import CorrectionModel, UplinkableParameters, express

TUNING_SIGMA = 0.2
"""A filter works as well with its noises this far off, so a smaller change is no reason to send a table."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """One analysis. `covariance` covers the entries of `values` in their order."""

    verdict: str
    reasons: list[str]
    values: Values
    covariance: Floats
    metrics: Mapping[str, float | None]
    regressor_means: Mapping[str, float]
    regressor_ranges: Mapping[str, tuple[float, float]]
    trial: HeldOutRows | None

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(array).all() for array in (self.covariance, *self.values.values()))

    def with_tuning(self, uplinkable: UplinkableParameters) -> "Estimate":
        """A copy whose values include the uplinkable metrics, which are a filter's tuning."""
        found = {name: self.metrics.get(q.metric) for name, q in uplinkable.quantities.items() if q.metric}
        tuning = {name: np.array(value, float) for name, value in found.items() if value is not None}
        variances = [(TUNING_SIGMA * value) ** 2 for value in tuning.values()]
        covariance = block_diag(self.covariance, np.diag(variances))
        return replace(self, values={**self.values, **tuning}, covariance=covariance)

    def completed(self, uplinkable: UplinkableParameters) -> Values:
        """The values, with each term that the fit dropped at its neutral value."""
        return {name: q.neutral for name, q in uplinkable.quantities.items() if q.optional} | dict(self.values)

    def sigma(
        self, values: Values, correction_model: CorrectionModel, parameter: str, at: Mapping[str, float], outside: bool
    ) -> Floats:
        """The sigma of what `express` gives. That is linear in each entry, so unit steps give its Jacobian exactly."""
        centre, jacobian = express(values, correction_model, parameter, at, outside), []
        for name, value in self.values.items():
            for step in np.eye(value.size).reshape(-1, *value.shape):
                moved = express({**values, name: values[name] + step}, correction_model, parameter, at, outside)
                jacobian.append(np.ravel(moved - centre))
        return np.asarray(np.sqrt(np.abs(np.einsum("ik,ij,jk->k", jacobian, self.covariance, jacobian))))


@dataclass(frozen=True, eq=False)
class Estimates:
    analyses: Mapping[str, Estimate]
    provenance: Mapping[str, Any]
    errors: Mapping[str, str]
    findings: Sequence[str] = ()

    @property
    def stop_ns(self) -> int | None:
        return stop_ns_of(self.provenance["span"])

    @classmethod
    def of(cls, document: Mapping[str, Any], uplinkables: Mapping[str, UplinkableParameters]) -> "Estimates":
        entries = {name: entry for name, entry in document["analyses"].items() if name in uplinkables}
        errors = {str(f["key"]): str(f["message"]) for f in document["findings"] if f["severity"] == "error"}
        return cls(
            {a: _estimate(entry, uplinkables[a]).with_tuning(uplinkables[a]) for a, entry in entries.items()},
            document["provenance"],
            errors,
            [f"{f['key']}: {f['message']}" for f in document["findings"]],
        )


@contextmanager
def stored_results(path: Path, remedy: str) -> Iterator[Any]:
    """The content of a results.json. Whatever the block finds malformed in it becomes an InputError."""
    text, _ = decode(read_bytes(path, 4 * MAX_SMALL_FILE_BYTES), path)
    try:
        document = json.loads(text)
        if document["format"] > RESULTS_FORMAT:
            cause = f"it has format {document['format']}, and this postpass reads up to {RESULTS_FORMAT}."
            raise InputError(path, cause, "Upgrade postpass.")
        yield document
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(path, "it is not a run's results, or it is damaged.", remedy) from None


def read_estimates(path: Path, uplinkables: Mapping[str, UplinkableParameters]) -> Estimates:
    with stored_results(path, "Give the results.json that `postpass run` wrote.") as document:
        estimates = Estimates.of(document, uplinkables)
        _check(estimates, uplinkables, document)
    return estimates


def _check(estimates: Estimates, uplinkables: Mapping[str, UplinkableParameters], document: Mapping[str, Any]) -> None:
    """Touch now all that is used later, so that a damaged file fails here."""
    provenance = estimates.provenance
    words = [provenance["created"], *(provenance["mission"][key] for key in ("name", "file", "text", "sha256"))]
    words += [given[key] for given in provenance["inputs"] for key in ("name", "sha256")]
    if not all(isinstance(word, str) for word in words) or not isinstance(provenance.get("uploads", {}), dict):
        raise ValueError("provenance")
    span_ns_of(provenance["span"])
    float(provenance.get("observed_s", 0))
    for analysis, estimate in estimates.analyses.items():
        uplinkable = uplinkables[analysis]
        parameters = _parameters(document["analyses"][analysis], uplinkable)
        for name in set(parameters) & set(uplinkable.quantities):
            unit, quantity = parameters[name]["unit"], uplinkable.quantities[name]
            if estimate.values[name].shape != quantity.neutral.shape or unit.partition(" per ")[0] != quantity.unit:
                raise ValueError(name)
        if estimate.trial:
            estimate.trial.mean_squares(uplinkable.neutral)


def _parameters(entry: Mapping[str, Any], uplinkable: UplinkableParameters) -> dict[str, Any]:
    """An analysis's parameters, and then those of the values beside them that a table may take."""
    wanted = [name for name, quantity in uplinkable.quantities.items() if quantity.is_beside]
    beside = {name: found for name, found in entry.get("beside", {}).items() if name in wanted}
    return uplinkable.under_own_names(entry["parameters"]) | beside


def _estimate(entry: Mapping[str, Any], uplinkable: UplinkableParameters) -> Estimate:
    parameters = _parameters(entry, uplinkable)
    values = {name: np.array(parameter["value"], float) for name, parameter in parameters.items()}
    sigmas = [np.array(p["sigma"], float).reshape(values[name].size) for name, p in parameters.items()]
    covariance = block_diag(np.empty((0, 0)), *(np.diag(sigma**2) for sigma in sigmas))
    if "covariance" in entry and np.isfinite(covariance).all():
        size = sum(np.size(parameter["value"]) for parameter in entry["parameters"].values())
        covariance[:size, :size] = np.array(entry["covariance"]["matrix"], float).reshape(size, size)
    return Estimate(
        verdict=str(entry["verdict"]),
        reasons=[str(reason) for reason in entry["reasons"]],
        values=values,
        covariance=covariance,
        metrics=dict(entry["metrics"]),
        regressor_means={name: float(mean) for name, mean in entry.get("regressor_means", {}).items()},
        regressor_ranges={c: (float(low), float(high)) for c, (low, high) in entry.get("regressor_ranges", {}).items()},
        trial=_held_out_rows(entry["trial"]) if "trial" in entry else None,
    )


def _held_out_rows(entry: Mapping[str, Any]) -> HeldOutRows:
    return HeldOutRows(
        title=str(entry["title"]),
        unit=str(entry["unit"]),
        block=np.array(entry["block"], np.intp),
        target=np.array(entry["target"], float),
        slopes={name: np.array(slopes, float) for name, slopes in entry["slopes"].items()},
        reading=None if entry["reading"] is None else np.array(entry["reading"], float),
        matrix=str(entry["matrix"]),
    )
