"""The results kept in the archive, and their trends. Nothing here knows an analysis by name."""
