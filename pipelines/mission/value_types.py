"""The kinds of value that several sections of the mission file share."""

import warnings
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator
from scipy.spatial.transform import Rotation

from analysis.arrays import Floats, length
from analysis.models.rigid_body import is_physical_inertia
from analysis.rotations import split_polar
from ingest.errors import quoted
from ingest.settings import Settings
from pipelines.core.units import factor

ROUNDING_ALLOWED = 0.01
"""How far a mounting, typed to a few digits, may be from a true rotation."""
MAX_LOGGED_ERROR = 0.02
"""How far from one the length of a logged quaternion, or of a logged matrix's row, may be."""
MAX_EULER_ANGLE_RAD = 2.02 * np.pi
ORDERS = {
    3: tuple(a + b + c for a, b, c in product("xyz", repeat=3) if a != b != c),
    4: ("xyzw", "wxyz"),
    9: ("rows", "columns"),
}
"""By the number of columns: the axes of Euler angles, the parts of a quaternion, or how a matrix is written out."""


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


class LoggedRotation(Settings):
    """The columns of a quaternion, a matrix or Euler angles. `order` says which, and no part of it has a default."""

    columns: Names
    order: str
    euler: Literal["intrinsic", "extrinsic"] | None = None
    unit: Annotated[str, unit_of("rad")] | None = None

    @field_validator("columns")
    @classmethod
    def _of_a_rotation(cls, columns: tuple[str, ...]) -> tuple[str, ...]:
        if len(columns) not in ORDERS:
            raise ValueError("give a list of 4 for a quaternion, 9 for a matrix or 3 for Euler angles")
        return columns

    @field_validator("order")
    @classmethod
    def _fits_the_columns(cls, order: str, info: ValidationInfo) -> str:
        if (count := len(info.data.get("columns", ()))) and order not in ORDERS[count]:
            *first, last = map(repr, ORDERS[count])
            raise ValueError(f"with {count} columns it should be {', '.join(first)} or {last}, not {quoted(order)}")
        return order

    @model_validator(mode="after")
    def _angles_are_described(self) -> Self:
        if len(self.columns) == 3 and not (self.euler and self.unit):
            raise ValueError('Euler angles need their unit, and euler = "intrinsic" or "extrinsic"')
        if len(self.columns) != 3 and (self.euler or self.unit):
            raise ValueError("euler and unit go only with the three columns of Euler angles")
        return self

    @property
    def form(self) -> str:
        """What a sound row holds."""
        return {3: "set of Euler angles", 4: "unit quaternion", 9: "rotation matrix"}[len(self.columns)]

    def as_xyzw(self, rows: Floats) -> Floats:
        """Quaternions from the columns' numbers, with angles in rad. NaN where a row holds no rotation."""
        xyzw = np.full((len(rows), 4), np.nan)
        if len(self.columns) == 4:
            sound = np.abs(length(rows) - 1) < MAX_LOGGED_ERROR
            xyzw[sound] = rows[sound][:, [self.order.index(part) for part in "xyzw"]]
        elif self.euler:
            if (sound := np.all(np.abs(rows) < MAX_EULER_ANGLE_RAD, axis=1)).any():
                xyzw[sound] = Rotation.from_euler(self._sequence, rows[sound]).as_quat()
        else:
            matrices = np.nan_to_num(rows).reshape(-1, 3, 3)
            matrices = matrices if self.order == "rows" else matrices.mT
            sound = np.abs(matrices @ matrices.mT - np.eye(3)).max(axis=(1, 2)) < 2 * MAX_LOGGED_ERROR
            if (sound := sound & (np.linalg.det(matrices) > 0)).any():
                xyzw[sound] = Rotation.from_matrix(matrices[sound]).as_quat()
        return xyzw

    def as_logged(self, rotation: Rotation) -> Floats:
        """The columns' numbers for these rotations, with angles in rad."""
        if len(self.columns) == 4:
            return rotation.as_quat(canonical=True)[:, ["xyzw".index(part) for part in self.order]]
        if self.euler:
            with warnings.catch_warnings(action="ignore"):  # at gimbal lock, any of the equal answers will do
                return rotation.as_euler(self._sequence)
        return (rotation if self.order == "rows" else rotation.inv()).as_matrix().reshape(-1, 9)

    def other_readings(self) -> list[dict[str, str]]:
        """The changes of keys that these columns are most often confused with, besides the inverse rotation."""
        if self.euler:
            other = "extrinsic" if self.euler == "intrinsic" else "intrinsic"
            return [{"euler": other}, *({"order": order} for order in ("zyx", "xyz", "zxz") if order != self.order)]
        # A matrix in the other order is the inverse rotation.
        return [{"order": order} for order in ORDERS[4] if order != self.order and len(self.columns) == 4]

    @property
    def _sequence(self) -> Any:
        """As SciPy writes it."""
        return self.order.upper() if self.euler == "intrinsic" else self.order


class Quaternion(LoggedRotation):
    """An attitude, which is read as a quaternion however it was logged."""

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
