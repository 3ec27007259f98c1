"""Attitude and rate history from any mix of gyro, attitude sensor and magnetometer."""
