"""How long work tells the user what it is doing."""

from collections.abc import Callable

Progress = Callable[[str], None]
"""Called with a few words as each stage begins."""
