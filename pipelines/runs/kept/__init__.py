"""The results that the archive keeps, and whether they are stale."""
