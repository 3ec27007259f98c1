"""From a mission file and a scenario to telemetry, and the studies that are made of it."""
