"""Sizes past which input is refused, well above real use."""

MOST_FILE_BYTES = 2**30
"""Of one telemetry file that is read whole, after decompression."""

MOST_DELIMITED_BYTES = 2**33
"""Of a plain delimited table, which is read in pieces."""

MOST_CELLS = 200_000_000
"""Of one sheet or Parquet file, whose size on disk says little."""

MOST_COLUMNS = 10_000
MOST_LINE_BYTES = 2**20

MOST_SMALL_FILE_BYTES = 2**24
"""Of a mission, TLE or coefficient file."""

MOST_XML_BYTES = 2**26
MOST_XML_DEPTH = 100
MOST_JSON_DEPTH = 20
