"""Magnetometer calibration: field = matrix (reading - bias - sum(coefficient * regressor))."""
