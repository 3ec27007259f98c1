"""Running a whole archive, window by window."""
