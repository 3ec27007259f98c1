"""The simulated data that the manual's tutorials work on."""
