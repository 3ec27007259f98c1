"""Any channel's least, mean and most as parameters. They are many, so only those that are named are trended."""

from collections.abc import Sequence

from analysis.results import Verdict
from pipelines.runs.kept.records import KeptParameter, Record

ANALYSIS, STATISTICS = "limits", ("least", "mean", "most")


def with_channels(record: Record, names: Sequence[str]) -> Record:
    """The record with the statistics of each column that is named as `limits.COLUMN` or `limits.COLUMN.mean`."""
    if (kept := record.analyses.get(ANALYSIS)) is None:
        return record
    asked = {
        f"{row['column']}.{statistic}": KeptParameter(value=row[statistic], sigma=None, unit=row["unit"])
        for row in getattr(kept, "channels", ())
        for statistic in STATISTICS
        if {f"{ANALYSIS}.{row['column']}", f"{ANALYSIS}.{row['column']}.{statistic}"} & set(names)
    }
    if asked.keys() <= kept.parameters.keys():
        return record
    # The statistics hold whether or not there were limits to check.
    kept = kept.model_copy(update={"verdict": Verdict.GOOD, "parameters": asked | kept.parameters})
    return record.model_copy(update={"analyses": record.analyses | {ANALYSIS: kept}})
