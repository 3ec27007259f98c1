"""The sample pass that ships with postpass."""

from pathlib import Path

from ingest.errors import InputError

INSTALLED = Path(__file__).parent / "demo_pass"
IN_CHECKOUT = Path(__file__).parents[1] / "telemetry_samples" / "survey-35kg"


def copy_demo(folder: Path) -> tuple[list[Path], Path]:
    """Put the pass where the user can read and edit it. Gives its telemetry files and its mission file."""
    originals = sorted(path for path in (INSTALLED if INSTALLED.exists() else IN_CHECKOUT).iterdir() if path.is_file())
    try:
        for original in originals:
            copy = folder / original.name
            if copy.exists() and copy.read_bytes() != original.read_bytes():
                remedy = "Choose another folder with -o, or use `postpass run` on your edited files."
                raise InputError(copy, "it differs from the demo's own, and would be overwritten.", remedy)
        folder.mkdir(parents=True, exist_ok=True)
        for original in originals:
            (folder / original.name).write_bytes(original.read_bytes())
    except OSError as error:
        raise InputError(folder, f"it cannot be written: {error.strerror}.", "Choose another folder with -o.") from None
    return [folder / path.name for path in originals if path.name.endswith(".csv.gz")], folder / "mission.toml"
