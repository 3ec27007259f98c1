"""`postpass thrusters`: from the mission file to gains, the flights that test them, and their files."""
