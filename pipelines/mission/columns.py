"""What the mission file may say of any one column."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from ingest.settings import Settings
from pipelines.mission.value_types import as_list, sized


class Column(Settings):
    """Its numbers are as the file holds them. With `screen` off, only what is stated here is left out."""

    valid_range: Annotated[tuple[float, ...], sized(2)] | None = None
    fill_values: Annotated[tuple[float, ...], Field(max_length=100), BeforeValidator(as_list)] = ()
    screen: bool = True

    @model_validator(mode="after")
    def _range_rises(self) -> Self:
        if self.valid_range and not self.valid_range[0] < self.valid_range[1]:
            raise ValueError("valid_range is the least value and then the greatest")
        return self
