"""One iterated smoother for the motion and all constants together, and the ways to start, tune and judge it."""
