"""Trends of the kept results over the mission. Nothing here knows an analysis by name."""
