"""Packets decoded by space_packet_parser, and the columns in which we differ from it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import space_packet_parser as spp

from ingest.packets.xtce import load_definition
from ingest.tables.raw import RawTable

HEADER = {"version": 3, "type": 1, "secondary": 1, "apid": 11, "flags": 2, "count": 14, "length": 16}


def peer_loop(content: bytes, xtce: Path) -> Callable[[], list[Any]]:
    definition, root = spp.load_xtce(xtce), load_definition(xtce).root.rpartition("/")[2]

    def loop() -> list[Any]:
        with warnings.catch_warnings(action="ignore"):
            return [definition.parse_bytes(one, root_container_name=root) for one in spp.ccsds_generator(content)]

    return loop


def differences(tables: list[RawTable], peers: list[Any]) -> list[str]:
    """Columns that are not equal. Of a parameter that a packet repeats, the peer keeps the last."""
    wrong = [] if sum(len(table.row_numbers) for table in tables) == len(peers) else ["the number of packets"]
    for table in tables:
        own = [peers[number - 1] for number in table.row_numbers]
        columns = {name.partition("#")[0]: cells for name, cells in table.columns.items()}
        wrong += sorted(set(own[0]) - set(columns))
        for name, cells in columns.items():
            if not all(_same(ours, packet[name]) for ours, packet in zip(cells.to_pylist(), own, strict=True)):
                wrong.append(name)
    return wrong


def _same(ours: Any, theirs: Any) -> bool:
    if isinstance(theirs, str):
        return (ours or "") == theirs.partition("\0")[0].strip()
    return theirs != theirs if ours is None else (int(ours) if isinstance(ours, str) else ours) == theirs
