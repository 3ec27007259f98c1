"""Real processes that are killed, run at once or meet a full disk. Each is a fork, which spares it the imports."""

import errno
import gc
import os
import shutil
import signal
import sys
import traceback
from itertools import count
from pathlib import Path

import pytest

from ingest import Archive, InputError, Source, read_file

resource = pytest.importorskip("resource", reason="needs fork and resource limits")

DAY = 86400
WRITES = {"os.rename", "os.remove", "os.rmdir"}
REFUSED = 2
FIRST, SECOND = {DAY - 1: 1, DAY: 2}, {DAY: 20, DAY + 1: 3}


@pytest.fixture
def recording(write):
    def recording(name, values, **settings):
        path = write("t,x\n" + "".join(f"{t},{x}\n" for t, x in values.items()), name)
        return read_file(path, Source(time={"elapsed": {"t": "s"}, "since": "unix"}, **settings))

    return recording


def start(work):
    if child := os.fork():
        return child
    status = 1
    gc.disable()  # a collection would copy every page that it shares with its parent
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(120)
        work()
        status = 0
    except InputError as error:
        status = REFUSED if "free space" in error.remedy else 1
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def outcome(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def is_change(event, arguments):
    """Making a folder that is there, or one whose parent is not, changes nothing."""
    if event == "os.mkdir":
        return Path(arguments[0]).parent.exists() and not Path(arguments[0]).exists()
    return event in WRITES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR))


def with_fault(nth, fault, work):
    """Do the work in a child, with this fault just before its nth change to a file or a folder."""

    def child():
        operations = count()

        def hook(event, arguments):
            if is_change(event, arguments) and next(operations) >= nth:
                fault(event)

        sys.addaudithook(hook)
        work()

    return outcome(start(child))


def kill(_):
    os.kill(os.getpid(), signal.SIGKILL)


def no_space(event):
    if event not in ("os.remove", "os.rmdir"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def held(archive):
    """A list, in which a doubled sample would show, from an archive that must be sound."""
    assert archive.verify().damage == []
    assert not (archive.folder / ".commit").exists()
    if not archive.catalog().files:
        return []
    return [(int(time.timestamp()), x) for time, x in archive.read().x.items()]


def next_seen(archive):
    """Every byte that the next command finds, once it has dealt with what the last one left."""
    if not archive.catalog().files:
        return {}
    files = (path for path in archive.folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(archive.folder): path.read_bytes() for path in files}


@pytest.fixture
def changes(recording):
    """What is stored before, the change, and the samples after it."""
    a, b, moved = recording("a.csv", FIRST), recording("b.csv", SECOND), recording("a.csv", FIRST, offset_s=DAY)
    return {
        "first": ([], lambda archive: archive.add([a]), FIRST),
        "overlap": ([a], lambda archive: archive.add([b]), SECOND | FIRST),
        "replace": ([a], lambda archive: archive.add([moved]), {t + DAY: x for t, x in FIRST.items()}),
        "remove": ([a, b], lambda archive: archive.remove("a.csv"), SECOND),
    }


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "fault"), [("first", kill), ("overlap", kill), ("replace", kill), ("first", no_space)]
)
def test_a_fault_at_any_file_operation_leaves_the_state_before_or_after(tmp_path, changes, kind, fault):
    stored, change, samples = changes[kind]
    original, archive = Archive(tmp_path / "original"), Archive(tmp_path / "archive")
    original.add(stored)
    shutil.copytree(original.folder, archive.folder)
    change(archive)
    assert held(archive) == sorted(samples.items())
    before, after, took_effect = next_seen(original), next_seen(archive), []
    for nth in count():
        shutil.rmtree(archive.folder, ignore_errors=True)
        shutil.copytree(original.folder, archive.folder)
        status = with_fault(nth, fault, lambda: change(archive))
        assert status in (0, -signal.SIGKILL if fault is kill else REFUSED)
        found = next_seen(archive)
        assert found in (before, after)
        took_effect.append(found == after)
        if found == before and nth % 8 == 7:
            change(archive)
            assert next_seen(archive) == after
        if status == 0:
            break
    assert took_effect == sorted(took_effect)
    assert min(took_effect.count(False), took_effect.count(True)) > 5


def test_a_recovery_that_is_itself_killed_is_finished_by_the_next(tmp_path, changes):
    stored, change, samples = changes["remove"]
    archive = Archive(tmp_path / "archive")
    archive.add(stored)

    def kill_once_committed(event):
        if (archive.folder / ".commit").exists():
            kill(event)

    assert with_fault(0, kill_once_committed, lambda: change(archive)) == -signal.SIGKILL
    assert next(nth for nth in range(100) if with_fault(nth, kill, archive.catalog) == 0) > 3
    assert held(archive) == sorted(samples.items())


@pytest.mark.parametrize("is_fatal", [False, True])
def test_a_write_that_stops_within_a_file_changes_nothing(tmp_path, changes, is_fatal):
    stored, change, samples = changes["overlap"]
    archive = Archive(tmp_path / "archive")
    archive.add(stored)
    for most_bytes in count(0, 600):

        def limited(most_bytes=most_bytes):
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL if is_fatal else signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
            change(archive)

        if (status := outcome(start(limited))) == 0:
            break
        assert status == (-signal.SIGXFSZ if is_fatal else REFUSED)
        assert held(archive) == sorted(FIRST.items())
        assert not (archive.folder / ".staging").exists()
    assert most_bytes > 1000
    assert held(archive) == sorted(samples.items())


def test_ingests_at_once_store_each_file_once_while_a_reader_sees_only_whole_files(tmp_path, recording):
    files = [recording(f"{k}.csv", {DAY - 1 - k: k, DAY + k: k}) for k in range(6)]
    archive = Archive(tmp_path / "archive")

    def watch():
        while (stored := len(archive.catalog().files)) < len(files):
            assert not stored or set(archive.read().x.value_counts()) == {2}

    orders = (files, files[::-1], files[::2])
    children = [start(watch), *(start(lambda own=own: [archive.add([file]) for file in own]) for own in orders)]
    assert [outcome(child) for child in children] == [0] * 4
    assert sorted(file.name for file in archive.catalog().files) == [file.path.name for file in files]
    assert held(archive) == sorted((t, k) for k in range(6) for t in (DAY - 1 - k, DAY + k))
