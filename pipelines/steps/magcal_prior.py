"""An earlier calibration, whose matrix is held where a pass cannot give its own."""

from dataclasses import dataclass

from analysis.magcal.held_matrix import EarlierCalibration
from ingest.times.span import Span
from ingest.times.stamps import show_time


@dataclass(frozen=True, eq=False)
class PriorCalibration:
    """`span_ns` covers the rows that gave it; for an undated run it is None, and `inputs` has its files' hashes."""

    calibration: EarlierCalibration
    span_ns: Span | None
    inputs: frozenset[str] = frozenset()

    def shares_rows(self, span_ns: Span | None, inputs: frozenset[str]) -> bool:
        if self.span_ns is None or span_ns is None:
            return bool(self.inputs & inputs)
        return self.span_ns[0] <= span_ns[1] and span_ns[0] <= self.span_ns[1]

    @property
    def provenance(self) -> dict[str, object]:
        """As results.json has it."""
        if self.span_ns is None:
            return {"inputs": sorted(self.inputs)}
        return {"start": show_time(self.span_ns[0]), "stop": show_time(self.span_ns[1])}

    @property
    def note(self) -> str:
        source = " to ".join(map(show_time, self.span_ns)) if self.span_ns else "an earlier run"
        return (
            f"These rows do not give a good calibration alone, so the matrix was held at that of {source}. It and its "
            "error bars are that calibration's, and were not measured again. The bias's error bars allow for them."
        )
