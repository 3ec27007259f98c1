"""What the watcher knows of each pass. It is saved whole after each step, so that a killed watcher resumes."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel

from analysis.operations.spin import start_of_rise
from ingest.errors import InputError
from ingest.times.span import Span
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.alerts import Alert
from pipelines.core.display import figure
from pipelines.reporting.export import write_export

NAME = "watch.json"
RATE = "motion.rate"
RECENT_PASSES = 100
SPINNING_UP = "The spacecraft is spinning up"


class Value(BaseModel):
    entries: list[float]
    unit: str


class Pass(BaseModel):
    """`folder` stays when later files widen the span. `announced` has the alerts that the user's command was given."""

    folder: str
    span_ns: Span
    is_pending: bool = True
    has_report: bool = False
    error: str = ""
    alerts: list[Alert] = []
    announced: list[Alert] = []
    summary: list[str] = []
    verdicts: dict[str, str] = {}
    values: dict[str, Value] = {}

    @property
    def start(self) -> str:
        return show_time(self.span_ns[0] // SECOND_NS * SECOND_NS)

    @property
    def rate_deg_s(self) -> float | None:
        return float(np.degrees(self.values[RATE].entries[0])) if RATE in self.values else None


class Logbook(BaseModel):
    """`passes` are in order of time. `set_aside` gives the reason for each refused file, by its name there."""

    passes: list[Pass] = []
    set_aside: dict[str, str] = {}

    @classmethod
    def load(cls, site: Path) -> Self:
        try:
            return cls.model_validate_json((site / NAME).read_bytes())
        except FileNotFoundError:
            return cls()
        except (OSError, ValueError):
            remedy = "Delete it, and move the files in done/ back into the inbox."
            raise InputError(site / NAME, "the watcher's record cannot be read.", remedy) from None

    def save(self, site: Path) -> None:
        write_export(site / NAME, self.model_dump_json().encode())

    def add(self, span_ns: Span) -> None:
        """Queue a pass. One that shares half of its time with a known pass is more of the same."""
        for known in self.passes:
            (first, last), (known_first, known_last) = span_ns, known.span_ns
            if 2 * (min(last, known_last) - max(first, known_first)) >= min(last - first, known_last - known_first):
                known.span_ns, known.is_pending = (min(first, known_first), max(last, known_last)), True
                return
        self.passes.append(Pass(folder=show_time(span_ns[0]).replace(":", ""), span_ns=span_ns))
        self.passes.sort(key=lambda each: each.span_ns)

    def reopen(self, span_ns: Span) -> None:
        """Queue again the passes that these times reach into."""
        for known in self.passes:
            known.is_pending |= known.span_ns[0] <= span_ns[1] and span_ns[0] <= known.span_ns[1]

    def spin_up(self, until: Pass) -> list[Alert]:
        """An alert if the rate has risen from pass to pass, which no single pass may show."""
        rated = [each for each in self.passes if each.span_ns <= until.span_ns and RATE in each.values][-RECENT_PASSES:]
        rates_rad_s = np.array([each.values[RATE].entries[0] for each in rated])
        if (row := start_of_rise(rates_rad_s)) is None:
            return []
        first, last = (f"{figure(each.rate_deg_s)} deg/s at {each.start}" for each in (rated[row], rated[-1]))
        return [Alert("yellow", SPINNING_UP, f"The rate rose from {first} to {last}, over {len(rated) - row} passes.")]

    def open_alerts(self) -> list[Alert]:
        """Those of the latest pass, with the spin-up as all passes now show it."""
        if not (done := [each for each in self.passes if not each.is_pending]):
            return []
        alerts = [*self.spin_up(done[-1]), *(alert for alert in done[-1].alerts if alert.about != SPINNING_UP)]
        return sorted(alerts, key=lambda alert: alert.level)
