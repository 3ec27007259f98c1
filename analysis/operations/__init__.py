"""What the spacecraft did in a pass. None of it needs a calibration or an attitude solution."""
