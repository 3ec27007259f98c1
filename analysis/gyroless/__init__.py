"""Attitude, rate and dipole with no gyro, from the dynamics and whatever directions are measured."""
