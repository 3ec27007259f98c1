"""A run's measurements: channels, their screening, and the environment at their times. Start at `measurements.py`."""
