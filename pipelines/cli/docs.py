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
        from pipelines.core.manual import manual_page, manual_pages

        texts = {name: manual_page(name) for name in ([page] if page else manual_pages())}
    if page:
        say(texts[page].rstrip())
    else:
        show_table(("page", "title"), [(name, text.partition("\n")[0].lstrip("# ")) for name, text in texts.items()])
