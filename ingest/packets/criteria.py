"""Which packets meet a container's RestrictionCriteria."""

import operator
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ingest.packets.encodings import Octets, cells_of, raw_values
from ingest.packets.parameter_types import Malformed, Unsupported, attribute, is_true, number
from ingest.packets.xtce import Definition

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
ALL_OF = ("RestrictionCriteria", "ComparisonList", "BooleanExpression", "ANDedConditions")


def packets_of(definition: Definition, child: str, packets: Octets) -> NDArray[np.bool_]:
    """`packets` are those of the heir's base container, as far as that describes them."""

    def meets(test: Element) -> NDArray[np.bool_]:
        if test.tag in ALL_OF:
            return np.asarray(np.all([np.ones(len(packets), bool), *map(meets, test)], axis=0))
        if test.tag == "ORedConditions":
            return np.asarray(np.any([np.zeros(len(packets), bool), *map(meets, test)], axis=0))
        if test.tag == "Comparison":
            return compare(test, attribute(test, "comparisonOperator", "=="), attribute(test, "value"))
        reference, value = test.find("ParameterInstanceRef"), test.findtext("Value")
        if test.tag != "Condition" or reference is None or value is None:
            raise Unsupported(f"{test.tag} on line {test.get('_line')}")
        return compare(reference, test.findtext("ComparisonOperator", "").strip(), value.strip())

    def compare(reference: Element, sign: str, value: str) -> NDArray[np.bool_]:
        if sign not in OPERATORS:
            raise Malformed(reference, f"{sign[:20]!r} is no comparison")
        name = attribute(reference, "parameterRef")
        parameter = definition.resolve_member(reference, child)
        fields = definition.layout(definition.bases[child]).fields
        place = next((place for place in reversed(fields) if place.parameter == parameter), None)
        if place is None or place.encoding.unread or reference.get("instance", "0") != "0":
            raise Unsupported(f"a comparison with {name}, which is not read from the base container")
        encoding, calibrated = place.encoding, is_true(reference, "useCalibratedValue", "true")
        if encoding.form == "text" or (calibrated and encoding.labels):
            if sign not in ("==", "!="):
                raise Unsupported(f"{sign} on the text {name}")
            return np.asarray(OPERATORS[sign](np.array(cells_of(packets, place)[0].to_pylist(), object), value))
        if calibrated and encoding.truth_labels:
            truths = {"false": 0, "true": 1} | {label.lower(): n for n, label in enumerate(encoding.truth_labels)}
            value = str(truths.get(value.lower(), value))
        if calibrated and (encoding.calibrator or encoding.truth_labels):
            found = cells_of(packets, place)[0].to_numpy(zero_copy_only=False)
        else:
            found = raw_values(packets, place)
        return np.asarray(OPERATORS[sign](found, number(reference, value)))

    criteria = definition.elements["container"][child].find("BaseContainer/RestrictionCriteria")
    return np.ones(len(packets), bool) if criteria is None else meets(criteria)
