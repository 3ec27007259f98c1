"""The plots of each step."""
