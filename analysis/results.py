"""The result type that every analysis returns, and that the report and the uplink writers read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from analysis.arrays import Floats, length
from analysis.held_out import HeldOutRows
from analysis.summary import Summary, sigma_rows


class Verdict(StrEnum):
    """How far a result can be trusted. Only `GOOD` may go to a spacecraft."""

    GOOD = "good"
    WEAK = "weak"
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar, vector or matrix, with one sigma for each entry, both in `unit`."""

    value: Floats
    sigma: Floats
    unit: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Jump:
    """A sudden change in a quantity, at a time on the inputs' own scale."""

    time_s: float
    time_sigma_s: float
    change: Parameter


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What an analysis found.

    `reasons` says why the verdict is not good, and what would mend it. `notes` holds what a reader should know
    whatever the verdict. `covariance` covers the entries of `parameters` in their order, matrices by rows.
    `beside` holds values that are for reading and never go up; one with no honest sigma has NaN for it.
    A metric's name ends in its unit; `headline` names those to show beside the verdict.
    `steps` lists the jumps found, if any were sought. `regressor_means` holds the mean of each kept regressor, and
    `regressor_ranges` the least and the most of each candidate.
    `trial` lets uplink tables be scored, and is not part of the stable interface.
    """

    verdict: Verdict
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    formula: str = ""
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    covariance: Floats | None = None
    beside: Mapping[str, Parameter] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    headline: tuple[str, ...] = ()
    steps: tuple[Jump, ...] | None = None
    regressor_means: Mapping[str, float] = field(default_factory=dict)
    regressor_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    trial: HeldOutRows | None = None

    def __init_subclass__(cls) -> None:
        """`dataclass` would otherwise give each subclass a repr of all its arrays."""
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        return summary_of(self).text(type(self).__name__)

    def _repr_html_(self) -> str:
        return summary_of(self).html(type(self).__name__)


def summary_of(result: Result) -> Summary:
    def rows(parameters: Mapping[str, Parameter]) -> dict[str, list[list[str]]]:
        return {
            f"{name} ({p.unit})".removesuffix(" ()"): sigma_rows(p.value, p.sigma) for name, p in parameters.items()
        }

    return Summary(
        verdict=result.verdict,
        reasons=result.reasons,
        values=rows(result.parameters),
        beside=rows(result.beside),
        metrics={name: result.metrics[name] for name in result.headline},
        notes=result.notes,
    )


@dataclass(frozen=True)
class Objection:
    """A reason against a result. `suspect` names the input that is probably declared wrongly."""

    verdict: Verdict
    reason: str
    suspect: str | None = None


def weak(reason: str | None, remedy: str = "", suspect: str | None = None) -> list[Objection]:
    """The objection that some direction is not determined; none if there is no reason."""
    return [Objection(Verdict.WEAK, f"{reason} {remedy}".strip(), suspect)] if reason else []


def failed(reason: str | None, remedy: str = "", suspect: str | None = None) -> list[Objection]:
    """The objection that the model does not predict the data; none if there is no reason."""
    return [Objection(Verdict.FAILED, f"{reason} {remedy}".strip(), suspect)] if reason else []


def verdict_of(objections: Sequence[Objection]) -> Verdict:
    raised = {objection.verdict for objection in objections}
    return next((verdict for verdict in (Verdict.FAILED, Verdict.WEAK) if verdict in raised), Verdict.GOOD)


def show_direction(vector: Floats) -> str:
    """A unit vector, such as "(0.03, -0.01, 1.00) [near +z]"."""
    text = "({:.2f}, {:.2f}, {:.2f})".format(*(vector.round(2) + 0.0))
    axis = int(np.argmax(np.abs(vector)))
    return f"{text} [near {'+' if vector[axis] > 0 else '-'}{'xyz'[axis]}]" if abs(vector[axis]) > 0.9 else text


def show_axis(vector: Floats) -> str:
    """A direction whose sign means nothing, with its largest entry positive."""
    return show_direction(vector / length(vector) * np.sign(vector[np.argmax(np.abs(vector))]))


def parameters_with_sigmas(values: Mapping[str, tuple[Floats, str]], covariance: Floats) -> dict[str, Parameter]:
    """Pair each (value, unit) with its part of the covariance's diagonal."""
    ends = np.cumsum([value.size for value, _ in values.values()])
    sigmas = np.split(np.sqrt(np.diag(covariance)), ends[:-1])
    return {
        name: Parameter(value, sigma.reshape(value.shape), unit)
        for (name, (value, unit)), sigma in zip(values.items(), sigmas, strict=True)
    }
