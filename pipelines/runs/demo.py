"""The sample pass that ships with postpass."""

from pathlib import Path

from ingest.errors import InputError

INSTALLED = Path(__file__).parent / "demo_pass"
IN_CHECKOUT = Path(__file__).parents[2] / "telemetry_samples" / "survey-35kg"


def copy_demo(folder: Path) -> tuple[list[Path], Path]:
    """Put the pass where the user can read and edit it. Gives its telemetry files and its mission file."""
    copies = copy_shipped(INSTALLED if INSTALLED.exists() else IN_CHECKOUT, folder, "postpass run")
    return [path for path in copies if path.name.endswith(".csv.gz")], folder / "mission.toml"


def copy_shipped(source: Path, folder: Path, command: str) -> list[Path]:
    """Copy shipped files into a folder, but never over an edited copy. `command` is the one that takes such files."""
    originals = sorted(path for path in source.iterdir() if path.is_file())
    try:
        for original in originals:
            copy = folder / original.name
            if copy.exists() and copy.read_bytes() != original.read_bytes():
                remedy = f"Choose another folder with -o, or use `{command}` on your edited files."
                raise InputError(copy, "it differs from the demo's own, and would be overwritten.", remedy)
        folder.mkdir(parents=True, exist_ok=True)
        for original in originals:
            (folder / original.name).write_bytes(original.read_bytes())
    except OSError as error:
        raise InputError(folder, f"it cannot be written: {error.strerror}.", "Choose another folder with -o.") from None
    return [folder / path.name for path in originals]
