"""What the watcher knows of each pass. It is saved whole after each step, so that a killed watcher resumes.

Only the recent passes are in it, so that its size has a bound. The others are in a file for each month.
"""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel

from analysis.operations.spin import start_of_rise
from ingest.errors import InputError
from ingest.times.span import ALL_TIME, Span
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.core.alerts import Alert
from pipelines.core.display import figure
from pipelines.reporting.export import write_export

NAME, HISTORY = "watch.json", "history"
RATE = "motion.rate"
RECENT_PASSES = 100
SPINNING_UP = "The spacecraft is spinning up"


class Value(BaseModel):
    entries: list[float]
    unit: str


class Pass(BaseModel):
    """`folder` stays when later files widen the span. `announced` has the alerts that the user's command was given.

    With `is_between`, it is one file's rows outside the passes, which are only held against the limits.
    """

    folder: str
    span_ns: Span
    is_between: bool = False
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
    def month(self) -> str:
        return self.folder[:7]

    @property
    def is_unannounced(self) -> bool:
        return bool(self.alerts) and self.alerts != self.announced

    def overlaps(self, span_ns: Span) -> bool:
        return self.span_ns[0] <= span_ns[1] and span_ns[0] <= self.span_ns[1]

    @property
    def rate_deg_s(self) -> float | None:
        return float(np.degrees(self.values[RATE].entries[0])) if RATE in self.values else None


class Logbook(BaseModel):
    """`passes` are in order of time. `set_aside` gives the reason for each refused file, by its name there.

    `months` gives the span of each file of older passes. A pass that is in both places is newer here.
    """

    passes: list[Pass] = []
    set_aside: dict[str, str] = {}
    months: dict[str, Span] = {}

    @classmethod
    def load(cls, site: Path, name: str = NAME) -> Self:
        try:
            return cls.model_validate_json((site / name).read_bytes())
        except FileNotFoundError:
            return cls()
        except (OSError, ValueError):
            remedy = "Delete it, and move the files in done/ back into the inbox."
            raise InputError(site / name, "the watcher's record cannot be read.", remedy) from None

    def save(self, site: Path, name: str = NAME) -> None:
        write_export(site / name, self.model_dump_json().encode())

    def recall(self, site: Path, span_ns: Span) -> None:
        """Bring back the months that a late file reaches into."""
        for month, (first, last) in self.months.items():
            if first <= span_ns[1] and span_ns[0] <= last:
                self.passes = _merged(self.load(site, f"{HISTORY}/{month}.json").passes, self.passes)

    def retire(self, site: Path, *, announces: bool) -> dict[str, "Logbook"]:
        """Move the older passes to their months' files, a hundred or so at a time. Gives the months that changed."""
        older = [each for kind in self._kinds() for each in kind[:-RECENT_PASSES]]
        older = [each for each in older if not (each.is_pending or (announces and each.is_unannounced))]
        retired_until_ns = max((last for _, last in self.months.values()), default=ALL_TIME[0])
        if len(older) < RECENT_PASSES and all(e.is_between or e.span_ns[0] > retired_until_ns for e in older):
            return {}
        (site / HISTORY).mkdir(exist_ok=True)
        changed = {}
        for month in {each.month for each in older}:
            name = f"{HISTORY}/{month}.json"
            passes = _merged(self.load(site, name).passes, [each for each in older if each.month == month])
            if passes := [each for each in passes if each.alerts or not each.is_between]:
                changed[month] = Logbook(passes=passes)
                changed[month].save(site, name)
                self.months[month] = (passes[0].span_ns[0], max(each.span_ns[1] for each in passes))
        gone = {each.folder for each in older}
        self.passes = [each for each in self.passes if each.folder not in gone]
        return changed

    def _kinds(self) -> tuple[list[Pass], list[Pass]]:
        """The passes proper, and the rows between them."""
        return [e for e in self.passes if not e.is_between], [e for e in self.passes if e.is_between]

    def spans_ns(self, reaching: Span) -> list[Span]:
        """The spans of the passes proper that reach into this one."""
        return [each.span_ns for each in self._kinds()[0] if each.overlaps(reaching)]

    def add(self, span_ns: Span) -> None:
        """Queue a pass. One that shares half of its time with a known pass is more of the same."""
        for known in self._kinds()[0]:
            (first, last), (known_first, known_last) = span_ns, known.span_ns
            if 2 * (min(last, known_last) - max(first, known_first)) >= min(last - first, known_last - known_first):
                known.span_ns, known.is_pending = (min(first, known_first), max(last, known_last)), True
                return
        self.passes = _merged([Pass(folder=show_time(span_ns[0]).replace(":", ""), span_ns=span_ns)], self.passes)

    def add_between(self, span_ns: Span) -> None:
        """Queue rows that belong to no pass."""
        name = "-to-".join(show_time(time_ns).replace(":", "") for time_ns in span_ns)
        self.passes = _merged([Pass(folder=name, span_ns=span_ns, is_between=True)], self.passes)
        next(each for each in self.passes if each.folder == name).is_pending = True

    def reopen(self, span_ns: Span) -> None:
        """Queue again the passes that these times reach into."""
        for known in self._kinds()[0]:
            known.is_pending |= known.overlaps(span_ns)

    def spin_up(self, until: Pass) -> list[Alert]:
        """An alert if the rate has risen from pass to pass, which no single pass may show."""
        rated = [each for each in self.passes if each.span_ns <= until.span_ns and RATE in each.values][-RECENT_PASSES:]
        rates_rad_s = np.array([each.values[RATE].entries[0] for each in rated])
        if (row := start_of_rise(rates_rad_s)) is None:
            return []
        first, last = (f"{figure(each.rate_deg_s)} deg/s at {each.start}" for each in (rated[row], rated[-1]))
        return [Alert("yellow", SPINNING_UP, f"The rate rose from {first} to {last}, over {len(rated) - row} passes.")]

    def open_alerts(self) -> list[Alert]:
        """Those of the latest pass, with the spin-up as all passes now show it, and of the rows that came with it."""
        done, between = ([each for each in kind if not each.is_pending] for kind in self._kinds())
        alerts = [*self.spin_up(done[-1]), *(a for a in done[-1].alerts if a.about != SPINNING_UP)] if done else []
        # A pass brings down what was logged since the one before.
        since_ns = done[-2].span_ns[1] if len(done) > 1 else ALL_TIME[0]
        recent = [each for each in between if each.span_ns[1] > since_ns] or between[-1:]
        alerts += {(alert.level, alert.about): alert for each in recent for alert in each.alerts}.values()
        return sorted(alerts, key=lambda alert: alert.level)


def _merged(passes: list[Pass], preferred: list[Pass]) -> list[Pass]:
    return sorted({each.folder: each for each in (*passes, *preferred)}.values(), key=lambda each: each.span_ns)
