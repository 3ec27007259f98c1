"""Results as strict JSON, which has no NaN and no arrays."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from analysis.results import Result

RESULTS_FORMAT = 1


def parameter_entries(result: Result) -> dict[str, Any]:
    return {name: asdict(parameter) for name, parameter in result.parameters.items()}


def to_json(document: Mapping[str, Any]) -> str:
    """A list of numbers stands on one line."""
    text = json.dumps(plain(document), indent=2, allow_nan=False)
    return re.sub(r"\[\n([-+\d.e,\s]+)\]", lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def plain(value: Any) -> Any:
    """A value in JSON's types: arrays become lists, and a number that is not finite becomes null."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
