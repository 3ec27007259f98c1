"""The mission file: what the spacecraft is, and where its signals are. docs/mission.md lists every key."""
