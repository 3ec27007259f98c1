"""Whole runs, and what the archive keeps of them."""
