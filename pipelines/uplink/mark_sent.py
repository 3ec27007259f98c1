"""Recording in the ledger what went up, and when."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from ingest.errors import InputError, listed
from ingest.files import read_bytes
from ingest.limits import MAX_SMALL_FILE_BYTES
from ingest.times.span import parse_time
from ingest.times.stamps import SECOND_NS, show_time
from pipelines.uplink.ledger import Build, Ledger, Sending, amending, now, read_ledger, stop_ns_of

CLOCK_SLACK_NS = 300 * SECOND_NS


def mark_sent(archive: Path, files: Sequence[str], at: str, note: str) -> tuple[list[Build], list[str]]:
    """Each of `files` is a path, or a build's number. Gives the builds, and anything that looks amiss."""
    at_ns = parse_time(now() if at.lower() == "now" else at, "--at")
    if at_ns > parse_time(now(), "now") + CLOCK_SLACK_NS:
        raise InputError("--at", f"{show_time(at_ns)} is yet to come.", "Mark a file once it has gone up.")
    builds = _find(read_ledger(archive), files, archive)
    for build in builds:
        if len({other.id for other in builds if other.table == build.table}) > 1:
            raise InputError("mark-sent", f"several of these files are of {build.table}.", "Mark the one that went up.")
        if (stop_ns := stop_ns_of(build.span)) is not None and at_ns < stop_ns:
            cause = f"{build.file} cannot have gone up before its own data ended, at {show_time(stop_ns)}."
            raise InputError("--at", cause, "Give the time at which it took effect.")
    with amending(archive) as (ledger, _):
        for build in builds:
            if not any(sent.id == build.id and sending.at_ns == at_ns for sending, sent in ledger.sent):
                ledger.sendings.append(Sending(build=build.id, at=show_time(at_ns), recorded=now(), note=note))
    waiting = {build.file: _unsent_companions(build, ledger) for build in builds}
    cautions = [
        f"{file} holds only together with {listed(others)}: mark that too."
        for file, others in waiting.items()
        if others
    ]
    return builds, cautions


def _unsent_companions(build: Build, ledger: Ledger) -> list[str]:
    """The tables that must go up with this build and have not, unless an alternative to them has."""
    fellows = [other for other in ledger.builds if (other.span, other.kind) == (build.span, build.kind)]
    gone = {entry for _, sent in ledger.sent if sent in fellows for entry in sent.covered}
    return list(
        dict.fromkeys(other.table for other in fellows if other.table in build.goes_with and other.covered - gone)
    )


def withdraw(archive: Path, files: Sequence[str]) -> list[Build]:
    """Mark the last sending of each as a mistake. It stays in the ledger, and counts no more."""
    sent = read_ledger(archive).sent
    builds = _find(Ledger.model_construct(builds=[build for _, build in sent]), files, archive, "sent")
    with amending(archive) as (ledger, _):
        for build in builds:
            for sending in [sending for sending, other in ledger.sent if other.id == build.id][-1:]:
                sending.withdrawn = now()
    return builds


def _find(ledger: Ledger, files: Sequence[str], archive: Path, done: str = "built") -> list[Build]:
    """Find builds by their content, so that a renamed file is found and an edited one is not."""
    found = []
    for file in files:
        if file.isdecimal() and not Path(file).exists():
            fitting = [build for build in ledger.builds if str(build.id) == file]
        else:
            sha256 = hashlib.sha256(read_bytes(Path(file), MAX_SMALL_FILE_BYTES)).hexdigest()
            fitting = [build for build in ledger.builds if build.sha256 == sha256]
            fitting = [build for build in fitting if build.file == Path(file).name] or fitting
        if not fitting:
            remedy = "Give an [[uplink]] table's file as postpass wrote it, or its number in `postpass uplink history`."
            raise InputError(file, f"the ledger in {archive} has no such table {done}.", remedy)
        if len({build.table for build in fitting}) > 1:
            remedy = f"Give its number: {listed(f'{build.id} ({build.file})' for build in fitting)}."
            raise InputError(file, "several tables have these same bytes.", remedy)
        found.append(fitting[-1])
    return found
