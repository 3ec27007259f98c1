"""Testing the mission file against physics, one sensor against another. It corrects nothing."""
