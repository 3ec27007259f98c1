"""`docs`."""

from typing import Annotated

from typer import Argument


def docs(
    page: Annotated[
        str | None, Argument(metavar="PAGE", help="A page, like mission. With none, all are listed.")
    ] = None,
) -> None:
    """Print a page of the manual."""
    from pipelines.cli.terminal import say, show_table, working

    with working():
        from pipelines.core.manual import GROUPS, manual_page

        groups = {name: group for group, names in GROUPS.items() for name in names}
        texts = {name: manual_page(name) for name in ([page] if page else groups)}
    if page:
        say(texts[page].rstrip())
    else:
        rows = [(groups[name], name, text.partition("\n")[0].lstrip("# ")) for name, text in texts.items()]
        show_table(("group", "page", "title"), rows)
