"""Tables whose data are the memory image of a C struct."""

from typing import Any, Literal

import numpy as np

from pipelines.mission.uplink_formats import ImageKeys, StructKeys
from pipelines.uplink.formats.table import Contents, Counts, Table, Unreadable


def counts_of(contents: Contents) -> Counts:
    return {name: len(numbers) for name, numbers in contents.items()}


class Struct(StructKeys, Table):
    """Each member starts at a multiple of its own size, or of `alignment` if that is smaller."""

    @property
    def widest_alignment(self) -> int:
        return min(1 if self.packed else self.alignment, max(field.dtype.itemsize for field in self.fields))

    def offsets(self, counts: Counts) -> tuple[list[int], int]:
        """Each field's offset in bytes, and the struct's size."""
        offsets, end, widest = [], 0, self.widest_alignment
        for field in self.fields:
            offsets.append(end + -end % min(field.dtype.itemsize, widest))
            end = offsets[-1] + counts[field.name] * field.dtype.itemsize
        return offsets, end + -end % widest

    def places(self, counts: Counts) -> dict[str, str]:
        return {field.name: f"byte {at}" for field, at in zip(self.fields, self.offsets(counts)[0], strict=True)}


class Image(ImageKeys, Struct):
    IS_TEXT = False

    def pack(self, contents: Contents) -> bytes:
        record = np.zeros((), self._record(counts_of(contents)))
        for index, field in enumerate(self.fields):
            record[f"f{index}"] = np.array(contents[field.name], field.dtype)
        return bytes(record.data)

    def unpack(self, data: bytes, counts: Counts) -> Contents:
        record = self._record(counts)
        if len(data) != record.itemsize:
            raise Unreadable(f"it has {len(data):,} bytes of data, and the table has {record.itemsize:,}")
        return {field.name: np.frombuffer(data, record)[f"f{k}"][0].tolist() for k, field in enumerate(self.fields)}

    def remarks(self) -> list[str]:
        layout = "packed" if self.packed else f"laid out as a C struct, aligned on up to {self.alignment} bytes"
        return [f"The numbers are {self.byte_order}-endian, and {layout}."]

    def require_stated_packing(self, counts: Counts) -> None:
        """Refuse a layout whose size depends on packing that is not stated, for a format that has no convention."""
        bare = sum(counts[field.name] * field.dtype.itemsize for field in self.fields)
        if (padded := self.offsets(counts)[1]) != bare and not self.model_fields_set & {"packed", "alignment"}:
            raise ValueError(f"it has {bare} bytes packed and {padded} as a C struct: say packed = true or false")

    def _record(self, counts: Counts) -> np.dtype[Any]:
        offsets, size = self.offsets(counts)
        order: Literal["<", ">"] = "<" if self.byte_order == "little" else ">"
        formats = [(field.dtype.newbyteorder(order), (counts[field.name],)) for field in self.fields]
        names = [f"f{index}" for index in range(len(self.fields))]  # NumPy's buffers refuse a name with a colon
        return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})
