"""An XTCE file as a tree of containers, each with its fields at fixed places.

space_packet_parser's loader is not used: it passes over an entry's place, repeat and condition without a word.
"""

import posixpath
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element

from ingest.errors import InputError, listed
from ingest.files import read_bytes
from ingest.limits import MAX_COLUMNS, MAX_XML_BYTES
from ingest.markup import parse_xml
from ingest.packets.encodings import Encoding, Field
from ingest.packets.parameter_types import Malformed, Unsupported, attribute, encoding_of, fixed_value, only

MAX_NESTING = 50
MAX_ENTRIES = 10 * MAX_COLUMNS
SETS = {"type": "ParameterTypeSet", "parameter": "ParameterSet", "container": "ContainerSet"}


@dataclass(eq=False)
class ContainerLayout:
    """A container's fields after those that it inherits. `stop` says why the rest cannot be placed."""

    fields: list[Field] = field(default_factory=list)
    next_bit: int = 0
    stop: str = ""
    entries: int = 0

    @property
    def size_bytes(self) -> int:
        return (max((place.end_bit for place in self.fields), default=0) + 7) // 8


class Definition:
    """Everything is known by its whole path, such as /Sat/ADCS/mag_x. Layouts are worked out when first needed."""

    def __init__(self, document: Element, path: Path, others: Sequence[Element] = ()) -> None:
        self.path = path
        self.elements: dict[str, dict[str, Element]] = {kind: {} for kind in SETS}
        for system in (document, *others):
            self._gather(system, "/")
        self._has_one_system = not others
        self._uses = {kind: Counter(map(posixpath.basename, found)) for kind, found in self.elements.items()}
        self._encodings: dict[str, Encoding] = {}
        self._layouts: dict[str, ContainerLayout] = {}
        self.bases: dict[str, str] = {}
        self.derived: dict[str, list[str]] = defaultdict(list)
        for key, container in self.elements["container"].items():
            if (base := container.find("BaseContainer")) is not None:
                self.bases[key] = self.resolve("container", base, "containerRef", key)
                self.derived[self.bases[key]].append(key)
        self.root = self._root()

    def name(self, kind: str, key: str) -> str:
        """The short name, unless two space systems use it: then the path, so that the two are never mixed."""
        short = posixpath.basename(key)
        return short if self._uses[kind][short] == 1 else key.split("/", 1 + self._has_one_system)[-1]

    def resolve(self, kind: str, element: Element, name: str, user: str) -> str:
        """A reference is sought from its user's space system upwards."""
        reference, system = attribute(element, name), user
        while system != "/":
            system = posixpath.dirname(system)
            if (key := posixpath.normpath(posixpath.join(system, reference))) in self.elements[kind]:
                return key
        raise Malformed(element, f"it refers to the {kind} {reference[:80]}, which is not defined")

    def resolve_member(self, element: Element, user: str) -> str:
        """A parameter, or a part of one: id.apid and q[0], or id/apid as Yamcs writes it."""
        reference = attribute(element, "parameterRef")
        for end in [len(reference), *reversed([k for k, mark in enumerate(reference[:1000]) if mark in "./["])]:
            with suppress(Malformed):
                whole = Element("", {"parameterRef": reference[:end]})
                return self.resolve("parameter", whole, "parameterRef", user) + reference[end:].replace("/", ".")
        return self.resolve("parameter", element, "parameterRef", user)

    def layout(self, key: str) -> ContainerLayout:
        if key not in self._layouts:
            base = self.layout(self.bases[key]) if key in self.bases else ContainerLayout()
            layout = ContainerLayout(list(base.fields), base.next_bit, base.stop)
            try:
                if not layout.stop:
                    self._place_entries(layout, key, 0, 0)
            except Unsupported as reason:
                layout.stop = str(reason)
            self._layouts[key] = layout
        return self._layouts[key]

    def _gather(self, system: Element, parent: str) -> None:
        here = posixpath.join(parent, _name_of(system))
        for kind, tag in SETS.items():
            for element in system.iterfind(f"TelemetryMetaData/{tag}/*[@name]"):
                first = self.elements[kind].setdefault(f"{here}/{_name_of(element)}", element)
                if first is not element and _content(first) != _content(element):
                    raise Malformed(element, f"{element.get('name')} is defined otherwise on line {first.get('_line')}")
        for inner in system.iterfind("SpaceSystem"):
            self._gather(inner, here)

    def _root(self) -> str:
        containers = self.elements["container"]
        included = {
            self.resolve("container", entry, "containerRef", key)
            for key, container in containers.items()
            for entry in container.iterfind("EntryList/ContainerRefEntry")
        }
        tops = [key for key in containers if key not in self.bases]
        roots = [key for key in tops if key in self.derived] or [key for key in tops if key not in included]
        if len(roots) != 1:
            found = listed(self.name("container", key) for key in roots) or "none"
            cause = f"it needs one container that every packet starts with, and has {found}."
            raise InputError(self.path, cause, "Give each kind of packet a BaseContainer that leads to the same one.")
        return roots[0]

    def _place_entries(self, layout: ContainerLayout, key: str, origin_bit: int, depth: int) -> None:
        container = self.elements["container"][key]
        known = ["EntryList", "DefaultRateInStream", "RateInStreamSet", *([] if depth else ["BaseContainer"])]
        try:
            # A container's own stated size moves only what follows it.
            only(container, known if depth or key in self.derived else [*known, "BinaryEncoding"])
        except Unsupported as reason:
            raise Unsupported(f"{reason} in {self.name('container', key)}") from None
        for entry in container.iterfind("EntryList/*"):
            _count(layout, entry, depth)
            try:
                only(entry, ("LocationInContainerInBits",))
                _move(layout, entry.find("LocationInContainerInBits"), origin_bit)
                if entry.tag in ("ParameterRefEntry", "ArrayParameterRefEntry"):
                    parameter = self.resolve("parameter", entry, "parameterRef", key)
                    kind = self.resolve("type", self.elements["parameter"][parameter], "parameterTypeRef", parameter)
                    self._place_value(layout, parameter, self.name("parameter", parameter), kind, depth)
                elif entry.tag != "ContainerRefEntry":
                    raise Unsupported(entry.tag)
            except Unsupported as reason:
                name = entry.get("parameterRef") or entry.get("containerRef") or "an entry"
                line, _, other = entry.get("_line", "").partition(" of ")
                raise Unsupported(f"{reason} at {name}, line {line} of {other or self.path.name}") from None
            if entry.tag == "ContainerRefEntry":
                inner = self.resolve("container", entry, "containerRef", key)
                before = len(layout.fields)
                self._place_entries(layout, inner, layout.next_bit, depth + 1)
                # What follows starts at the furthest bit reached, which an overlay may have left behind.
                layout.next_bit = max([layout.next_bit, *(place.end_bit for place in layout.fields[before:])])

    def _place_value(self, layout: ContainerLayout, parameter: str, name: str, kind: str, depth: int) -> None:
        element = self.elements["type"][kind]
        if element.tag in ("AggregateParameterType", "ArrayParameterType"):
            for suffix, inner in self._members(element, kind):
                _count(layout, element, depth)
                self._place_value(layout, parameter + suffix, name + suffix, inner, depth + 1)
            return
        if kind not in self._encodings:
            self._encodings[kind] = encoding_of(element)
        layout.fields.append(Field(parameter, name, layout.next_bit, self._encodings[kind]))
        layout.next_bit = layout.fields[-1].end_bit

    def _members(self, element: Element, kind: str) -> Iterator[tuple[str, str]]:
        if element.tag == "AggregateParameterType":
            for member in element.iterfind("MemberList/Member"):
                yield f".{_name_of(member)}", self.resolve("type", member, "typeRef", kind)
            return
        if len(dimensions := element.findall("DimensionList/*")) != 1:
            raise Unsupported("ArrayParameterType with other than one dimension")
        if dimensions[0].tag == "Size":  # as Yamcs writes it
            first, last = 0, fixed_value(dimensions[0], "FixedValue") - 1
        else:
            first, last = (fixed_value(dimensions[0], f"{end}Index/FixedValue") for end in ("Starting", "Ending"))
        inner = self.resolve("type", element, "arrayTypeRef", kind)
        yield from ((f"[{index}]", inner) for index in range(first, last + 1))


def load_definition(*paths: Path) -> Definition:
    """One definition from files whose space systems lie side by side under the root, as Yamcs loads them."""
    return _definition(tuple(read_bytes(path, MAX_XML_BYTES) for path in paths), paths)


def as_input_error(error: Malformed, path: Path) -> InputError:
    line, _, other = str(error.line).partition(" of ")
    return InputError(f"{other or path}, line {line}", f"{error.cause}.", "Correct the XTCE file, or export it again.")


@lru_cache(maxsize=2)  # one definition serves a folder of passes
def _definition(contents: tuple[bytes, ...], paths: tuple[Path, ...]) -> Definition:
    documents = list(map(parse_xml, contents, paths))
    for document, path in zip(documents, paths, strict=True):
        if document.tag != "SpaceSystem":
            cause = f"it is not XTCE: its first element is {document.tag[:40]}, not SpaceSystem."
            raise InputError(path, cause, "Correct xtce under [[source]].")
    for document, path in zip(documents[1:], paths[1:], strict=True):
        for element in document.iter():
            element.set("_line", f"{element.get('_line')} of {path.name}")
    try:
        return Definition(documents[0], paths[0], documents[1:])
    except Malformed as error:
        raise as_input_error(error, paths[0]) from None


def _name_of(element: Element) -> str:
    if not (name := attribute(element, "name")).strip(".") or "/" in name:
        raise Malformed(element, f"{name[:40]!r} is not a name that XTCE allows")
    return name


def _content(element: Element) -> list[object]:
    return [(part.tag, part.attrib | {"_line": ""}, (part.text or "").strip()) for part in element.iter()]


def _count(layout: ContainerLayout, element: Element, depth: int) -> None:
    layout.entries += 1
    if depth > MAX_NESTING or layout.entries > MAX_ENTRIES:
        limits = f"{MAX_NESTING} levels or {MAX_ENTRIES:,} entries"
        raise Malformed(element, f"this includes itself, or makes a packet past the limit of {limits}")


def _move(layout: ContainerLayout, location: Element | None, origin_bit: int) -> None:
    if location is None:
        return
    reference = location.get("referenceLocation", "previousEntry")
    if reference not in ("previousEntry", "containerStart"):
        raise Unsupported(f"referenceLocation {reference}")
    start_bit = origin_bit if reference == "containerStart" else layout.next_bit
    layout.next_bit = start_bit + fixed_value(location, "FixedValue", lowest=-start_bit)
