"""Packet decoding, as a ratio to space_packet_parser's own loop in the same run, and whether the values are equal.

python -m benchmarks.packets [PACKETS XTCE]...
"""

import logging
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ingest.readers.packets import read_packets
from ingest.settings import Source
from tests.peers.packets import HEADER, differences, peer_loop


def made_up(folder: Path, packets: int = 10_000) -> tuple[Path, Path]:
    """Random packets of 24 signed, calibrated 13-bit fields: the slowest kind for us."""
    terms = '<Term coefficient="-3" exponent="0"/><Term coefficient="0.25" exponent="1"/>'
    line = f"<DefaultCalibrator><PolynomialCalibrator>{terms}</PolynomialCalibrator></DefaultCalibrator>"
    sent = {name: f'sizeInBits="{bits}">' for name, bits in HEADER.items()}
    sent |= {f"value_{n}": f'sizeInBits="13" encoding="twosComplement">{line}' for n in range(24)}
    types = "".join(
        f'<IntegerParameterType name="{name}"><IntegerDataEncoding {how}</IntegerDataEncoding></IntegerParameterType>'
        for name, how in sent.items()
    )
    parameters = "".join(f'<Parameter name="{name}" parameterTypeRef="{name}"/>' for name in sent)
    entries = "".join(f'<ParameterRefEntry parameterRef="{name}"/>' for name in sent)
    (folder / "made-up.xml").write_text(
        '<SpaceSystem name="Sat" xmlns="http://www.omg.org/spec/XTCE/20180204"><TelemetryMetaData>'
        f"<ParameterTypeSet>{types}</ParameterTypeSet><ParameterSet>{parameters}</ParameterSet><ContainerSet>"
        f'<SequenceContainer name="Packet"><EntryList>{entries}</EntryList></SequenceContainer>'
        "</ContainerSet></TelemetryMetaData></SpaceSystem>"
    )
    rng = np.random.default_rng(0)
    heads = (b"\x08\x05" + (0xC000 | n % 2**14).to_bytes(2) + (38).to_bytes(2) for n in range(packets))
    (folder / "made-up").write_bytes(b"".join(head + rng.bytes(39) for head in heads))
    return folder / "made-up", folder / "made-up.xml"


def fastest(work: Callable[[], Any], runs: int) -> tuple[float, Any]:
    times_s = []
    for _ in range(runs):
        start_s = time.process_time()
        result = work()
        times_s.append(time.process_time() - start_s)
    return min(times_s), result


def compare(path: Path, xtce: Path) -> bool:
    """From bytes in memory to values, with each side's definition already loaded."""
    content, source = path.read_bytes(), Source(xtce=xtce)
    peer_s, peers = fastest(peer_loop(content, xtce), 2)
    ours_s, tables = fastest(lambda: read_packets(content, path, source), 5)
    wrong = differences(tables, peers)
    rates = f"{len(peers) / ours_s:,.0f} against {len(peers) / peer_s:,.0f} packets/s"
    print(f"{path.name}: {peer_s / ours_s:.0f} times as fast, {rates}; {f'differs in {wrong}' if wrong else 'equal'}")
    return not wrong and peer_s / ours_s >= 50


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    given = [Path(argument) for argument in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        pairs = [made_up(Path(scratch)), *zip(given[::2], given[1::2], strict=True)]
        results = [compare(*pair) for pair in pairs]
    sys.exit(not all(results))
