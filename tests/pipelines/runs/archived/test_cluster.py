"""A real scheduler and two workers, each a process that listens on the loopback address alone."""

import json
import shutil
import socket
import subprocess
import sys
import time

import pytest

from pipelines.runs.reprocess import campaign
from pipelines.runs.windows import Windowing
from pipelines.studies.simulation.setup import SHIPPED
from tests.pipelines.runs.archived.conftest import Craft

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE_S = 300
# Left alone, Dask may learn this machine's address by pointing a socket at a public one.
DASK = "import distributed.utils as u, dask.__main__ as d; u._get_ip = lambda *_, **__: '127.0.0.1'; d.main()"


@pytest.fixture(autouse=True)
def on_loopback(monkeypatch):
    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: "127.0.0.1")


def wait_for(look):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := look()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, {}

    def start(self, name, *words):
        with (self.folder / f"{name}.log").open("w") as log:
            command = [sys.executable, "-c", DASK, *words, *LOOPBACK]
            self.processes[name] = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("\n}"))
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self, name):
        options = ["--name", name, "--nthreads", "1", "--no-nanny", "--local-directory", self.folder]
        self.start(name, "worker", self.address, *options)

    def kill(self, name):
        self.processes[name].kill()
        self.processes.pop(name).wait()


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.start_scheduler()
        yield cluster
    finally:
        for name in list(cluster.processes):
            cluster.kill(name)


@pytest.mark.long
def test_a_fleet_and_a_monte_carlo_give_the_local_results_though_a_worker_is_killed(
    cluster, fresh, six_passes, ask, monkeypatch
):
    for name in ("first", "second"):
        cluster.start_worker(name)
    twin = Craft(fresh.folder / "twin")
    shutil.copytree(fresh.archive, twin.archive)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, PATIENCE_S)
        names = {address: worker["name"] for address, worker in client.scheduler_info()["workers"].items()}

        def kill_a_busy_worker(stage):
            if stage.startswith("1 of 12"):
                cluster.kill(names[next(address for address, tasks in client.processing().items() if tasks)])

        fleet = [fresh.mission.relative_to(fresh.folder), twin.mission]
        done = campaign.reprocess(fleet, Windowing.of("pass"), scheduler=cluster.address, progress=kill_a_busy_worker)
    assert len(cluster.processes) == 2
    assert [window.status for each in done for window in each.windows] == ["done"] * 12
    assert fresh.numbers() == twin.numbers() == six_passes.numbers()

    monkeypatch.setattr("pipelines.studies.simulation.output.render", lambda plot, formats: {"png": b""})
    shutil.copytree(SHIPPED / "calibration", fresh.folder / "own")
    line = "montecarlo own -n 2 --only magcal --set duration_s=900"
    there, here = ask(f"{line} --scheduler {cluster.address}"), ask(f"{line} --jobs 1")
    assert there == here
    assert here["analyses"]["magcal"]["parameters"]


def test_a_scheduler_with_no_workers_or_that_goes_away_is_reported(cluster, fresh, ask, monkeypatch):
    monkeypatch.setattr("pipelines.core.parallel.cluster.WORKER_WAIT_S", 0)
    monkeypatch.setattr("pipelines.core.parallel.cluster.ROLL_CALL_S", 0)
    ask(f"reprocess --scheduler {cluster.address}", 2)
    assert "no worker" in ask.last.stderr

    def kill_then_wait(*arguments, **options):
        cluster.kill("scheduler")
        return as_completed(*arguments, **options)

    as_completed = distributed.as_completed
    monkeypatch.setattr(distributed, "as_completed", kill_then_wait)
    monkeypatch.setattr("pipelines.core.parallel.cluster.CONNECT_WAIT_S", 1)
    ask(f"reprocess --scheduler {cluster.address}", 2)
    assert "went away" in ask.last.stderr


def test_an_address_with_no_scheduler_is_bad_input(fresh, ask, monkeypatch):
    monkeypatch.setattr("pipelines.core.parallel.cluster.CONNECT_WAIT_S", 0.2)
    with socket.socket() as held:  # ours, and never listening
        held.bind(("127.0.0.1", 0))
        ask(f"reprocess --scheduler 127.0.0.1:{held.getsockname()[1]}", 2)
    assert "no scheduler answers" in ask.last.stderr


def test_without_the_extra_the_remedy_is_to_install_it(fresh, ask, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        ask(f"reprocess --scheduler 127.0.0.1:{held.getsockname()[1]}", 2)
    assert "[cluster]" in ask.last.stderr
