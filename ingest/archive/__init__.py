"""The Parquet archive. docs/archive.md describes its format, which every later release must read."""
