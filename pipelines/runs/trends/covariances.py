"""The covariances by which weak passes, and passes that held one matrix, are combined."""

from collections.abc import Sequence

import numpy as np

from analysis.arrays import Floats, covariance_root
from ingest.times.span import Span
from pipelines.runs.trends.selection import HELD, PassResult

MIN_SINGULAR_RATIO = 1e-5


def full_covariances(used: Sequence[PassResult], name: str) -> tuple[Floats, Floats] | tuple[None, None]:
    """Each pass's own covariance, and a root of the errors that passes share through a matrix that they held.

    Passes that are all good and held nothing need neither, and are combined entry by entry.
    """
    if all(each.is_good and not each.analysis.prior_span_ns for each in used):
        return None, None
    size = used[0].parameter(name).value.size
    own = np.array([np.diag(each.parameter(name).sigma.ravel() ** 2) for each in used])
    groups: dict[Span, Floats] = {
        span: np.zeros((len(used), size, 9)) for e in used if (span := e.analysis.prior_span_ns)
    }
    roots: dict[Span, Floats] = {}
    for row, each in enumerate(used):
        if (both := each.analysis.covariance_of(name, HELD)) is None:
            continue
        own[row] = both[:size, :size]
        # The calibration that gave the matrix shares its error too.
        spans = [each.analysis.prior_span_ns or each.analysis.span_ns, each.record.span_ns]
        if span := next((span for span in spans if span in groups), None):
            root = roots.setdefault(span, covariance_root(both[size:, size:]))
            groups[span][row] = shared = both[:size, size:] @ np.linalg.pinv(root, MIN_SINGULAR_RATIO).T
            rest = covariance_root(own[row] - shared @ shared.T)
            own[row] = rest @ rest.T
    return own, np.dstack([np.zeros((len(used), size, 0)), *groups.values()])
