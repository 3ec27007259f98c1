"""The steps that describe a pass. Nothing of theirs goes into an uplink file."""
