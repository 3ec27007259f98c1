"""XML from outside: no entity is expanded, nothing is fetched, and size and depth are bounded."""

from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ingest.errors import InputError
from ingest.limits import MAX_XML_BYTES, MAX_XML_DEPTH


def parse_xml(content: bytes, path: Path) -> Element:
    """The root, with namespaces dropped from the tags. Each element's attribute `_line` says where it starts."""
    if len(content) > MAX_XML_BYTES:
        raise InputError(path, f"it holds more than the limit of {MAX_XML_BYTES >> 20} MiB of XML.", "Split the file.")
    parser, builder, depth = expat.ParserCreate(), TreeBuilder(), 0

    def refuse(cause: str, remedy: str) -> InputError:
        return InputError(f"{path}, line {parser.CurrentLineNumber}", cause, remedy)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > MAX_XML_DEPTH:
            raise refuse(f"its elements are nested past the limit of {MAX_XML_DEPTH}.", "Export it again.")
        builder.start(tag.rpartition(":")[2], attributes | {"_line": str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def doctype(*_: object) -> None:
        raise refuse("it has a DOCTYPE, whose entities are never expanded.", "Write them out, and remove the DOCTYPE.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, doctype
    try:
        parser.Parse(content.lstrip(b" \t\r\n"), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        cause = expat.ErrorString(error.code) if isinstance(error, expat.ExpatError) else error
        raise refuse(f"this is not valid XML: {cause}.", "If the file was cut short, fetch it again.") from None
    return builder.close()
