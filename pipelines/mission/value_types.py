"""The kinds of value that several sections of the mission file share."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats
from analysis.models.rigid_body import is_physical_inertia
from analysis.rotations import split_polar
from ingest.settings import Settings
from pipelines.core.units import factor

ROUNDING_ALLOWED = 0.01
"""How far a mounting, typed to a few digits, may be from a true rotation."""


def sized(count: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(f"give a list of {count}")
        return value

    return BeforeValidator(check)


def unit_of(target: str) -> AfterValidator:
    def check(text: str) -> str:
        factor(text, target)
        return text

    return AfterValidator(check)


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{repeated[0]!r} is listed twice")
    return names


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError("a direction cannot be zero")
    return vector


def _beside_mission(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def one_or_three(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (1, 3):
        raise ValueError("give one number, or one for each of three axes")
    return values


def _not_singular(matrix: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if not np.linalg.cond(matrix) < 1e3:
        raise ValueError("the matrix is singular")
    return matrix


def _physical(inertia: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if not is_physical_inertia(np.array(inertia)):
        raise ValueError("it must be symmetric and positive, with no principal moment above the other two together")
    return inertia


Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Names = Annotated[tuple[str, ...], Field(max_length=1000), BeforeValidator(as_list), AfterValidator(_distinct)]
ThreeNames = Annotated[Names, sized(3)]
Vector = Annotated[tuple[float, ...], sized(3)]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
Matrix = Annotated[tuple[Vector, ...], sized(3)]
Inertia = Annotated[Matrix, AfterValidator(_physical)]
Invertible = Annotated[Matrix, AfterValidator(_not_singular)]
Coefficients = Annotated[dict[str, Vector], Field(max_length=40)]
OneOrEach = Annotated[tuple[Positive, ...], BeforeValidator(as_list)]
Noise = Annotated[OneOrEach, AfterValidator(one_or_three)]
FilePath = Annotated[Path, AfterValidator(_beside_mission)]


class Mounting(Settings):
    """The rotation from sensor axes to body axes. A matrix may also be a mirror, for a left-handed sensor."""

    xyzw: Annotated[tuple[float, ...], sized(4)] | None = None
    matrix: Matrix | None = None

    @model_validator(mode="after")
    def _is_a_rotation(self) -> Self:
        exactly_one(self, "xyzw", "matrix")
        if self.xyzw and abs(np.linalg.norm(self.xyzw) - 1) > ROUNDING_ALLOWED:
            raise ValueError(f"the quaternion's length is {np.linalg.norm(self.xyzw):.3g}, not 1")
        if self.matrix and np.abs(np.linalg.svd(self.matrix, compute_uv=False) - 1).max() > ROUNDING_ALLOWED:
            raise ValueError("the matrix's rows must be unit vectors at right angles")
        return self


class Selection(Settings):
    """The rows at which a column has this value, where several sensors share one table."""

    column: str
    value: float


class Logged(Settings):
    """The keys that every sensor has. Its rows are left out while one of the flags in `exclude_when` is up."""

    mounting: Mounting | None = None
    exclude_when: Names = ()
    exclude_margin_s: NotNegative = 2.0
    select: Selection | None = None

    @property
    def sensor_to_body(self) -> Floats:
        if self.mounting is None:
            return np.eye(3)
        if self.mounting.xyzw:
            return Rotation.from_quat(self.mounting.xyzw).as_matrix()
        return split_polar(np.array(self.mounting.matrix))[0]


class Onboard(Settings):
    """The values on board, by default from the ledger, and whether the telemetry already went through them."""

    applied: bool


class Quaternion(Settings):
    """Four columns and their convention, no part of which has a default."""

    columns: Annotated[Names, sized(4)]
    order: Literal["xyzw", "wxyz"]
    rotates: Literal["sensor_to_frame", "frame_to_sensor", "body_to_frame", "frame_to_body"]
    frame: Literal["gcrs", "teme", "itrs", "lab", "orbit"]


def exactly_one(section: Settings, *keys: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
        raise ValueError(f"give exactly one of {', '.join(keys)}")


def go_with(section: Settings, owner: str, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
    """Keys that mean something only beside `owner`."""
    has_owner = getattr(section, owner) is not None
    for key in (*required, *optional):
        given = getattr(section, key) is not None
        if has_owner and not given and key in required:
            raise ValueError(f"{owner} needs {key} beside it")
        if given and not has_owner:
            raise ValueError(f"{key} goes only with {owner}")


def one_for_each_column(columns: tuple[str, ...], key: str, values: tuple[object, ...]) -> None:
    if len(values) != len(columns):
        raise ValueError(f"{key} has {len(values)} entries for {len(columns)} columns")
