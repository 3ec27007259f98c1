"""The manual's pages, which ship with the package so that a message can point to one."""

from pathlib import Path

from ingest.errors import InputError, did_you_mean, listed, quoted

INSTALLED = Path(__file__).with_name("manual_pages")
IN_CHECKOUT = Path(__file__).parents[2] / "docs"
GROUPS = {
    "tutorials": ("tutorial-bench", "tutorial-mission"),
    "how-to": (
        "init",
        "check",
        "laboratory",
        "packets",
        "ccsds-messages",
        "operations",
        "trends",
        "uplink",
        "simulation",
        "python",
        "upgrading",
    ),
    "reference": (
        "commands",
        "mission",
        "inputs",
        "results",
        "verdicts",
        "conventions",
        "archive",
        "accuracy",
        "architecture",
    ),
    "methods": ("models", "estimator", "magcal", "attitude", "inertia", "dipole", "star-rate", "thrusters"),
}
"""The pages in the order in which to read them, as the README lists them."""


def manual_pages() -> dict[str, Path]:
    folder = INSTALLED if INSTALLED.exists() else IN_CHECKOUT
    return {path.stem: path for path in sorted(folder.glob("*.md"))}


def manual_page(name: str) -> str:
    """The text of a page. Its name may end in .md, as it does in the pages' links."""
    pages = manual_pages()
    if (path := pages.get(name.removesuffix(".md"))) is None:
        remedy = f"{did_you_mean(name, pages)}The pages are {listed(pages, len(pages))}."
        raise InputError("docs", f"the manual has no page {quoted(name)}.", remedy)
    return path.read_text(encoding="utf-8")
