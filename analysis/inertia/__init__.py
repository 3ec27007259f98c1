"""The inertia from the motion and the wheels, with instrumental variables as a cross-check."""
