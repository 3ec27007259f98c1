"""The output folder changes as a whole or not at all."""

import errno
import json
import os
import shutil
from itertools import count

import pytest

from ingest import InputError
from pipelines.core import folder_change
from pipelines.core.output_folder import RESULTS, OutputFolder


def files_of(run, *names):
    return {
        RESULTS: json.dumps({"files": [RESULTS, *names], "run": run}).encode(),
        **dict.fromkeys(names, run.encode()),
    }


def held_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


OLD, NEW = files_of("old", "uplink/a", "uplink/b", "plots/p"), files_of("new", "uplink/a", "series/s")


@pytest.mark.parametrize(("step", "failing"), [("_write", 0), ("_write", 2), ("_move", 2), ("_move", 6), ("_move", 7)])
def test_a_full_disk_leaves_the_last_run(tmp_path, monkeypatch, step, failing):
    OutputFolder(tmp_path).write(OLD)
    calls, real = count(), getattr(folder_change, step)

    def filling(*arguments):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(*arguments)

    monkeypatch.setattr(folder_change, step, filling)
    with pytest.raises(InputError, match="as they were"):
        OutputFolder(tmp_path).write(NEW)
    assert held_in(tmp_path) == OLD


def test_a_kill_at_any_rename_leaves_one_whole_run(tmp_path, monkeypatch):
    OutputFolder(out := tmp_path / "out").write(OLD)
    move, killed = folder_change._move, []

    def copied_after(source, target):
        move(source, target)
        killed.append(shutil.copytree(out, tmp_path / str(len(killed))))

    with monkeypatch.context() as patch:
        patch.setattr(folder_change, "_move", copied_after)
        OutputFolder(out).write(NEW)
    for folder in killed:
        visible = {name: content for name, content in held_in(folder).items() if not name.startswith(".")}
        assert RESULTS not in visible or visible in (OLD, NEW)
        OutputFolder(folder).check([RESULTS])
    assert [held_in(folder) for folder in killed] == [OLD] * 7 + [NEW]


def test_the_later_of_two_runs_replaces_the_other(tmp_path):
    slow = OutputFolder(tmp_path)
    slow.check(NEW)
    OutputFolder(tmp_path).write(OLD)
    slow.write(NEW)
    assert held_in(tmp_path) == NEW
