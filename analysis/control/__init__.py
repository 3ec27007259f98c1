"""Robust attitude control by four canted thrusters: the design, its proof, and flights that test it."""
