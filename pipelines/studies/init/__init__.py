"""A first mission file, drafted from the telemetry. What the files do not state is marked, never assumed."""
