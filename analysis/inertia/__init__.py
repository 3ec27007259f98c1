"""The inertia from the motion and the wheels, by instrumental variables."""
