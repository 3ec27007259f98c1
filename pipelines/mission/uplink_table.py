"""An `[[uplink]]` table and its fields, as the mission file gives them."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import StrictBool, field_validator, model_validator

from ingest.errors import quoted
from ingest.settings import Settings
from pipelines.mission.value_types import exactly_one, sized

Number = int | float


NumberType = Literal["u8", "i8", "u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "bool"]
MAX_FIELDS = 500
MAX_NUMBERS = 4096
Text = Annotated[str, pydantic.Field(max_length=500, pattern=r"^[^\x00]*$")]
Name = Annotated[Text, pydantic.Field(min_length=1)]
SIX = ("xx", "yy", "zz", "xy", "xz", "yz")


class Field(Settings):
    """`stored = source / unit * factor + offset`, or a constant `value`. The limits are on the stored number."""

    name: Name
    type: NumberType
    description: Text = ""
    value: Any = None
    source: Name | None = None
    order: Any = None
    unit: str | None = None
    factor: float = 1.0
    offset: float = 0.0
    limits: Annotated[tuple[float, ...], sized(2)] | None = None
    at: Any = None
    round_to_zero: StrictBool = False

    @field_validator("value")
    @classmethod
    def _numbers(cls, value: Any) -> Any:
        numbers = value if isinstance(value, list) else [value]
        if not 0 < len(numbers) <= MAX_NUMBERS or not all(isinstance(number, Number) for number in numbers):
            raise ValueError(f"give a number, or a flat list of up to {MAX_NUMBERS:,}")
        return numbers

    @field_validator("order")
    @classmethod
    def _known_order(cls, order: Any) -> Any:
        is_list = isinstance(order, list) and len(order) > 0 and all(isinstance(entry, str) for entry in order)
        if not is_list and order not in ("rows", "columns", "six"):
            raise ValueError('give "rows", "columns", "six", or a list of entries such as ["xx", "xy"]')
        return order

    @field_validator("at")
    @classmethod
    def _mean_or_values(cls, at: Any) -> Any:
        is_table = isinstance(at, dict) and all(isinstance(x, Number) and abs(x) < 1e30 for x in at.values())
        if at != "mean" and not is_table:
            raise ValueError('give "mean", or a value for each column, as in { heater_on = 0, temp_degC = 20 }')
        return at

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        exactly_one(self, "value", "source")
        if self.source is None:
            for key in sorted(self.model_fields_set & {"order", "factor", "offset", "at", "round_to_zero"}):
                raise ValueError(f"{key} goes only with source; a value is stored as it is written")
        elif self.type == "bool":
            raise ValueError("a bool can hold only a value, not a source")
        if self.factor == 0:
            raise ValueError("factor cannot be zero")
        if self.limits and self.limits[0] > self.limits[1]:
            raise ValueError("limits must give the lower one first")
        return self

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("u1" if self.type == "bool" else f"{self.type[0]}{int(self.type[1:]) // 8}")

    @property
    def is_float(self) -> bool:
        return self.type in ("f32", "f64")

    @property
    def meaning(self) -> str:
        """The field in words, such as "magcal.bias in uT, times -1", after any description."""
        words = [(self.source or "constant") + (f" in {self.unit}" if self.unit else "")]
        if self.order in ("rows", "columns"):
            words.append(f"by {self.order}")
        elif self.order:
            words.append(f"as {' '.join(SIX if self.order == 'six' else self.order)}")
        words += [f"times {self.factor:.12g}"] * (self.factor != 1) + [f"plus {self.offset:.12g}"] * (self.offset != 0)
        return f"{self.description} ({', '.join(words)})" if self.description else ", ".join(words)

    def spell(self, number: Number) -> str:
        """The shortest text that gives this stored number back, even by way of a double."""
        if not self.is_float:
            return str(int(number))
        short = float(str(self.dtype.type(number)))
        return repr(short if self.dtype.type(short) == number else float(number))


class TableKeys(Settings):
    """The keys that every format has."""

    file: str
    format: str
    description: Text = ""
    bias: Literal["inside", "outside"] = "inside"
    fields: Annotated[tuple[Field, ...], pydantic.Field(min_length=1, max_length=MAX_FIELDS)]

    @field_validator("file")
    @classmethod
    def _plain_name(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9_]([A-Za-z0-9_.-]{0,98}[A-Za-z0-9_])?", name):
            raise ValueError("give a file's name with no folder: up to 100 letters, digits, dots, dashes and _")
        return name

    @field_validator("fields")
    @classmethod
    def _told_apart(cls, fields: tuple[Field, ...]) -> tuple[Field, ...]:
        names = [field.name for field in fields]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"two fields are named {quoted(name)}")
        return fields
