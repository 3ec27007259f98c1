"""Binary formats that are not read, named so that nobody takes a sound file for a damaged one."""

from pathlib import Path

from ingest.errors import InputError

CONVERT, UNPACK = "Export it as CSV or Parquet.", "Unpack it first. Only gzip is read as it is."
FORMATS = {
    b"SQLite format 3\0": ("an SQLite database", CONVERT),
    b"#ROSBAG V": ("a ROS bag", CONVERT),
    b"\x89MCAP": ("an MCAP recording", CONVERT),
    b"ULog\x01\x12\x35": ("a PX4 ULog", CONVERT),
    b"MDF     ": ("an ASAM MDF file", CONVERT),
    b"CDF\x01": ("a classic netCDF file", "Save it as netCDF-4, which is HDF5."),
    b"CDF\x02": ("a classic netCDF file", "Save it as netCDF-4, which is HDF5."),
    b"\x0e\x03\x13\x01": ("an HDF4 file", "Convert it to HDF5."),
    b"TDSh": ("the index of a TDMS file", "Give the .tdms file itself."),
    b"ARROW1\0": ("an Arrow or Feather file", CONVERT),
    b"\x93NUMPY": ("a NumPy .npy array, with no names", "Save it with numpy.savez."),
    b"\x80\x04\x95": ("a Python pickle, which could run code", CONVERT),
    b"\x80\x05\x95": ("a Python pickle, which could run code", CONVERT),
    b"\xd4\xc3\xb2\xa1": ("a pcap network capture", "Extract the packets' payloads."),
    b"\n\r\r\n\x1c\0\0\0": ("a pcapng network capture", "Extract the packets' payloads."),
    b"%PDF-": ("a PDF document", "Give the table that it was made from."),
    b"\x89PNG": ("a PNG image", "Give images as FITS or .npz."),
    b"7z\xbc\xaf\x27\x1c": ("a 7-Zip archive", UNPACK),
    b"Rar!\x1a\x07": ("a RAR archive", UNPACK),
    b"\xfd7zXZ\0": ("compressed by xz", UNPACK),
    b"\x28\xb5\x2f\xfd": ("compressed by Zstandard", UNPACK),
    b"BZh91AY&SY": ("compressed by bzip2", UNPACK),
}


def refuse_foreign(content: bytes, path: Path) -> None:
    found = next((told for magic, told in FORMATS.items() if content.startswith(magic)), None)
    if content[257:263] in (b"ustar\0", b"ustar ") and 0 in content[:100]:
        found = ("a tar archive", UNPACK)
    if found:
        raise InputError(path, f"it is {found[0]}; postpass does not read that format.", found[1])
