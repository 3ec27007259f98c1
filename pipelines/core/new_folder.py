"""Writing sample files where they cannot overwrite the user's own."""

from collections.abc import Mapping
from pathlib import Path

from ingest.errors import InputError


def write_new_folder(folder: Path, texts: Mapping[str, str]) -> None:
    """Write each text under its relative path, into a folder that is new or empty."""
    try:
        if folder.is_dir() and any(folder.iterdir()):
            raise InputError(folder, "it is not empty.", "Choose another folder with -o.")
        for name, text in texts.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(text.encode())
    except OSError as error:
        raise InputError(folder, f"it cannot be written: {error.strerror}.", "Choose another folder with -o.") from None
