"""Sizes past which input is refused, well above real use."""

MAX_FILE_BYTES = 2**30
"""The largest telemetry file that is read whole, after decompression."""

MAX_DELIMITED_BYTES = 2**33
"""The largest plain delimited table, which is read in pieces."""

MAX_CELLS = 200_000_000
"""The most cells in one sheet or Parquet file, whose size on disk says little."""

MAX_COLUMNS = 10_000
MAX_LINE_BYTES = 2**20

MAX_SMALL_FILE_BYTES = 2**24
"""The largest mission, TLE or coefficient file."""

MAX_XML_BYTES = 2**26
MAX_XML_DEPTH = 100
MAX_JSON_DEPTH = 20

MAX_ARRAY_DEPTH = 20
MAX_ARRAYS = 1_000_000
"""The most arrays, groups and struct members in a MATLAB, HDF5, CDF or TDMS file."""
