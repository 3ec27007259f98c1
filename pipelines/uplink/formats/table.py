"""What every format of an uplink table can do."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import ClassVar

from pipelines.mission.uplink_table import Number, TableKeys

Contents = Mapping[str, list[Number]]
"""The numbers that a file stores, by field."""
Counts = Mapping[str, int]
"""How many numbers each field holds."""


class Unreadable(ValueError):
    """A file's content does not fit its table. The message is the cause."""


class Table(TableKeys):
    """A format inherits its keys from the mission file's schema, and adds `write` and `read`."""

    TITLE: ClassVar[str]
    IS_TEXT: ClassVar[bool] = True
    LIMIT_KEYS: ClassVar[tuple[str, ...]] = ()
    """The keys that describe the flight software's build, and change no byte of the file."""

    def write(self, contents: Contents) -> bytes:
        raise NotImplementedError

    def read(self, content: bytes, counts: Counts) -> Contents:
        """The numbers that a file holds. Raises Unreadable if it does not fit the table."""
        raise NotImplementedError

    def check(self, counts: Counts) -> None:
        """Raise ValueError if the format cannot hold this layout."""

    def exceeded_limits(self, counts: Counts) -> list[str]:
        """Why the flight software would not load all of this table."""
        return []

    def loadable_name(self, file: str) -> str:
        """A name under which the flight software can open the table's file or its rollback."""
        return file

    def beside(self, contents: Contents) -> dict[str, bytes]:
        """Other files that the ground system needs, by name."""
        return {}

    def checksums(self, content: bytes) -> dict[str, str]:
        """The checksums that the flight software will show, by name."""
        return {}

    def places(self, counts: Counts) -> dict[str, str]:
        """Where each field lies in the file, if the format has such a thing."""
        return {}

    def remarks(self) -> list[str]:
        """What whoever sends this format should know."""
        return []

    @property
    def rollback_file(self) -> str:
        return f"{PurePath(self.file).stem}_rollback{PurePath(self.file).suffix}"

    @property
    def own_files(self) -> list[str]:
        """Each name that the table or its rollback is written under."""
        names = [self.file, self.rollback_file]
        return list(dict.fromkeys([*names, *map(self.loadable_name, names)]))

    @property
    def review_file(self) -> str:
        return f"{self.file}.review.html"
